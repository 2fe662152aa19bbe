package report

import (
	"math"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/lab/playback"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/source"
)

const (
	maxBuckets  = 800
	maxDelays   = 1 << 16
	maxStretch  = 1 << 20
	maxWarnings = 200
)

// span is the range of some values. It is empty if lo > hi.
type span struct{ lo, hi float64 }

var empty = span{math.Inf(1), math.Inf(-1)}

func (s *span) add(o span) { s.lo, s.hi = min(s.lo, o.lo), max(s.hi, o.hi) }

// bucket is what happened in one column of a chart.
type bucket struct {
	offset, refused, bound, frequency span
	state                             int // the worst, as an index of states
	cell                              string
}

var states = []clock.State{"", clock.Synced, clock.Holdover, clock.Unsynced}

func (b *bucket) add(o bucket) {
	b.offset.add(o.offset)
	b.refused.add(o.refused)
	b.bound.add(o.bound)
	b.frequency.add(o.frequency)
	b.state = max(b.state, o.state)
	if o.cell != "" {
		b.cell = o.cell
	}
}

// stretch is the offsets of one stream without a break, in seconds.
type stretch struct{ t, x []float64 }

type timedWarning struct {
	At time.Duration
	pws.Warning
}

// series keeps what the charts need in bounded memory, however long the input.
type series struct {
	elapsed time.Duration // over all runs in the input
	last    source.Raw
	started bool
	width   time.Duration
	buckets []bucket

	origin   time.Duration // the first offset that was used; the charts count from it
	anchored bool
	cell     string
	snapshot clock.Snapshot

	delays       []float64
	seen, stride int
	run, longest stretch
	warnings     []timedWarning
}

func (s *series) bucket(at source.Raw) *bucket {
	if s.started {
		s.elapsed += max(at.Sub(s.last), 0)
		at = max(at, s.last)
	}
	s.last = at
	s.started = true
	s.width = max(s.width, 125*time.Millisecond)
	for s.elapsed/s.width >= maxBuckets {
		for i, b := range s.buckets {
			if i%2 == 0 {
				s.buckets[i/2] = b
			} else {
				s.buckets[i/2].add(b)
			}
		}
		s.buckets = s.buckets[:(len(s.buckets)+1)/2]
		s.width = 2 * s.width
	}
	for len(s.buckets) <= int(s.elapsed/s.width) {
		s.buckets = append(s.buckets, bucket{offset: empty, refused: empty, bound: empty, frequency: empty})
	}
	return &s.buckets[len(s.buckets)-1]
}

func (s *series) Tick(t *playback.Tick) {
	b := s.bucket(t.At)
	if t.Snapshot.Era != s.snapshot.Era || t.Snapshot.Method != s.snapshot.Method {
		s.endStretch()
	}
	s.snapshot = *t.Snapshot
	for i, state := range states {
		if state == s.snapshot.State {
			b.state = max(b.state, i)
		}
	}
	if _, bound, ok := s.snapshot.At(t.At); ok {
		b.bound.add(span{bound.Seconds(), bound.Seconds()})
		if f, settled := s.snapshot.Frequency(); settled {
			b.frequency.add(span{float64(f), float64(f)})
		}
	}
}

func (s *series) Message(m *playback.Message) {
	if start, ok := m.Payload.(source.Start); ok && !start.Continued {
		s.last = m.At
	}
	b := s.bucket(m.At)
	for _, w := range m.Warnings[:min(len(m.Warnings), maxWarnings-len(s.warnings))] {
		s.warnings = append(s.warnings, timedWarning{s.elapsed, w})
	}
	offset, ok := m.Offset()
	if !ok {
		return
	}
	if cell := m.Meaning.Cell; cell != s.cell && cell != "" {
		s.cell, b.cell = cell, cell
	}
	if m.Used && !s.anchored {
		s.origin, s.anchored = offset, true
	}
	if !m.Used {
		b.refused.add(span{offset.Seconds(), offset.Seconds()})
		return
	}
	b.offset.add(span{offset.Seconds(), offset.Seconds()})
	sample := m.Sample.Value
	if utc, _, ok := s.snapshot.At(m.At); ok && (sample.Method == s.snapshot.Method || s.snapshot.Kind == source.KindPulse) {
		s.addDelay(utc.Sub(sample.UTC).Seconds())
		s.extend(s.elapsed.Seconds(), (offset - s.origin).Seconds())
	}
}

// addDelay keeps an even selection.
func (s *series) addDelay(d float64) {
	if len(s.delays) == maxDelays {
		for i := range maxDelays / 2 {
			s.delays[i] = s.delays[2*i]
		}
		s.delays, s.stride = s.delays[:maxDelays/2], s.stride+1
	}
	s.seen++
	if s.seen%(1<<s.stride) == 0 {
		s.delays = append(s.delays, d)
	}
}

func (s *series) extend(t, x float64) {
	if n := len(s.run.t); n >= 4 && t-s.run.t[n-1] > 5*(s.run.t[n-1]-s.run.t[0])/float64(n-1) {
		s.endStretch()
	}
	if len(s.run.t) < maxStretch {
		s.run.t, s.run.x = append(s.run.t, t), append(s.run.x, x)
	}
}

func (s *series) endStretch() {
	if len(s.run.t) > len(s.longest.t) {
		s.run, s.longest = s.longest, s.run
	}
	s.run = stretch{s.run.t[:0], s.run.x[:0]}
}
