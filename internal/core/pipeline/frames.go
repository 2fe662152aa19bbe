package pipeline

import (
	"cmp"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/modemlog"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// maxHeld is how many logged times may wait for their age and their frame number to be checked.
	maxHeld = 16
	// campedAfter is how long a port logs no system information before the modem is taken to have read it earlier.
	campedAfter = 10 * time.Second
)

// Camped is the trouble of a diagnostic port that was opened too late for the broadcast.
const Camped = "waiting for the next cell: a modem reads SIB9 only on entering one, and has read none since this port was opened"

// port is what a source's diagnostic log has shown since it was opened.
type port struct {
	log  modemlog.Log
	via  string // the port that discovery chose
	held []heldTime
	// first and latest are the arrivals of its records. informed says that one was system information.
	first, latest source.Raw
	informed      bool
}

// heldTime is a logged time that was counted as refused, for this reason, while it waits.
type heldTime struct {
	arrived source.Raw
	reason  string
}

// reopen starts afresh. It keeps what is known of the firmware, unless this may be another modem.
func (p *port) reopen(via string) {
	if via != "" && via != p.via {
		*p = port{via: via}
	}
	p.log.Restart()
	*p = port{log: p.log, via: p.via}
}

func (p *port) camped() bool { return !p.informed && p.latest.Sub(p.first) > campedAfter }

// readLog passes a record through the source's log, and uses what comes out. That
// may be earlier records, and need not yet be this one.
func (p *Pipeline) readLog(s *Source, r source.Record, o *Outcome) {
	_, isMessage := r.Payload.(source.RRC)
	s.port.informed = s.port.informed || isMessage
	s.port.first, s.port.latest = cmp.Or(s.port.first, r.At), r.At
	timed := o.Time.Present || o.Reference.Present
	waits := timed
	for _, e := range s.port.log.Add(r, timed) {
		switch {
		case !e.Timed:
			p.countFrame(s, e)
		case waits && e.Record.At == r.At:
			waits = false
			p.useLogged(s, e, o)
		default:
			o.Aligned = cmp.Or(p.useHeld(s, e), o.Aligned)
		}
	}
	if waits {
		if o.Refusal == "" {
			o.Refusal, o.Why = string(clock.Unconfirmed), "waiting for other logs to show that it is fresh"
		}
		s.refuse(r.At, o)
		s.port.held = append(s.port.held[max(len(s.port.held)+1-maxHeld, 0):], heldTime{r.At, o.Refusal})
	}
}

// useHeld uses a time that had to wait, and corrects the counts. It returns its Outcome.Aligned.
func (p *Pipeline) useHeld(s *Source, e modemlog.Entry) (aligned convert.Optional[bool]) {
	i := slices.IndexFunc(s.port.held, func(h heldTime) bool { return h.arrived == e.Record.At })
	if i < 0 {
		return aligned
	}
	reason := s.port.held[i].reason
	s.port.held = slices.Delete(s.port.held, i, i+1)
	Uncount(s.Rejected, reason)
	var o Outcome
	p.useLogged(s, e, &o)
	p.revise(Revision{Was: reason, Is: o.Refusal})
	return o.Aligned
}

// useLogged reads a time again, now that its instant and its frame number are known.
func (p *Pipeline) useLogged(s *Source, e modemlog.Entry, o *Outcome) {
	r := e.Record
	r.At = e.At
	o.Meaning, _ = s.interpreter.Read(r) // it was read without an error before
	o.Sample.Value.Early += e.Late
	o.Sample.Value.Late += e.Early
	p.judge(s, r.At, o)

	sample, leaps := o.Sample.Value, p.Leaps()
	rightCount := !sample.LeapSeconds.Present || sample.LeapSeconds.Value == leaps.GPSMinusUTC(sample.UTC)
	if o.Kind == source.KindNITZ {
		o.Aligned = s.frames.Aligned(r.At, leaps.TAI(sample.Named))
	}
	if !o.verdict.Present || !e.Frame.Present || o.verdict.Value == clock.NotAdvancing {
		return
	}
	if o.Tie.Present && rightCount {
		o.Aligned = convert.Some(s.frames.Broadcast(e, leaps.TAI(o.Tie.Value.UTC), o.Tie.Value.Cut))
	}
	p.countFrame(s, e)
}

// countFrame gives an entry to the source's frame lock, and any beat that results to the clock.
func (p *Pipeline) countFrame(s *Source, e modemlog.Entry) {
	beat, steady := s.frames.Read(e)
	if !steady {
		return
	}
	s.Beat = convert.Some(beat)
	carries := p.tracker.Count(beat)
	s.method(clock.MethodFrames).hear(beat.At, max(beat.Early, beat.Late))
	if carries && !e.Timed {
		s.Used++
		s.LastUsed, s.why = convert.Some(e.Record.At), ""
		s.Method = clock.MethodFrames
	}
}

// Count returns what a later run in this boot needs to go on counting frames, or nil.
func (p *Pipeline) Count() *source.Count { return p.tracker.SavedCount() }

func (p *Pipeline) forget(cause string, floor bool) {
	p.count = nil
	for _, s := range p.sources {
		s.readings = nil
		s.frames.Restart()
		s.port.log.Restart()
	}
	p.tracker.Forget(cause, floor)
	p.reference.Forget(cause, true)
}
