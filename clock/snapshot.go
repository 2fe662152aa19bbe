// Package clock turns samples into an estimate of UTC with an error bound, and
// steers the system clock to it.
//
// Tracker and Discipline are pure: they read no clock and start no goroutine.
// Neither is safe for concurrent use. A Snapshot is immutable.
package clock

import (
	"math"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// PPM is a rate in parts per million.
type PPM float64

// of returns how much a clock at this rate gains in d.
func (p PPM) of(d time.Duration) time.Duration {
	return time.Duration(math.Round(float64(d) * float64(p) / 1e6))
}

// ratio returns the rate of a clock that gains this much in d.
func ratio(gain, d time.Duration) PPM { return PPM(1e6 * float64(gain) / float64(d)) }

func (p PPM) abs() PPM { return max(p, -p) }

func seconds(s float64) time.Duration { return time.Duration(math.Round(s * 1e9)) }

// State says how far the estimate can be relied on.
type State string

// The states.
const (
	Unsynced State = "unsynced" // no time is known
	Synced   State = "synced"   // samples keep coming and agree
	Holdover State = "holdover" // running on the learned frequency
)

// line is TAI as a function of the raw clock, with an error bound. TAI has no
// leaps, so nothing that holds a line needs to know about them.
type line struct {
	at     source.Raw
	tai    convert.TAI
	rate   PPM // how much faster TAI runs than the raw clock
	bound  time.Duration
	growth PPM
}

func (l line) time(now source.Raw) convert.TAI {
	age := now.Sub(l.at)
	return l.tai.Add(age + l.rate.of(age))
}

func (l line) boundAt(now source.Raw) time.Duration {
	return l.bound + l.growth.of(now.Sub(l.at).Abs())
}

// Snapshot is what a Tracker knew at one instant. The zero value has no time.
type Snapshot struct {
	State State
	Cause string // why the state was entered
	// Era counts the times that the estimate started afresh.
	Era int
	// Unconfirmed says that the time rests on one or two messages.
	Unconfirmed bool

	// The time's origin, unless unsynced.
	Source, Cell, Method string
	Kind                 source.Kind
	Upstream             source.Upstream
	Presumed             bool // as in source.Sample
	Updated              source.Raw

	line          line
	limit         time.Duration
	settled       bool
	firm, vouched bool
	vague         bool // whole seconds whose edge is still being found
	leaps         *convert.LeapTable
	announced     source.Leap
}

// At returns UTC at a raw instant, and a bound on its error. It fails while
// unsynced, and for an instant so late that holdover would be over.
func (s *Snapshot) At(now source.Raw) (utc convert.UTC, bound time.Duration, ok bool) {
	bound = s.line.boundAt(now)
	if s.State != Synced && s.State != Holdover || bound > s.limit {
		return 0, 0, false
	}
	return s.leaps.UTC(s.line.time(now)), bound, true
}

// Firm reports whether the time is confirmed, and from a cell or a server that has a
// reference. Only such a time should be saved as the last good one.
func (s *Snapshot) Firm() bool { return s.firm }

// Vouched reports whether the time is Firm, and nobody on the path to a server could have forged it.
func (s *Snapshot) Vouched() bool { return s.vouched }

// TAI returns TAI at a raw instant. It means nothing where At fails.
func (s *Snapshot) TAI(now source.Raw) convert.TAI { return s.line.time(now) }

// Frequency returns the error of the host's oscillator: positive if it runs
// fast. settled says that it was measured well enough to be worth saving.
func (s *Snapshot) Frequency() (f PPM, settled bool) { return inverse(s.line.rate), s.settled }

// inverse gives the rate of A against B from that of B against A.
func inverse(p PPM) PPM { return 0 - p/(1+p/1e6) }

// Leap returns +1 or −1 on a day that ends with a leap second, else 0.
func (s *Snapshot) Leap(utc convert.UTC) int { return s.leaps.Tonight(utc) }

// AnnouncedLeap returns the latest leap second that is known only from servers, or zero. A later run needs it in its Memory.
func (s *Snapshot) AnnouncedLeap() source.Leap { return s.announced }
