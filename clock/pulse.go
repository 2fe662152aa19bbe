package clock

import (
	"slices"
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
	namer := t.namer(sample.At)
	if namer == nil {
		return Unnamed
	}
	// The pulse follows the cell's frames, so it shares their distance from UTC.
	named, air := namer.track, namer.used.Air
	p := point{at: sample.At.Add(-air.Corrected), cell: namer.used.Cell, pulse: true, air: air.Late}
	p.early, p.late = sample.Early, sample.Late+air.Late
	p.swing = p.late
	l := named.line
	if s.track != nil {
		l = s.track.line
	}
	const second = convert.TAI(time.Second)
	p.tai = (l.time(p.at) + second/2) / second * second

	// Messages can be later than their allowance, and a pulse is how we find out.
	early := -p.lateness(named.line)
	bound := named.boundAt(p.at)
	switch {
	case early < -bound-p.late || early > max(bound, largestMove):
		return Glitch
	case s.track != nil && p.at.Sub(s.track.at) < time.Second/2:
		return Glitch
	case s.track == nil && time.Second-early.Abs() <= bound:
		return Unnamed
	case (s.track == nil || s.track.silent(p.at)) && !s.edges.regular(named.line, p.allowance()):
		return Unconfirmed
	}
	verdict := t.offer(s, p, named.doubt.Abs()+named.disagreed)
	if verdict == Disagrees {
		return Glitch
	}
	if verdict == Used && len(s.track.window.entries) >= windowSize/4 {
		named.bias = s.track.tai.Sub(named.time(s.track.at))
	}
	return verdict
}

// namer returns the live broadcast with the smallest bound, unless its modem has left the cell.
func (t *Tracker) namer(now source.Raw) (best *stream) {
	for _, s := range t.streams {
		live := s.rank() == rankBroadcast && s.standing == confirmed && s.track.fresh(now) && !s.sample.Counted
		left := func(other *stream) bool {
			sibling := other.sample.Source == s.sample.Source && other.rank() == rankBroadcast
			return sibling && other.sample.At > s.used.At && other.sample.Cell != s.used.Cell
		}
		if live && !slices.ContainsFunc(t.streams, left) && (best == nil || s.track.boundAt(now) < best.track.boundAt(now)) {
			best = s
		}
	}
	return best
}

// edges are the latest of a pulse line, newest first.
type edges [12]source.Raw

// regular reports whether the newest edge ends a train that the noise on an open
// line would not make: three more, whole seconds before it, and few in between.
func (e *edges) regular(l line, slack time.Duration) bool {
	const wanted, longest = 3, 8 * time.Second
	var last time.Duration
	found := 0
	for _, at := range e[1:] {
		age := l.time(e[0]).Sub(l.time(at))
		whole := age.Round(time.Second)
		if at != 0 && whole > last && whole <= longest && (age-whole).Abs() <= slack+l.growth.of(age) {
			found++
			last = whole
		}
	}
	return found >= wanted
}
