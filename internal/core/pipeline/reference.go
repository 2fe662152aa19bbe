package pipeline

import (
	"cmp"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/source"
)

// A cell is measured by the best of so many of its latest messages within so long, so that
// one which waited in a queue is not held against it.
const (
	maxReadings = 8
	readingLife = 10 * time.Second
)

// CellOffset is a cell's time against the servers and GNSS alone. Its JSON form is public.
type CellOffset struct {
	Cell        string        `json:"cell,omitempty"`
	Kind        source.Kind   `json:"kind"`
	Reference   string        `json:"reference"`      // the source that leads the reference
	Offset      time.Duration `json:"offset_ns"`      // positive if the cell is ahead
	Uncertainty time.Duration `json:"uncertainty_ns"` // the message's and the reference's
	Age         time.Duration `json:"age_ns"`         // of the message
}

// reading is a cell's message. Its Reference is empty until there is one to hold it against.
type reading struct {
	CellOffset
	sample source.Sample
}

// CellOffset returns that of the source's present cell, or nil if it has not been measured.
func (s *Source) CellOffset(now source.Raw) *CellOffset {
	measured := slices.DeleteFunc(slices.Clone(s.readings), func(r reading) bool {
		return r.Reference == "" || s.Cell != "" && r.Cell != s.Cell
	})
	if len(measured) == 0 {
		return nil
	}
	// A wait only makes a cell seem behind, so the highest lower limit is the least delayed and the narrowest.
	best := slices.MaxFunc(measured, func(a, b reading) int { return cmp.Compare(a.Offset-a.Uncertainty, b.Offset-b.Uncertainty) })
	best.Age = now.Sub(best.sample.At)
	return &best.CellOffset
}

// RestsOnCell reports whether a reply is from a daemon such as this one, which may hear the same cell.
func RestsOnCell(reply source.NTP) bool {
	return reply.ReferenceID == "SIB9" || reply.ReferenceID == "NITZ"
}

// watch gives a sample to the reference, or keeps it to be measured. The reference has a tracker
// of its own, because a cell may narrow or carry the time in use, and would be compared with itself.
func (p *Pipeline) watch(s *Source, sample source.Sample, verdict clock.Verdict) {
	switch sample.Kind {
	case source.KindNTP, source.KindGNSS:
		s.Reference = !sample.Upstream.Local && !s.restsOnCell
		if !s.Reference {
			return
		}
		p.reference.Add(sample)
	case source.KindSIB9, source.KindSIB16, source.KindNITZ:
		if sample.Presumed || verdict == clock.NearLeap || verdict == clock.NotAdvancing && sample.Polled {
			return
		}
		s.keep(sample)
	default:
		return
	}
	reference := p.reference.Snapshot(sample.At)
	for _, s := range p.sources {
		for i := range s.readings {
			s.readings[i].measure(&reference)
		}
	}
}

func (s *Source) keep(sample source.Sample) {
	// A modem may read SIB9 only once, and that still says more of the cell than NITZ.
	if sample.Kind == source.KindNITZ && slices.ContainsFunc(s.readings, func(r reading) bool { return r.Cell == sample.Cell && r.Kind != sample.Kind }) {
		return
	}
	s.readings = slices.DeleteFunc(s.readings, func(r reading) bool { return sample.At.Sub(r.sample.At) > readingLife })
	if len(s.readings) == maxReadings {
		s.readings = slices.Delete(s.readings, 0, 1)
	}
	s.readings = append(s.readings, reading{CellOffset{Cell: sample.Cell, Kind: sample.Kind}, sample})
}

// measure fills in a reading once, as soon as the reference has a time for it.
func (r *reading) measure(reference *clock.Snapshot) {
	if r.Reference != "" {
		return
	}
	if utc, bound, ok := reference.At(r.sample.At); ok {
		r.Reference = cmp.Or(reference.Source, string(reference.Kind))
		r.Offset = r.sample.UTC.Add(r.sample.Width / 2).Sub(utc)
		r.Uncertainty = r.sample.Allowance() + bound
	}
}
