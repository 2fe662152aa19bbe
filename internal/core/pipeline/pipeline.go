// Package pipeline takes records to an estimate of the time and to warnings. A
// live run and a replay share it. It is pure, and for one goroutine.
package pipeline

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/framelock"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/core/modemlog"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/source"
)

const (
	maxSources  = 32
	maxProblems = 16  // of one source
	maxName     = 256 // bytes, of a source or a cell
)

// Untimed is the reason for not using a time whose arrival is unknown.
const Untimed = "no-arrival-time"

// Config is what the stages need from the configuration.
type Config struct {
	Clock    clock.Config
	Warnings pws.Filter
	// Settings returns those of the configured source with this name. It may be nil.
	Settings func(name string, pulse bool) interpret.Settings
}

// Pipeline holds all the stages.
type Pipeline struct {
	cfg      Config
	tracker  *clock.Tracker
	receiver pws.Receiver
	sources  []*Source
	start    source.Start
	revised  []Revision
	inUse    clock.Snapshot // the last that was asked for
	count    *source.Count  // from an earlier run
	// reference hears only servers and GNSS, and cells are measured against it.
	reference *clock.Tracker
}

// Source is what is known about one source.
type Source struct {
	Name     string
	Parent   string // as in source.Record
	Via      string // the port that discovery chose
	Cell     string
	Kind     source.Kind
	Method   string
	Fault    string // why its feed is down
	Problems source.Problems
	LastUsed convert.Optional[source.Raw]
	// Broadcast is the latest time from it that was used, with zone and DST
	// carried over from earlier messages if that one had none.
	Broadcast convert.Time
	ZoneAt    source.Raw // when it last named its zone
	Methods   []Method
	Beat      convert.Optional[source.Beat] // the latest of its cell's frames
	Used, Bad int
	Rejected  map[string]int
	// Reference says that it is a server or a receiver that cells can be held against.
	Reference bool

	why         string             // for the latest rejection
	waiting     map[string]Outcome // the latest refused sample of each method
	pulse       bool
	interpreter interpret.Interpreter
	port        port
	frames      framelock.Lock
	readings    []reading
	restsOnCell bool
}

// Trouble says what keeps the source from giving its best time, if anything.
func (s *Source) Trouble() string {
	for _, text := range []string{s.Fault, s.interpreter.Trouble(), s.why} {
		if text != "" {
			return text
		}
	}
	if s.port.camped() && s.Kind != source.KindSIB9 && s.Kind != source.KindSIB16 {
		return Camped
	}
	return ""
}

// Outcome is what became of a record.
type Outcome struct {
	interpret.Meaning
	Used bool
	// Aligned says whether the cell's frames look as if they counted GPS time.
	Aligned  convert.Optional[bool]
	Warnings []pws.Warning

	verdict convert.Optional[clock.Verdict] // the clock's, if it had a sample
}

// New returns a Pipeline that knows nothing yet.
func New(cfg Config) *Pipeline {
	p := &Pipeline{tracker: clock.NewTracker(cfg.Clock), reference: clock.NewTracker(cfg.Clock)}
	p.Configure(cfg)
	return p
}

// Configure changes the settings and keeps the estimate.
func (p *Pipeline) Configure(cfg Config) {
	if cfg.Clock.Leaps == nil {
		cfg.Clock.Leaps = convert.BuiltinLeaps()
	}
	p.cfg, p.receiver.Filter = cfg, cfg.Warnings
	p.tracker.Configure(cfg.Clock)
	p.reference.Configure(cfg.Clock)
	for _, s := range p.sources {
		old := s.interpreter.Settings
		p.configure(s)
		if now := s.interpreter.Settings; now.Delay != old.Delay {
			p.tracker.Recalibrate(s.Name, now.Delay.Value-old.Delay.Value)
		}
	}
}

func (p *Pipeline) configure(s *Source) {
	if p.cfg.Settings != nil {
		s.interpreter.Settings = p.cfg.Settings(cmp.Or(s.Parent, s.Name), s.pulse)
	}
	set := s.interpreter.Settings
	s.frames.Settings = framelock.Settings{Declared: set.GPSFrames, CellPPB: set.CellPPB, WanderPPM: float64(cmp.Or(p.cfg.Clock.Wander, clock.DefaultWander))}
}

