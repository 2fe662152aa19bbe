package clock

import (
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// Counted samples keep a time that other samples gave. They are believed as far as
// those are, have no vote, and overrule nothing.

// evidenceFor returns the best support among the estimates that a count agrees with.
func (t *Tracker) evidenceFor(count *stream) int {
	support := 1
	for _, s := range t.streams {
		if s.standing >= unconfirmed && !s.sample.Counted && !s.used.Presumed && !s.track.estimate().contradicts(count.track.estimate(), count.track.at) {
			support = max(support, s.track.support)
		}
	}
	return support
}

// defiesCount reports whether a count shows up a time that its own stream, after a
// long silence, would let pass.
func (t *Tracker) defiesCount(s *stream, l line) bool {
	return s.rank() != rankPulse && !s.sample.Counted && s.track.at.Add(recent) < l.at && slices.ContainsFunc(t.streams, func(other *stream) bool {
		return other.sample.Counted && other.standing >= unconfirmed && l.contradicts(other.track.estimate(), l.at)
	})
}

// doubtCounts withdraws a count that rests on one message, when another as good contradicts it.
func (t *Tracker) doubtCounts(s *stream, l line) {
	if s.sample.Counted || s.sample.Polled {
		return
	}
	for _, other := range t.streams {
		if other.sample.Counted && other.standing == unconfirmed && other.rank() == s.rank() && l.contradicts(other.track.estimate(), l.at) {
			t.set(other, contested, s.name()+" contradicts an unconfirmed time")
		}
	}
}

// Estimate is the time at one instant, for those who count on from it.
type Estimate struct {
	TAI   convert.TAI
	Bound time.Duration
	// Allowance is the part of the bound that the samples stated themselves.
	Allowance time.Duration
	Kind      source.Kind
}

// Estimate returns the one with the smallest bound, among those from counted samples or among the rest.
func (t *Tracker) Estimate(at source.Raw, counted bool) (best Estimate, ok bool) {
	for _, s := range t.streams {
		if s.sample.Counted != counted || !t.serves(s, at) {
			continue
		}
		l := s.track.estimate()
		if !ok || l.boundAt(at) < best.Bound {
			best, ok = Estimate{l.time(at), l.boundAt(at), s.track.allowance, s.sample.Kind}, true
		}
	}
	return best, ok
}

// Uncount drops what a source has counted so far.
func (t *Tracker) Uncount(from string) {
	for _, s := range t.streams {
		if s.sample.Source == from && s.sample.Counted {
			s.candidate.reset()
			t.set(s, listening, "")
		}
	}
}

// fallen is the standing of a stream that has lost. A count must not start again by itself.
func (s *stream) fallen() standing {
	if s.sample.Counted {
		return contested
	}
	return listening
}
