package clock

import (
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// Simulated is a Kernel for replays and tests. An action takes effect at the
// instant of the last Read.
type Simulated struct {
	at   source.Raw
	time convert.UTC
	part float64 // of a nanosecond
	rate PPM
	leap int
	done bool // the armed leap has happened
}

// NewSimulated returns a clock that reads system at the given raw instant.
func NewSimulated(at source.Raw, system convert.UTC) *Simulated {
	return &Simulated{at: at, time: system}
}

// Read runs the clock on to now, which must not go backwards, and returns it.
func (s *Simulated) Read(now source.Raw) convert.UTC {
	const day = convert.UTC(24 * time.Hour)
	elapsed, midnight := now.Sub(s.at), s.time/day*day+day
	s.part += float64(elapsed) * float64(s.rate) / 1e6
	gained := time.Duration(s.part)
	s.at = now
	s.time = s.time.Add(elapsed + gained)
	s.part = s.part - float64(gained)
	if s.leap != 0 && !s.done && s.time >= midnight.Add(time.Duration(min(s.leap, 0))*time.Second) {
		s.time = s.time.Add(time.Duration(-s.leap) * time.Second)
		s.done = true
	}
	return s.time
}

// Apply implements Kernel.
func (s *Simulated) Apply(a Action) error {
	s.time = s.time.Add(a.Step)
	s.rate = a.Rate
	s.leap = a.Leap
	s.done = s.done && a.Leap != 0
	return nil
}
