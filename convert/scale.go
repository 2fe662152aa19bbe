// Package convert derives UTC, GPS, TAI and local time from the fields that a
// cell broadcasts. All arithmetic is in integers and exact from 1900 to 2074.
package convert

import (
	"fmt"
	"time"
)

// UTC is nanoseconds since 1970-01-01 in days of 86400 s, as in POSIX: an
// inserted leap second repeats the second before it.
type UTC int64

// GPS is nanoseconds since 1980-01-06 on the GPS scale, which has no leaps.
type GPS int64

// TAI is nanoseconds on the scale of Linux's CLOCK_TAI: UTC plus TAI−UTC.
type TAI int64

const (
	second = int64(time.Second)

	unixFrom1900 = 2208988800 * second
	gpsFromUnix  = 315964800 * second
	taiMinusGPS  = 19
)

// FromTime returns t as UTC. The year must lie between 1678 and 2261.
func FromTime(t time.Time) UTC { return UTC(t.UnixNano()) }

// Date returns a calendar time in UTC. Unlike time.Date it refuses fields that
// are out of range, and years outside 1900 to 2099. Second 60 is accepted at the
// end of a minute and reads as second 59 again.
func Date(year, month, day, hour, minute, sec, nsec int) (UTC, error) {
	s := sec
	if s == 60 && minute%15 == 14 { // a leap second, in any zone
		s = 59
	}
	t := time.Date(year, time.Month(month), day, hour, minute, s, nsec, time.UTC)
	if year < 1900 || year > 2099 || int(t.Month()) != month || t.Day() != day ||
		t.Hour() != hour || t.Minute() != minute || t.Second() != s || t.Nanosecond() != nsec {
		return 0, fmt.Errorf("%04d-%02d-%02d %02d:%02d:%02d is not a date and time from 1900 to 2099",
			year, month, day, hour, minute, sec)
	}
	return FromTime(t), nil
}

// Time returns u as a time.Time in UTC.
func (u UTC) Time() time.Time { return time.Unix(0, int64(u)).UTC() }

// Add returns u+d.
func (u UTC) Add(d time.Duration) UTC { return u + UTC(d) }

// Sub returns u−v.
func (u UTC) Sub(v UTC) time.Duration { return time.Duration(u - v) }

// GPS returns u on the GPS scale, given GPS−UTC in seconds.
func (u UTC) GPS(leapSeconds int) GPS {
	return GPS(int64(u) - gpsFromUnix + int64(leapSeconds)*second)
}

// String formats u as RFC 3339 with nine decimals.
func (u UTC) String() string { return string(u.AppendTo(nil)) }

// AppendTo appends u.String() to b.
func (u UTC) AppendTo(b []byte) []byte {
	t := u.Time()
	b = t.AppendFormat(b, time.RFC3339) // the one layout that has a fast path
	b = append(b[:len(b)-1], ".000000000Z"...)
	for i, n := len(b)-2, t.Nanosecond(); n > 0; i, n = i-1, n/10 {
		b[i] = '0' + byte(n%10)
	}
	return b
}

// MarshalText implements encoding.TextMarshaler.
func (u UTC) MarshalText() ([]byte, error) { return u.AppendTo(nil), nil }

// UnmarshalText reads an RFC 3339 instant from 1900 to 2199.
func (u *UTC) UnmarshalText(text []byte) error {
	t, err := time.Parse(time.RFC3339Nano, string(text))
	if err != nil || t.Year() < 1900 || t.Year() > 2199 {
		return fmt.Errorf("%.40q is not an RFC 3339 time from 1900 to 2199", text)
	}
	*u = FromTime(t)
	return nil
}

// UTC returns g as UTC, given GPS−UTC in seconds.
func (g GPS) UTC(leapSeconds int) UTC {
	return UTC(int64(g) + gpsFromUnix - int64(leapSeconds)*second)
}

// TAI returns g on the TAI scale.
func (g GPS) TAI() TAI { return TAI(int64(g) + gpsFromUnix + taiMinusGPS*second) }

// GPS returns t on the GPS scale.
func (t TAI) GPS() GPS { return GPS(int64(t) - gpsFromUnix - taiMinusGPS*second) }

// Add returns t+d.
func (t TAI) Add(d time.Duration) TAI { return t + TAI(d) }

// Sub returns t−s.
func (t TAI) Sub(s TAI) time.Duration { return time.Duration(t - s) }

// String formats t as a calendar time with nine decimals and no zone.
func (t TAI) String() string { return UTC(t).Time().Format("2006-01-02T15:04:05.000000000") }
