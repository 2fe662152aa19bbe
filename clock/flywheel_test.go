package clock_test

import (
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/clock"
)

func TestFramesAloneGiveNoTime(t *testing.T) {
	g := newGateway(t)
	g.run(minute, frameCounter{declared: true})
	g.want(g.snap.State == clock.Unsynced, "no time")
	g.wantStanding("frames", clock.Waiting)
}

func TestDriftOfACellIsInTheBound(t *testing.T) {
	for _, ppb := range []float64{250, -250} {
		g := newGateway(t)
		g.ppm = 20
		frames := frameCounter{ahead: 3 * second, driftPPB: ppb}
		g.run(10*minute, sibTeller("cell"), frames)
		g.run(8*hour, frames) // 7.2 ms of drift, where the crystal would allow 432 ms
		g.wantBound(11*ms, 14*ms)
		g.want(g.snap.State == clock.Synced && g.snap.Method == clock.MethodFrames, "frames that carry the time")
	}
}

func TestRestartOfACellKeepsTheUncertainty(t *testing.T) {
	g := newGateway(t)
	g.run(10*minute, sibTeller("cell"), frameCounter{ahead: 3 * second})
	g.run(2*hour, frameCounter{ahead: 3 * second})
	before := g.bound
	g.run(minute, frameCounter{ahead: 5 * second, run: 2})
	g.wantOff(0)
	g.wantBound(before, before+ms)
}

func TestFramesOnGPSTime(t *testing.T) {
	for _, c := range []struct {
		name        string
		teller      teller
		frames      frameCounter
		off         time.Duration
		least, most time.Duration
	}{
		{"guessed", ntpTeller("a").offBy(8 * ms), frameCounter{}, 0, 28 * ms, 30 * ms},
		{"a fit by chance", ntpTeller("a").offBy(8 * ms), frameCounter{ahead: 25 * ms}, 25 * ms, 37 * ms, 39 * ms},
		{"no fit", ntpTeller("a").offBy(8 * ms), frameCounter{ahead: second}, 8 * ms, 20 * ms, 22 * ms},
		{"too wide to guess", nitzTeller("a").offBy(400 * ms), frameCounter{}, 400 * ms, second, 1100 * ms},
		{"declared", nitzTeller("a").offBy(400 * ms), frameCounter{declared: true}, 0, 6 * ms, 7 * ms},
		{"declared wrongly", ntpTeller("a"), frameCounter{ahead: second, declared: true}, 0, 20 * ms, 22 * ms},
	} {
		t.Run(c.name, func(t *testing.T) {
			g := newGateway(t)
			g.run(10*minute, c.teller, c.frames)
			g.wantOff(c.off)
			g.wantBound(c.least, c.most)
		})
	}
}

func TestCountedFramesKeepTheStateBeforeTheyNarrowTheBound(t *testing.T) {
	g := newGateway(t)
	g.run(5*minute, sibTeller("cell"))
	for range 20 {
		beat := frameCounter{ahead: second}.beat(g)
		beat.Late = 5 * ms // which the crystal takes minutes to match
		g.Count(beat)
		g.run(gatewayTick)
		g.want(g.snap.State == clock.Synced, "no holdover")
	}
}
