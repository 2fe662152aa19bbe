package clock

import (
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// addPulse finds the second that a pulse marks. Only a live broadcast may name
// it, because a modem that has lost its cell may go on pulsing by itself.
func (t *Tracker) addPulse(s *stream, sample source.Sample) Verdict {
	s.sample = sample
	copy(s.edges[1:], s.edges[:])
	s.edges[0] = sample.At
	var namer *track
	for _, other := range t.streams {
		if k := other.track; other.rank() == rankBroadcast && k != nil && k.fresh(sample.At) &&
			(namer == nil || k.boundAt(sample.At) < namer.boundAt(sample.At)) {
			namer = k
		}
	}
	if namer == nil {
		return Unnamed
	}
	l := namer.line
	if s.track != nil {
		l = s.track.line
	}
	const second = convert.TAI(time.Second)
	p := point{at: sample.At, tai: (l.time(sample.At) + second/2) / second * second, early: sample.Early, late: sample.Late, pulse: true}

	// Messages can be later than their allowance, and a pulse is how we find out.
	switch early, bound := -p.lateness(namer.line), namer.boundAt(p.at); {
	case early < -bound-p.late || early > max(bound, levelLimit):
		return Glitch
	case s.track != nil && p.at.Sub(s.track.heard) < time.Second/2:
		return Glitch
	case s.track == nil && (namer.suspect || time.Second-early.Abs() <= bound):
		return Unnamed
	case (s.track == nil || !s.track.fresh(p.at)) && !s.edges.regular(namer.line, p.allowance()):
		return Unconfirmed
	}
	if v := t.offer(s, p, namer.doubt); v != Disagrees {
		return v
	}
	return Glitch
}

// edges are the latest of a pulse line, newest first.
type edges [12]source.Raw

// regular reports whether the newest edge ends a train that the noise on an open
// line would not make: three more, whole seconds before it, and few in between.
func (e *edges) regular(l line, slack time.Duration) bool {
	found, last := 0, time.Duration(0)
	for _, at := range e[1:] {
		age := l.time(e[0]).Sub(l.time(at))
		whole := age.Round(time.Second)
		if at != 0 && whole > last && whole <= 8*time.Second && (age-whole).Abs() <= slack+l.growth.of(age) {
			found, last = found+1, whole
		}
	}
	return found >= 3
}
