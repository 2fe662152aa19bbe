package pipeline

import (
	"math"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// memory is over about how many samples the figures are averaged.
	memory = 16
	// muchBetter is by how many times the bound must fall for the averages to begin again.
	muchBetter = 4
)

// Method is how one way of delivery of a source is doing. Its JSON form is public.
type Method struct {
	Name string `json:"method"`
	// Offset is the samples that were used, less the time in use.
	Offset time.Duration `json:"offset_ns"`
	Jitter time.Duration `json:"jitter_ns"`
	// Bound is what the latest sample alone allows for.
	Bound    time.Duration `json:"bound_ns"`
	Interval time.Duration `json:"interval_ns"`
	// Refused is the latest sample that contradicted the time in use, less that time.
	Refused time.Duration `json:"refused_by_ns,omitempty"`

	last          source.Raw
	heard, placed int
	// The era and the bound of the time that the last sample was held against.
	era          int
	againstBound time.Duration
}

func average(mean *time.Duration, next time.Duration, n int) {
	*mean += (next - *mean) / time.Duration(min(n, memory))
}

// method returns the figures of one way of delivery, which it adds if they are new.
func (s *Source) method(name string) *Method {
	i := slices.IndexFunc(s.Methods, func(m Method) bool { return m.Name == name })
	if i < 0 {
		i = len(s.Methods)
		s.Methods = append(s.Methods, Method{Name: name})
	}
	return &s.Methods[i]
}

func (m *Method) hear(at source.Raw, bound time.Duration) {
	if m.heard > 0 {
		average(&m.Interval, at.Sub(m.last), m.heard)
	}
	m.heard++
	m.last, m.Bound = at, bound
}

func (m *Method) note(sample source.Sample, verdict clock.Verdict, inUse *clock.Snapshot) {
	m.hear(sample.At, sample.Allowance())
	utc, bound, ok := inUse.At(sample.At)
	if !ok {
		return
	}
	offset := sample.UTC.Add(sample.Width / 2).Sub(utc)
	if sample.Kind == source.KindPulse {
		offset = time.Duration(utc).Round(time.Second) - time.Duration(utc)
	}
	switch {
	case verdict == clock.Used:
		if inUse.Era != m.era || bound < m.againstBound/muchBetter {
			m.placed = 0 // the earlier offsets show the error of a time that has been given up
		}
		m.era, m.againstBound = inUse.Era, bound
		m.placed++
		average(&m.Offset, offset, m.placed)
		variance := math.Pow(float64(m.Jitter), 2)
		variance += (math.Pow(float64(offset-m.Offset), 2) - variance) / float64(min(m.placed, memory))
		m.Jitter = time.Duration(math.Sqrt(variance))
	case verdict != clock.Unconfirmed && verdict != clock.NearLeap:
		m.Refused = offset
	}
}