func (p *Pipeline) known(at source.Raw, within time.Duration) convert.UTC {
	now := p.tracker.Snapshot(at)
	if utc, bound, ok := now.At(at); ok && bound < within {
		return utc
	}
	return 0
}

// Leaps returns the leap second table in use.
func (p *Pipeline) Leaps() *convert.LeapTable { return p.tracker.Leaps() }

// Selection returns a source's standing at the last Snapshot.
func (p *Pipeline) Selection(s *Source) clock.Selection { return p.tracker.Selection(s.Name) }

// Sources returns the sources in order of appearance, for reading only.
func (p *Pipeline) Sources() []*Source { return p.sources }

// Snapshot returns the estimate at now.
func (p *Pipeline) Snapshot(now source.Raw) clock.Snapshot {
	p.inUse = p.tracker.Snapshot(now)
	p.creditAdopted()
	return p.inUse
}

// Revision is a later decision on a time that was first counted as refused.
type Revision struct {
	Was, Is string // the reasons; Is is empty if the time was used after all
}

// Revised returns each Revision once.
func (p *Pipeline) Revised() []Revision {
	revised := p.revised
	p.revised = nil
	return revised
}

func (p *Pipeline) revise(r Revision) {
	if len(p.revised) < maxSources {
		p.revised = append(p.revised, r)
	}
}

// creditAdopted counts as used the lone samples that the clock took after their wait.
func (p *Pipeline) creditAdopted() {
	for _, sample := range p.tracker.Adopted() {
		for _, s := range p.sources {
			o, found := s.waiting[sample.Method]
			if !found || o.Sample.Value.At != sample.At {
				continue
			}
			delete(s.waiting, sample.Method)
			Uncount(s.Rejected, o.Refusal)
			s.use(sample.At, &o)
			p.revise(Revision{Was: o.Refusal})
		}
	}
}

// Uncount takes one from a count by reason.
func Uncount(counts map[string]int, reason string) {
	counts[reason]--
	if counts[reason] <= 0 {
		delete(counts, reason)
	}
}

// Remember makes a warning from an earlier run a repeat.
func (p *Pipeline) Remember(at source.Raw, w pws.Warning) { p.receiver.Remember(at, w) }

// Forget undoes Remember.
func (p *Pipeline) Forget(w pws.Warning) { p.receiver.Forget(w) }

func (p *Pipeline) source(r source.Record) (*Source, error) {
	// Where a recording names no sources, its pulses are one and the rest another.
	_, pulse := r.Payload.(source.Pulse)
	if max(len(r.Source), len(r.Parent), len(r.Cell)) > maxName {
		return nil, fmt.Errorf("the name of a source or cell is longer than %d bytes", maxName)
	}
	for _, s := range p.sources {
		if s.Name == r.Source && (s.Name != "" || s.pulse == pulse) {
			return s, nil
		}
	}
	if len(p.sources) == maxSources {
		return nil, fmt.Errorf("more than %d sources", maxSources)
	}
	s := &Source{Name: r.Source, Parent: r.Parent, pulse: pulse, Rejected: map[string]int{}, waiting: map[string]Outcome{}}
	if p.count != nil {
		s.frames.Resume(p.count, p.Leaps().TAI(p.count.UTC))
	}
	s.interpreter.Elsewhere = p.known
	p.configure(s)
	p.sources = append(p.sources, s)
	return s, nil
}

