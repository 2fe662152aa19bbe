package interpret

import (
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
	"github.com/sib9timed/sib9timed/source"
)

// reading is a time, and when it came.
type reading struct {
	at  source.Raw
	utc convert.UTC
}

// behind returns how far r, carried on by the raw clock, is behind a later time.
func (r reading) behind(at source.Raw, utc convert.UTC) time.Duration {
	return utc.Sub(r.utc) - at.Sub(r.at)
}

// ownClock follows a modem's clock, which NITZ sets now and then and which may
// run free in between. Its age at the first reading cannot be known.
type ownClock struct {
	setAt, at source.Raw
	utc       convert.UTC // at the last reading
	width     time.Duration

	// A NITZ report since then. It may or may not have set the clock.
	report reading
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
	if c.report.utc != 0 && ppm > 0 {
		difference := c.report.behind(at, utc).Abs() + width
		drift = min(drift, difference)
		c.setAt = at.Add(-time.Duration(float64(drift) / ppm * 1e6))
	}
	*c = ownClock{setAt: c.setAt, at: at, utc: utc, width: width}
	return drift
}

// readAnyClock takes a reading of a clock that runs whether or not the network has set it.
func (in *Interpreter) readAnyClock(m *Meaning, r source.Record, d delivery) {
	var jump time.Duration
	if last := in.anyClock; last.utc != 0 {
		jump = last.behind(r.At, m.Time.Value.UTC)
	}
	in.anyClock = reading{r.At, m.Time.Value.UTC}
	signed := in.sign.holds(jump) || in.Settings.TrustClock
	borne := in.bornOut(r.At, m.Time.Value.UTC)
	switch {
	case in.sign.informed && borne == convert.Some(false):
		in.refuse(m, NeverSet, belied)
	case !signed && !borne.Value:
		in.refuse(m, NeverSet, noSign)
	default:
		d.presumed = in.sign.informed && !borne.Value
		in.nitz(m, r, d)
	}
}

// bornOut says whether the last NITZ report, if there was one, agrees with the modem's clock.
func (in *Interpreter) bornOut(at source.Raw, utc convert.UTC) convert.Optional[bool] {
	if in.lastReport.utc == 0 {
		return convert.Optional[bool]{}
	}
	const crystals = 10000 // they differ by up to one part in this many
	slack := in.Settings.nitzError() + 2*time.Second + at.Sub(in.lastReport.at)/crystals
	return convert.Some(in.lastReport.behind(at, utc).Abs() <= slack)
}

// oldestNITZ is how long before a reading of the modem's clock NITZ may have set it.
const oldestNITZ = 30 * 24 * time.Hour

// readDeviceTime takes DMS Get Time, a running clock that does not say what set it.
// It counts only beside a NITZ that could have. Some modems keep it on the GPS
// scale, which only a live NITZ or the operator can rule out.
func (in *Interpreter) readDeviceTime(m *Meaning, r source.Record, msg qmux.Message, d delivery) {
	elapsed, ok := msg.DeviceTime()
	if !ok {
		return
	}
	t := in.lastNITZ
	t.UTC = convert.GPS(elapsed).UTC(0)
	m.Kind, m.Time = source.KindNITZ, convert.Some(t)
	wrong, age := in.Settings.nitzError(), t.UTC.Sub(in.lastNITZ.UTC)
	if age < -2*wrong || age > oldestNITZ {
		m.Refusal, m.Why = NeverSet, "nothing shows that the network has set the modem's clock"
		return
	}
	drift := time.Duration(float64(age.Abs()) * in.Settings.modemClockPPM() / 1e6)
	timing := timing{method: DeviceClock, early: wrong + drift, late: wrong + time.Second + drift, link: modemLink, polled: true}
	timing.width = d.roundTrip(r) + qmux.DeviceTick
	timing.swing = time.Second + drift

	leap := time.Duration(in.Leaps.GPSMinusUTC(t.UTC)) * time.Second
	ahead := in.lastReport.behind(r.At, t.UTC)
	slack := 2*wrong + r.At.Sub(in.lastReport.at)/10000 // 100 ppm between the two crystals
	telling := in.lastReport.utc != 0 && slack < leap/2
	switch {
	case in.Settings.CCLK == atline.UTC, telling && ahead.Abs() <= slack:
	case telling && (ahead-leap).Abs() <= slack:
		timing.shift = -leap
	case telling:
		in.refuse(m, NeverSet, belied)
		return
	default:
		timing.early += leap
	}
	timing.presumed = !telling
	in.sample(m, r, timing)
}
