package interpret

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
	"github.com/sib9timed/sib9timed/source"
)

// PulseFormat says what the count in a pulse report means.
type PulseFormat struct {
	unit     time.Duration
	epoch    int64 // Unix seconds
	gpsScale bool
}

const gpsEpoch = 315964800

var (
	pulseUnits  = map[string]time.Duration{"ms": time.Millisecond, "us": time.Microsecond, "ns": time.Nanosecond}
	pulseEpochs = map[string]int64{"1900": -2208988800, "1970": 0, "1980": gpsEpoch}
	pulseScales = map[string]bool{"utc": false, "gps": true}
)

// ParsePulseFormat reads a unit, a scale and an epoch, such as "ms-utc-1970".
func ParsePulseFormat(s string) (*PulseFormat, error) {
	parts := append(strings.Split(strings.ToLower(s), "-"), "", "")
	unit, okUnit := pulseUnits[parts[0]]
	scale, okScale := pulseScales[parts[1]]
	epoch, okEpoch := pulseEpochs[parts[2]]
	if !okUnit || !okScale || !okEpoch || len(parts) != 5 {
		return nil, fmt.Errorf(`%.30q is not like "ms-utc-1970": ms, us or ns; utc or gps; 1900, 1970 or 1980`, s)
	}
	return &PulseFormat{unit, epoch, scale}, nil
}

// read converts a count, unless it would lie past the year 2100.
func (f PulseFormat) read(count uint64, p qmux.Pulse, leaps *convert.LeapTable) (convert.UTC, bool) {
	const year2100 = 4102444800
	if count/uint64(time.Second/f.unit) > uint64(year2100-f.epoch) {
		return 0, false
	}
	u := convert.UTC(int64(count)*int64(f.unit) + f.epoch*1e9)
	switch gps := u.GPS(0); {
	case !f.gpsScale:
		return u, true
	case p.LeapSeconds.Present:
		return gps.UTC(p.LeapSeconds.Value), true
	default:
		return leaps.UTC(gps.TAI()), true
	}
}

// reports is what is known about a modem's pulse reports.
type reports struct {
	period, asked time.Duration // of the pulses; zero if unknown
	every         time.Duration // between reports, as asked for
	accepted      bool          // the firmware has taken a request for them
	step          time.Duration // the shortest between two named pulses
	last          convert.UTC

	format  *PulseFormat
	fromGPS bool // the format is that of the GPS field, not of the UTC field
	proven  bool // its scale was checked, not just taken from the field's name
	hasUTC  bool // some report has had the UTC field

	calendar   convert.UTC // the latest from any other message
	calendarAt source.Raw
	current    bool // the calendar time is known not to be a stored copy
}

func (s *reports) request(msg qmux.Message) {
	switch {
	case msg.Kind == qmux.Request:
		s.every = msg.ReportPeriod()
		// Until the answer comes, either period may be in force.
		s.asked = msg.PulsePeriod()
		if s.period != 0 {
			s.period = max(s.period, s.asked)
		}
	case msg.Err() == nil:
		s.period = s.asked
		s.accepted = true
		s.step = 0
		s.last = 0
	}
}

func (s *reports) compareWith(at source.Raw, m *Meaning) {
	if m.Sample.Present || !s.current {
		s.calendar = m.Time.Value.UTC
		s.calendarAt = at
		s.current = m.Sample.Present
	}
}

// detect finds the one format in which a count matches the calendar time. A
// stored copy of unknown age can tell units and epochs apart, which differ by
// years, but not UTC from GPS time: then each field is taken at its name until
// a current time comes.
func (s *reports) detect(at source.Raw, p qmux.Pulse, leaps *convert.LeapTable) {
	want := s.calendar.Add(at.Sub(s.calendarAt))
	slack := 30 * 24 * time.Hour
	if s.current {
		slack = 4*time.Second + at.Sub(s.calendarAt)/2000
	}
	sharp := s.current && slack <= 8*time.Second
	if s.format != nil && !sharp {
		return
	}
	for i, count := range []convert.Optional[uint64]{p.UTC, p.GPS} {
		for _, unit := range pulseUnits {
			for _, epoch := range pulseEpochs {
				for _, scale := range [...]bool{i == 1, i != 1} { // with no leap seconds, both fit
					f := PulseFormat{unit, epoch, scale}
					u, ok := f.read(count.Value, p, leaps)
					if !count.Present || !ok || scale != (i == 1) && !sharp {
						continue
					}
					if s.calendar != 0 && u.Sub(want).Abs() <= slack || s.calendar == 0 && i == 0 && f.matchesGPS(u, p, leaps) {
						s.format = &f
						s.fromGPS = i == 1
						s.proven = sharp
						return
					}
				}
			}
		}
	}
}

// matchesGPS serves firmware without a calendar time. The two counts differ by
// the GPS epoch and the leap seconds in only one unit and epoch.
func (f PulseFormat) matchesGPS(u convert.UTC, p qmux.Pulse, leaps *convert.LeapTable) bool {
	other, ok := PulseFormat{f.unit, gpsEpoch, true}.read(p.GPS.Value, p, leaps)
	return ok && p.GPS.Present && f.epoch != gpsEpoch && other.Sub(u).Abs() <= time.Second
}

func (in *Interpreter) readPulseReport(m *Meaning, r source.Record, msg qmux.Message) error {
	p, err := msg.Pulse()
	if err != nil || !p.UTC.Present && !p.GPS.Present {
		return err
	}
	s := &in.reports
	s.hasUTC = s.hasUTC || p.UTC.Present
	format := in.Settings.PulseFormat
	fromGPS := !s.hasUTC || format != nil && format.gpsScale && p.GPS.Present
	if format == nil {
		if !s.proven {
			s.detect(r.At, p, in.Leaps)
		}
		format, fromGPS = s.format, s.fromGPS
	}
	count := p.UTC
	if fromGPS {
		count = p.GPS
	}
	var utc convert.UTC
	ok := format != nil && count.Present
	if ok {
		utc, ok = format.read(count.Value, p, in.Leaps)
	}
	if !ok {
		m.Refusal = UnknownUnit
		m.Why = "the pulse report matches no calendar time in any unit or epoch: set pulse_format for the source if you know it"
		in.refusal = m.Why
		return nil
	}
	m.Kind = source.KindSIB9
	m.Time = convert.Some(convert.Time{UTC: utc, LeapSeconds: p.LeapSeconds})

	// The report names the next pulse, which is at most a period away.
	s.measureStep(utc)
	period := cmp.Or(s.period, min(s.step, qmux.MaxPulsePeriod), qmux.MaxPulsePeriod)
	t := timing{method: PulseReport, shift: -period / 2, early: period / 2, late: period/2 + format.unit}
	t.link = linkFor(cmp.Or(s.step, s.every))
	t.swing = t.link + period
	t.air = in.air(m.Time.Value, p.SFN, p.Advance.Value)
	t.addAir = true
	if period > 2*convert.Tick {
		t.method = SlowReport
	}
	in.sample(m, r, t)
	return nil
}

// measureStep finds the time between reports. It also bounds the period of the
// pulses, where a recording lacks the request for them.
func (s *reports) measureStep(named convert.UTC) {
	if step := named.Sub(s.last).Round(convert.Tick); s.last != 0 && step > 0 && (s.step == 0 || step < s.step) {
		s.step = step
	}
	s.last = named
}