// Feed takes one record. An error means that it was malformed and changed nothing.
func (p *Pipeline) Feed(r source.Record) (o Outcome, err error) {
	switch payload := r.Payload.(type) {
	case source.Start:
		p.start = payload
		return o, nil
	case source.Memory:
		p.tracker.Restore(payload)
		p.count = payload.Count
		return o, nil
	case source.Resync:
		p.forget("told to resync", true)
		return o, nil
	case source.Suspend:
		p.forget("the host was suspended for "+human.Duration(time.Duration(payload)), false)
		return o, nil
	}
	if link, ok := r.Payload.(source.Link); ok && link.Removed {
		p.remove(r.Source)
		return o, nil
	}
	s, err := p.source(r)
	if err != nil {
		return o, err
	}
	if link, ok := r.Payload.(source.Link); ok {
		s.Fault = link.Fault
		s.Via = link.Via
		s.why = ""
		s.Problems = nil
		s.port.reopen(link.Via)
		if link.Fault != "" {
			p.tracker.Lose(s.Name, link.Fault)
		}
	}
	switch payload := r.Payload.(type) {
	case source.NTP:
		s.restsOnCell = RestsOnCell(payload)
	case source.Problems:
		s.Problems = payload[:min(len(payload), maxProblems)]
		return o, nil
	case source.Frame, source.StampRead:
		if !p.start.Untimed {
			p.readLog(s, r, &o)
		}
		return o, nil
	}
	s.interpreter.Leaps = p.Leaps() // servers may have announced a leap second
	if o.Meaning, err = s.interpreter.Read(r); err != nil {
		s.Bad++
		return o, err
	}
	s.Cell = o.Cell
	if o.Lost != "" {
		s.why = o.Lost
		p.tracker.Lose(s.Name, o.Lost)
	}
	if o.SIB1 != nil {
		s.frames.Network(o.SIB1.Name)
	}
	for _, segment := range o.Segments {
		o.Warnings = append(o.Warnings, p.receiver.Add(r.At, r.Source, o.Cell, segment)...)
	}
	if modemlog.Holds(r) && !p.start.Untimed {
		p.readLog(s, r, &o)
	} else {
		p.judge(s, r.At, &o)
	}
	return o, nil
}

// Succeed takes over what a step of the input's clock leaves true: the warnings, and what is known of the cells.
func (p *Pipeline) Succeed(before *Pipeline) {
	p.receiver = before.receiver
	for _, old := range before.sources {
		if s, err := p.source(source.Record{Source: old.Name, Parent: old.Parent}); err == nil {
			s.interpreter.Succeed(&old.interpreter)
		}
	}
}

func (p *Pipeline) remove(name string) {
	p.sources = slices.DeleteFunc(p.sources, func(s *Source) bool {
		gone := s.Name == name || s.Parent == name
		if gone {
			p.tracker.Remove(s.Name)
			p.reference.Remove(s.Name)
		}
		return gone
	})
}

func (p *Pipeline) judge(s *Source, at source.Raw, o *Outcome) {
	switch {
	case p.start.Untimed && (o.Time.Present || o.Sample.Present):
		o.Sample.Present = false
		o.Refusal = Untimed
		o.Why = "the input has no arrival times"
	case o.Sample.Present:
		// A coarse stamp is cut, so it lies before the arrival; or it was rounded.
		sample, coarse := o.Sample.Value, p.start.Resolution
		sample.UTC = sample.UTC.Add(-coarse)
		sample.Width = sample.Width + coarse
		sample.Late = sample.Late + coarse/2
		verdict := p.tracker.Add(sample)
		s.method(sample.Method).note(sample, verdict, &p.inUse)
		p.watch(s, sample, verdict)
		p.creditAdopted()
		o.verdict = convert.Some(verdict)
		o.Used = verdict == clock.Used
		o.Refusal, o.Why = string(verdict), verdict.Explain()
		if !o.Used {
			s.waiting[sample.Method] = *o
			s.Kind = cmp.Or(s.Kind, o.Kind)
		}
	}
	if o.Refusal != "" {
		s.refuse(at, o)
	}
	if o.Used {
		s.use(at, o)
	}
}

func (s *Source) refuse(at source.Raw, o *Outcome) {
	s.Rejected[o.Refusal]++
	if !s.LastUsed.Present || at.Sub(s.LastUsed.Value) > 3*time.Second { // a lone refusal is no trouble
		s.why = o.Why
	}
}

func (s *Source) use(at source.Raw, o *Outcome) {
	s.Used++
	s.LastUsed = convert.Some(at)
	s.why = ""
	s.Kind = o.Kind
	s.Method = o.Sample.Value.Method
	if t := o.Time.Value; t.OffsetMinutes.Present {
		s.Broadcast, s.ZoneAt = t, at
	} else if o.Time.Present {
		s.Broadcast.UTC = t.UTC
		s.Broadcast.LeapSeconds = t.LeapSeconds
	}
}
