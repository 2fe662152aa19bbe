// Package zone turns the offset that a network broadcasts into zone files.
package zone

import (
	"encoding/binary"
	"fmt"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// Zone is a fixed offset. A broadcast says nothing about the next change.
type Zone struct {
	Minutes int // local−UTC, DST included
	DST     bool
}

func (z Zone) parts() (sign string, hours, minutes int) {
	if z.Minutes < 0 {
		return "-", -z.Minutes / 60, -z.Minutes % 60
	}
	return "+", z.Minutes / 60, z.Minutes % 60
}

// String gives the name as tzdata does: +02 or +0530.
func (z Zone) String() string {
	sign, h, m := z.parts()
	return strings.TrimSuffix(fmt.Sprintf("%s%02d%02d", sign, h, m), "00")
}

// POSIX returns a value for TZ, which counts westwards. It cannot mark DST
// without a rule for its end.
func (z Zone) POSIX() []byte {
	sign, h, m := z.parts()
	return fmt.Appendf(nil, "<%s>%s%d:%02d\n", z, map[string]string{"+": "-"}[sign], h, m)
}

// TZif returns a zone file of version 2 (RFC 9636) with one type and no transitions.
func (z Zone) TZif() []byte {
	name := z.String() + "\x00"
	b := append([]byte("TZif2"), make([]byte, 15)...)
	b, _ = binary.Append(b, binary.BigEndian, struct {
		_            [4]uint32
		Types, Chars uint32
		Offset       int32
		DST          bool
		_            uint8
	}{Types: 1, Chars: uint32(len(name)), Offset: int32(60 * z.Minutes), DST: z.DST})
	b = append(b, name...)
	return append(append(b, b...), "\n\n"...)
}

// Follower decides when a broadcast zone has lasted. The zero value is ready.
type Follower struct {
	seen  convert.Optional[Zone]
	since source.Raw
}

// Stable takes the zone last named, and when that was. It reports whether the
// zone has been named for at least hold, with no other in between.
func (f *Follower) Stable(t convert.Time, named source.Raw, hold time.Duration) (Zone, bool) {
	z := convert.Optional[Zone]{Value: Zone{t.OffsetMinutes.Value, t.DSTHours.Value > 0}, Present: t.OffsetMinutes.Present}
	if z != f.seen {
		f.seen, f.since = z, named
	}
	return z.Value, z.Present && named.Sub(f.since) >= hold
}
