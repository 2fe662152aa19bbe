// Package nas reads NITZ from the messages of a mobile network's core (TS 24.301,
// TS 24.501 and TS 24.008 10.5.3).
package nas

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/sib9timed/sib9timed/convert"
)

// The elements that hold the time.
const (
	localZone      = 0x46
	timeAndZone    = 0x47
	daylightSaving = 0x49
)

var (
	emmInformation      = []byte{0x07, 0x61}
	configurationUpdate = []byte{0x7e, 0x00, 0x54}
)

// elements gives the optional elements of a message whole, up to one that is cut short.
func elements(b []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(b) > 0 {
			size := len(b) + 1
			switch id := b[0]; {
			case id >= 0x80:
				size = 1
			case id == localZone:
				size = 2
			case id == timeAndZone:
				size = 8
			case id >= 0x70 && len(b) >= 3:
				size = 3 + int(binary.BigEndian.Uint16(b[1:]))
			case id < 0x70 && len(b) >= 2:
				size = 2 + int(b[1])
			}
			if size > len(b) || !yield(b[:size]) {
				return
			}
			b = b[size:]
		}
	}
}

// TimeElements returns a copy of those in an EMM Information or a Configuration
// Update Command, and nothing that names the subscriber. It is nil if there is no time.
func TimeElements(message []byte) []byte {
	rest, ok := bytes.CutPrefix(message, emmInformation)
	if !ok {
		rest, ok = bytes.CutPrefix(message, configurationUpdate)
	}
	if !ok {
		return nil
	}
	var clock, dst []byte
	for e := range elements(rest) {
		if e[0] == timeAndZone {
			clock = e
		} else if e[0] == daylightSaving && len(e) == 3 {
			dst = e
		}
	}
	if clock == nil {
		return nil
	}
	return slices.Concat(clock, dst)
}

// Time decodes what TimeElements returned.
func Time(b []byte) (t convert.Time, err error) {
	err = errors.New("NITZ: there is no element with the time")
	for e := range elements(b) {
		if e[0] == daylightSaving && len(e) == 3 && e[2]&3 != 3 {
			t.DSTHours = convert.Some(int(e[2] & 3))
		} else if e[0] == timeAndZone {
			t.UTC, err = date(e[1:7])
			t.OffsetMinutes = zone(e[7])
		}
	}
	return t, err
}

// swapped reads two decimal digits, the tens in the low half.
func swapped(octet byte) int { return int(octet&0xf)*10 + int(octet>>4) }

func date(b []byte) (convert.UTC, error) {
	if slices.ContainsFunc(b, func(octet byte) bool { return octet&0xf > 9 || octet>>4 > 9 }) {
		return 0, fmt.Errorf("NITZ: the octets %x are not decimal digits", b)
	}
	return convert.Date(2000+swapped(b[0]), swapped(b[1]), swapped(b[2]), swapped(b[3]), swapped(b[4]), swapped(b[5]), 0)
}

func zone(octet byte) convert.Optional[int] {
	const west = 0x08
	quarters := swapped(octet &^ west)
	if octet&west != 0 {
		quarters = -quarters
	}
	return convert.Optional[int]{Value: 15 * quarters, Present: quarters >= -48 && quarters <= 56 && octet>>4 <= 9}
}

// Information encodes an EMM Information with a time, or the same for 5G.
func Information(utc convert.UTC, quarters int, nr bool) []byte {
	b := slices.Clone(emmInformation)
	if nr {
		b = slices.Clone(configurationUpdate)
	}
	t := utc.Time()
	b = append(b, timeAndZone)
	for _, n := range []int{t.Year() % 100, int(t.Month()), t.Day(), t.Hour(), t.Minute(), t.Second(), max(quarters, -quarters)} {
		b = append(b, byte(n%10<<4|n/10))
	}
	if quarters < 0 {
		b[len(b)-1] |= 0x08
	}
	return b
}
