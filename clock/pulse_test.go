package clock_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/source"
)

func TestPulseGivesTheInstant(t *testing.T) {
	w := newWorld(t)
	w.settle(honest, pulses)
	w.run(hour, honest, pulses)
	w.wantStates()
	w.wantWithin(6 * us)
	w.wantJitter(350 * time.Nanosecond)
	w.want(w.snapshot.Kind == source.KindPulse && w.bound < 200*us, "the pulse and its bound")
}

func TestPulseGlitchesAndGaps(t *testing.T) {
	glitch := func(w *world) { w.edge(w.between(0, second)) }
	for name, f := range map[string]feed{
		"extra edges":     sometimes(0.1, func(w *world) { pulses(w); glitch(w) }, pulses),
		"displaced edges": sometimes(0.1, glitch, pulses),
		"ringing":         func(w *world) { pulses(w); w.edge(80 * us) },
		"missing edges":   sometimes(0.3, silence, pulses),
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.settle(honest, f)
			w.run(15*minute, honest, f)
			w.wantStates()
			w.wantWithin(10 * us)
		})
	}
}

func TestNoisyLineIsNeverAPulse(t *testing.T) {
	for _, edges := range []int{1, 3, 50} {
		t.Run(fmt.Sprint(edges, " a second"), func(t *testing.T) {
			w := newWorld(t)
			noise := func(w *world) {
				for range edges {
					w.edge(w.between(0, second))
				}
			}
			w.settle(honest, noise)
			w.run(10*minute, honest, noise)
			w.wantWithin(ms)
			w.want(w.snapshot.Kind == source.KindSIB9, "the messages")
		})
	}
}

func TestDeadLineFallsBackToMessages(t *testing.T) {
	w := newWorld(t)
	w.settle(honest, pulses)
	w.run(10*minute, honest)
	w.want(w.snapshot.Kind == source.KindSIB9 && w.bound > 4*ms, "the messages and their bound")
	w.run(2*minute, honest, pulses)
	w.want(w.snapshot.Kind == source.KindPulse && w.bound < 200*us, "the pulse again")
	w.wantStates()
	w.wantWithin(500 * us)
}

func TestPulseNeedsALiveBroadcast(t *testing.T) {
	w := newWorld(t)
	w.run(minute, pulses)
	w.run(minute, pulses, wholeSeconds(700*ms))
	w.want(w.verdicts[clock.Unnamed] == 120, "every pulse unnamed")
	w.settle(honest, pulses)

	// A modem that has lost its cell pulses on by its own crystal.
	began := w.elapsed
	w.run(10*minute, func(w *world) { w.edge((w.elapsed - began) / 500_000) })
	w.wantStates(clock.Holdover)
}

func TestPulseBesideASlowLink(t *testing.T) {
	w := newWorld(t)
	w.settle(pulseReports, pulses)
	w.run(5*minute, pulseReports, pulses)
	w.wantWithin(6 * us)
}

// Reports of one pulse a second are too vague to name it, so a short period comes first.
func TestPulseIsNamedUnderAShortPeriod(t *testing.T) {
	for _, sent := range []time.Duration{ms, 500 * ms, 995 * ms} {
		t.Run(sent.String(), func(t *testing.T) {
			w := newWorld(t)
			w.run(6*second, pulseReports, func(w *world) {
				for i := range time.Duration(100) {
					w.edge(i*10*ms + 2*us)
				}
			})
			w.want(w.snapshot.Kind == source.KindSIB9, "none of a hundred edges a second taken")
			slow := func(w *world) { w.reportPulse(interpret.SlowReport, second, sent) }
			w.run(7*second, slow, pulses)
			w.want(w.snapshot.Kind == source.KindPulse, "the pulse taken before the modem's trial of it ends")
			w.settle(slow, pulses)
			w.run(5*minute, slow, pulses)
			w.wantStates()
			w.wantWithin(6 * us)
			w.run(10*minute, slow)
			w.run(minute, slow, pulses)
			w.wantRight(20 * us)
		})
	}
}
