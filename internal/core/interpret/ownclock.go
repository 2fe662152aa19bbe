package interpret

import (
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// ownClock follows a modem's clock, which NITZ sets now and then and which may
// run free in between. Its age at the first reading cannot be known.
type ownClock struct {
	setAt, at source.Raw
	utc       convert.UTC // at the last reading
	width     time.Duration

	// A NITZ report since then. It may or may not have set the clock.
	report   convert.UTC
	reportAt source.Raw
}

// drift takes a reading, and returns how far the clock may have run since it was set.
func (c *ownClock) drift(at source.Raw, utc convert.UTC, width time.Duration, ppm float64, wrong time.Duration) time.Duration {
	const hostError = 2000 // one part in this many
	drift := time.Duration(float64(at.Sub(c.setAt)) * ppm / 1e6)
	jump := (utc.Sub(c.utc) - at.Sub(c.at)).Abs()
	blur := max(width, c.width) + at.Sub(c.at)/hostError
	// A jump that is larger than the drift explains is no correction of it.
	if c.utc == 0 || jump > blur && jump <= blur+drift+2*wrong {
		c.setAt, drift = at, 0
	}
	if c.report != 0 && ppm > 0 {
		apart := (utc.Sub(c.report) - at.Sub(c.reportAt)).Abs() + width
		drift = min(drift, apart)
		c.setAt = at.Add(-time.Duration(float64(drift) / ppm * 1e6))
	}
	*c = ownClock{setAt: c.setAt, at: at, utc: utc, width: width}
	return drift
}
