package clock

import (
	"cmp"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// Interval is how often Discipline.Update wants to be called.
	Interval = time.Second
	// DefaultStepThreshold is the default of Discipline.StepThreshold.
	DefaultStepThreshold = 100 * time.Millisecond

	// stepWindow is how long a new estimate may still step, in case a better source
	// follows the first.
	stepWindow = 2 * time.Minute
	// edgeWait is how long the step waits for whole-second readings to find the edge.
	edgeWait = 45 * time.Second
	// maxSlew is also how fast the kernel grows its error, so that figure stays
	// true if the daemon is killed in the middle of a slew.
	maxSlew PPM = 500
	// slewTime is longer than Interval so that a late call does not overshoot.
	slewTime = Interval * 3 / 2
	// foreignStep is the least jump that is taken for another program's doing.
	foreignStep = 5 * time.Millisecond
)

// Action is what to do with the system clock.
type Action struct {
	Step time.Duration // added to the clock; zero for none
	Rate PPM           // against the raw clock; positive speeds the clock up

	Synced   bool
	MaxError time.Duration // of the system clock after the step
	Leap     int           // +1 or −1 to insert or delete a second at midnight
	// TAIMinusUTC is in seconds. Zero leaves the kernel's value alone.
	TAIMinusUTC int

	// Foreign is a jump that someone else made since the last action.
	Foreign time.Duration
}

// Kernel is a system clock that can be steered.
type Kernel interface {
	Apply(Action) error
}

// Discipline decides between step and slew. The zero value is ready.
type Discipline struct {
	// StepThreshold is the error above which a new estimate steps the clock.
	StepThreshold time.Duration

	era      int
	eraBegan source.Raw
	running  bool // there was a time at the last update
	stepped  bool // in this era
	expected line // how the system clock should run on, once an action was taken
	last     Action
}

// Update returns what to do, given that the system clock read system at now.
func (d *Discipline) Update(s *Snapshot, now source.Raw, system convert.UTC) Action {
	utc, bound, ok := s.At(now)
	if !ok {
		d.running = false
		return d.standBy(s)
	}
	if d.expected != (line{}) && nearLeap(s.leaps, utc) {
		// The kernel leaps a tick late, so the two clocks cannot be compared now.
		d.expected = line{at: now, tai: d.expected.time(now), rate: s.line.rate}
		return Action{Rate: s.line.rate, Synced: true, MaxError: d.last.MaxError + bound, Leap: d.last.Leap}
	}
	a := Action{Synced: true, TAIMinusUTC: s.leaps.TAIMinusUTC(utc)}
	if jump := s.leaps.TAI(system).Sub(d.expected.time(now)); d.expected != (line{}) && jump.Abs() >= foreignStep {
		a.Foreign = jump
	}
	if s.Era != d.era || !d.running {
		d.era = s.Era
		d.eraBegan = now
		d.running = true
		d.stepped = false
	}
	offset, age := utc.Sub(system), now.Sub(d.eraBegan)
	switch {
	case offset.Abs() <= cmp.Or(d.StepThreshold, DefaultStepThreshold):
	case s.vague && age < edgeWait && !d.stepped:
		return d.standBy(s)
	case a.Foreign != 0, age <= stepWindow && (!d.stepped || offset.Abs() > bound):
		a.Step = offset
		system = utc
		offset = 0
		d.stepped = true
	}
	a.Rate = s.line.rate + min(max(PPM(1e6*offset.Seconds()/slewTime.Seconds()), -maxSlew), maxSlew)
	a.MaxError = bound + offset.Abs()
	// The kernel leaps at its own next midnight, so its day must be the right one too.
	if s.leaps.Tonight(system) != 0 {
		a.Leap = s.leaps.Tonight(utc)
	}
	d.expected = line{at: now, tai: s.leaps.TAI(system), rate: a.Rate}
	d.last = a
	return a
}

// standBy leaves the clock unsynchronised, at the learned frequency.
func (d *Discipline) standBy(s *Snapshot) Action {
	d.expected, d.last = line{}, Action{Rate: s.line.rate}
	return d.last
}

// Release returns the action to leave the clock with: no slew, and the learned
// frequency.
func (d *Discipline) Release(s *Snapshot) Action {
	return Action{Rate: s.line.rate, Synced: d.last.Synced, MaxError: d.last.MaxError + maxSlew.of(Interval), Leap: d.last.Leap}
}
