package clock

import (
	"cmp"
	"slices"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

const (
	maxStreams = 64
	// maxTracks lets a stream whose time has jumped keep its earlier estimate beside the new one.
	maxTracks = 2
)

// stream is one way in which one source delivers time.
type stream struct {
	tracks    []*track // the one that had the last sample comes first
	candidate candidate

	sample      source.Sample // the latest
	verdict     Verdict       // on the latest
	ambiguities ambiguities   // of the latest
	newsAt      source.Raw    // when the named time last changed
	announced   convert.Leap
	asleep      bool // it was a believed server until a suspend, and has had no track since
	inherited   *inheritance

	// For a pulse: its latest edges, and the track that named the last of them.
	edges edges
	namer *track
}

func (s *stream) isPulse() bool { return s.sample.Kind == source.KindPulse }

func (s *stream) name() string { return cmp.Or(s.sample.Source, string(s.sample.Kind)) }

// current returns the track that had the last sample, or nil.
func (s *stream) current() *track {
	if len(s.tracks) == 0 {
		return nil
	}
	return s.tracks[0]
}

// home returns the track that backs the time in use, or else the current one.
func (s *stream) home() *track {
	for _, k := range s.tracks {
		if k.backer {
			return k
		}
	}
	return s.current()
}

// votesWith reports whether a track is alive, and its stream has not left it for another time.
func (s *stream) votesWith(k *track, now source.Raw) bool {
	switch {
	case !k.alive(now):
		return false
	case k != s.current():
		return k.backer && s.current().support < k.support
	}
	// A server is asked too seldom to wait for three replies before its refuted time is withdrawn.
	return !k.twoWay || k.refutation == nil || len(s.candidate.points) == 0
}

// candidateVotes reports whether the waiting samples have a vote. They do before the stream has
// an estimate, and for the time that it takes to confirm one after a silence.
func (s *stream) candidateVotes(now source.Raw) bool {
	if !s.candidate.current(now) {
		return false
	}
	returning := now.Sub(s.sample.At) <= loneLife && !slices.ContainsFunc(s.tracks, func(k *track) bool { return k.alive(now) })
	return len(s.tracks) == 0 || returning
}

// adopt makes a track the current one. A new one displaces any but the home track.
func (s *stream) adopt(k *track) {
	s.asleep = false
	home := s.home()
	s.tracks = slices.DeleteFunc(s.tracks, func(old *track) bool { return old == k })
	if len(s.tracks) == maxTracks {
		s.tracks = append(s.tracks[:0], home)
	}
	s.tracks = slices.Insert(s.tracks, 0, k)
}

// stream returns that of a sample. It returns nil if there are too many.
func (t *Tracker) stream(sample source.Sample) *stream {
	for _, s := range t.streams {
		if s.sample.Source == sample.Source && s.sample.Kind == sample.Kind && s.sample.Method == sample.Method {
			return s
		}
	}
	if len(t.streams) == maxStreams {
		i := slices.IndexFunc(t.streams, func(s *stream) bool { return s.home() == nil || !s.home().backer })
		if i < 0 {
			return nil
		}
		t.streams = slices.Delete(t.streams, i, i+1)
	}
	sample.Named = 0
	t.streams = append(t.streams, &stream{sample: sample})
	return t.streams[len(t.streams)-1]
}

// tracks yields all but those of pulses, which only refine another's.
func (t *Tracker) tracks(yield func(*track) bool) {
	for _, s := range t.streams {
		for _, k := range s.tracks {
			if !s.isPulse() && !yield(k) {
				return
			}
		}
	}
}

// drop forgets some streams, with all that they have said.
func (t *Tracker) drop(unwanted func(*stream) bool) {
	t.streams = slices.DeleteFunc(t.streams, func(s *stream) bool {
		if !unwanted(s) {
			return false
		}
		for _, k := range s.tracks {
			k.contest()
		}
		return true
	})
	t.stale = true
}
