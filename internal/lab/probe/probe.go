// Package probe listens to one feed for a while and says what it gives.
package probe

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/host/hostclock"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/text/tree"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

const maxSamples = 4096

// Result is what one endpoint of a modem gave.
type Result struct {
	Source string
	// Bound is the error bound at the end. It is zero if there was no time.
	Bound   time.Duration
	Kind    source.Kind
	Trouble string

	mu      sync.Mutex
	pipe    *pipeline.Pipeline
	record  func(source.Record)
	cell    string
	time    convert.Optional[convert.Time]
	methods []*method
	frames  int
	aligned convert.Optional[bool]
	// compared says that the frames are held against a server, which says more than the cell can.
	compared bool
}

type method struct {
	name    string
	kind    source.Kind
	samples []source.Sample
}

// Run runs feed for a while. record, if not nil, gets all that it delivers.
func Run(ctx context.Context, name string, feed source.Feed, listen time.Duration, record func(source.Record)) *Result {
	ctx, cancel := context.WithTimeout(ctx, listen)
	defer cancel()
	r := &Result{Source: name, pipe: pipeline.New(pipeline.Config{}), record: record}
	if err := feed(ctx, r); err != nil && ctx.Err() == nil {
		source.Tell(r, source.Link{Fault: err.Error()})
	}
	r.Trouble = "the modem does not answer"
	for _, s := range r.pipe.Sources() {
		r.Trouble = strings.Trim(s.Trouble()+"; "+strings.Join(s.Problems, "; "), "; ")
	}
	if snapshot := r.pipe.Snapshot(r.Now()); snapshot.State == clock.Synced {
		_, r.Bound, _ = snapshot.At(r.Now())
		r.Kind = snapshot.Kind
	} else if r.Trouble == "" && r.frames == 0 {
		r.Trouble = "it answers, but gave no time in " + human.Duration(listen)
	}
	return r
}

// Now implements source.Sink.
func (r *Result) Now() source.Raw { return hostclock.Raw() }

// Put implements source.Sink.
func (r *Result) Put(record source.Record) {
	r.mu.Lock()
	defer r.mu.Unlock()
	record.Source = r.Source
	if r.record != nil {
		r.record(record)
	}
	o, err := r.pipe.Feed(record)
	if _, ok := rrc.FrameOf(record.Payload); ok {
		r.frames++
	}
	r.aligned = cmp.Or(o.Aligned, r.aligned)
	r.cell = cmp.Or(o.Cell, r.cell)
	if err != nil || !o.Time.Present {
		return
	}
	// A message with a zone says most about the cell, and a broadcast more than NITZ.
	if t := o.Time.Value; !r.time.Present || t.OffsetMinutes.Present && (t.LeapSeconds.Present || !r.time.Value.LeapSeconds.Present) {
		r.time = o.Time
	}
	s := o.Sample.Value
	i := slices.IndexFunc(r.methods, func(m *method) bool { return m.name == s.Method })
	if !o.Sample.Present {
		return
	} else if i < 0 {
		i = len(r.methods)
		r.methods = append(r.methods, &method{name: s.Method, kind: s.Kind})
	}
	if m := r.methods[i]; len(m.samples) < maxSamples {
		m.samples = append(m.samples, s)
	}
}

// Facts describes the result for a person.
func (r *Result) Facts() (o tree.Object) {
	if r.Bound > 0 {
		o.Add("Works", fmt.Sprintf("yes: %s, ± %s", strings.ToUpper(string(r.Kind)), human.Duration(r.Bound)))
	} else if r.frames > 0 {
		o.Add("Works", "frames only: they name no time, but they carry a server's")
	} else {
		o.Add("Works", "no")
	}
	if r.Trouble != "" {
		o.Add("Trouble", r.Trouble)
	}
	if r.cell != "" {
		o.Add("Cell", r.cell)
	}
	if r.time.Present {
		t := r.time.Value
		text := human.Time(t.UTC.Time()) + " UTC"
		if local, ok := t.Local(); ok {
			text += ", zone " + local.Format("-07:00")
		}
		if t.DSTHours.Present {
			text += fmt.Sprintf(", daylight saving %d h", t.DSTHours.Value)
		}
		if t.LeapSeconds.Present {
			text += fmt.Sprintf(", leap seconds %d", t.LeapSeconds.Value)
		}
		o.Add("Network says", text)
	}
	if r.frames > 0 {
		o.Add("Frame numbers", fmt.Sprint(r.frames, "; ", r.alignment()))
	}
	for _, m := range r.methods {
		o.Add(m.name, m.describe())
	}
	return o
}

func (r *Result) alignment() string {
	switch {
	case r.compared:
		return "they are held against the server below"
	case !r.aligned.Present:
		return "no time came from the cell to hold them against. --against tests them with a server"
	case r.aligned.Value:
		return `they look like GPS time. If the carrier confirms that, set frames = "gps"`
	}
	return "they do not count GPS time"
}

func (m *method) describe() string {
	n := len(m.samples)
	text := human.Count(len(m.samples), "report")
	if n < 3 {
		return text
	}
	first, last := m.samples[0], m.samples[n-1]
	text += ", one every " + human.Duration(last.At.Sub(first.At)/time.Duration(n-1))
	if first.Width > 0 {
		return text + ", in whole seconds"
	}
	// The difference between neighbours has twice the variance of one, and no drift to speak of.
	sum := 0.0
	for i, s := range m.samples[1:] {
		sum += math.Pow(float64(s.UTC.Sub(m.samples[i].UTC)-s.At.Sub(m.samples[i].At)), 2)
	}
	return text + ", jitter " + human.Duration(time.Duration(math.Sqrt(sum/float64(2*(n-1)))))
}
