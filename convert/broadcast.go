package convert

import (
	"fmt"
	"time"
)

// Optional is a field that a message may leave out. The zero value is absent.
type Optional[T any] struct {
	Value   T
	Present bool
}

// Some returns a field that is present.
func Some[T any](v T) Optional[T] { return Optional[T]{v, true} }

// Pointer returns nil for an absent field, which is what encoders expect.
func (o Optional[T]) Pointer() *T {
	if !o.Present {
		return nil
	}
	v := o.Value
	return &v
}

// Tick is the unit of timeInfoUTC.
const Tick = 10 * time.Millisecond

// TimeInfo is the timeInfo of NR SIB9 or LTE SIB16, in the units of TS 38.331.
type TimeInfo struct {
	Ticks       int64         // timeInfoUTC: 10 ms since 1900-01-01
	DST         Optional[int] // dayLightSavingTime: the two bits as a number
	LeapSeconds Optional[int] // GPS−UTC
	Quarters    Optional[int] // localTimeOffset: local−UTC in 15 min, DST included
}

// Ticks returns the timeInfoUTC that names u, rounded down.
func Ticks(u UTC) int64 { return (int64(u) + unixFrom1900) / int64(Tick) }

// Time converts the fields. The error names the one that is out of range.
func (t TimeInfo) Time() (Time, error) {
	for _, f := range [...]struct {
		name      string
		v, lo, hi int64
	}{
		{"timeInfoUTC", t.Ticks, 0, 1<<39 - 1},
		{"dayLightSavingTime", int64(t.DST.Value), 0, 3},
		{"leapSeconds", int64(t.LeapSeconds.Value), -127, 128},
		{"localTimeOffset", int64(t.Quarters.Value), -63, 64},
	} {
		if f.v < f.lo || f.v > f.hi {
			return Time{}, fmt.Errorf("%s is %d, outside %d to %d", f.name, f.v, f.lo, f.hi)
		}
	}
	out := Time{UTC: UTC(t.Ticks*int64(Tick) - unixFrom1900), LeapSeconds: t.LeapSeconds}
	if t.Quarters.Present {
		out.OffsetMinutes = Some(15 * t.Quarters.Value)
	}
	out.ReservedDST = t.DST.Present && t.DST.Value == 3
	if !out.ReservedDST {
		out.DSTHours = t.DST
	}
	return out, nil
}

// Time is an instant as a network announced it, with what came along.
type Time struct {
	UTC           UTC
	LeapSeconds   Optional[int] // GPS−UTC
	OffsetMinutes Optional[int] // local−UTC, DST included
	DSTHours      Optional[int] // how much of the offset is DST; never to be added
	ReservedDST   bool          // the DST bits were 11
}

// GPS returns the instant on the GPS scale, if the network sent leap seconds.
func (t Time) GPS() (GPS, bool) { return t.UTC.GPS(t.LeapSeconds.Value), t.LeapSeconds.Present }

// TAI returns the instant on the TAI scale, if the network sent leap seconds.
func (t Time) TAI() (TAI, bool) {
	g, ok := t.GPS()
	return g.TAI(), ok
}

// Local returns the instant in the network's zone, if it sent one.
func (t Time) Local() (time.Time, bool) {
	return t.UTC.Time().In(time.FixedZone("", 60*t.OffsetMinutes.Value)), t.OffsetMinutes.Present
}

// Reference is the reference time of NR Release 16 or LTE Release 15.
type Reference struct {
	Elapsed     time.Duration // since the origin
	LocalClock  bool          // the origin is arbitrary, not the GPS epoch
	Uncertainty Optional[time.Duration]
}

// GPS returns the reference time, unless it is a local clock's.
func (r Reference) GPS() (GPS, bool) { return GPS(r.Elapsed), !r.LocalClock }
