package pipeline

import (
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/framelock"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

func (s *Source) countFrames(r source.Record) {
	if s.frames.Read(r) {
		s.Used++
		s.LastUsed, s.why = convert.Some(r.At), ""
		s.Kind, s.Method = s.frames.Kind(), framelock.Method
	}
}

// checkFrame holds a logged time against its cell's frames. How NR marks a stored
// copy is not known, so there a time that no frames vouch for never counts alone.
func (s *Source) checkFrame(r source.Record, o *Outcome) {
	frame, logged := rrc.FrameOf(r.Payload)
	if !logged || !o.Sample.Present {
		return
	}
	switch keepsPace := s.frames.Vouches(r); {
	case !keepsPace.Present:
		o.Sample.Value.Polled = frame.NR
	case !keepsPace.Value:
		o.Sample.Present, o.Tie.Present = false, false
		o.Refusal, o.Why = interpret.StoredCopy, "its frame number is of an earlier time"
	}
}

// tieFrames gives the frame lock a record that the clock has judged.
func (p *Pipeline) tieFrames(s *Source, r source.Record, o *Outcome) {
	if o.SIB1 != nil {
		s.frames.Network(o.SIB1.Name)
	}
	sample := o.Sample.Value
	leaps := p.Leaps()
	if _, isNITZ := r.Payload.(source.NITZ); isNITZ {
		o.Aligned = s.frames.Aligned(r, sample.Named)
	}
	rightCount := !sample.LeapSeconds.Present || sample.LeapSeconds.Value == leaps.GPSMinusUTC(sample.UTC)
	waiting := o.Refusal == string(clock.Unconfirmed)
	if frame, _ := rrc.FrameOf(r.Payload); o.Tie.Present && rightCount && (o.Used || waiting) {
		o.Aligned = convert.Some(rrc.Nearest(time.Duration(leaps.TAI(o.Tie.Value.UTC).GPS())-rrc.Place(frame)).Abs() < convert.Tick)
		s.frames.Broadcast(r, o.Kind, o.Tie.Value, o.Used)
		return
	}
	if o.Refusal == string(clock.NotAdvancing) {
		s.frames.Doubt(r.At)
	}
	if o.Refusal != interpret.StoredCopy && !p.start.Untimed {
		s.countFrames(r)
	}
}

// Count returns what a later run in this boot needs to go on counting frames, or nil.
func (p *Pipeline) Count() (latest *source.Count) {
	for _, s := range p.sources {
		if c := s.frames.Count(); c != nil && (latest == nil || c.At > latest.At) {
			latest = c
		}
	}
	return latest
}

func (p *Pipeline) forget(cause string, floor bool) {
	p.count = nil
	for _, s := range p.sources {
		s.frames.Reset()
	}
	p.tracker.Forget(cause, floor)
}
