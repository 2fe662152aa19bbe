// Package human formats values for people and reads what they paste.
package human

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// Escape makes outside text safe for a terminal or a log line. Control
// characters, line breaks, direction overrides and invalid bytes are spelled out.
func Escape(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if r == utf8.RuneError && n == 1 || unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
			quoted := strconv.QuoteToASCII(s[:n])
			b.WriteString(quoted[1 : len(quoted)-1])
		} else {
			b.WriteString(s[:n])
		}
		s = s[n:]
	}
	return b.String()
}

// Duration gives d in the unit that suits it, to three or four figures.
func Duration(d time.Duration) string {
	size, unit := time.Nanosecond, "ns"
	switch a := d.Abs(); {
	case a >= 48*time.Hour:
		size, unit = 24*time.Hour, "days"
	case a >= time.Hour:
		size, unit = time.Hour, "h"
	case a >= 2*time.Minute:
		size, unit = time.Minute, "min"
	case a >= time.Second:
		size, unit = time.Second, "s"
	case a >= time.Millisecond:
		size, unit = time.Millisecond, "ms"
	case a >= time.Microsecond:
		size, unit = time.Microsecond, "µs"
	}
	v, decimals := float64(d)/float64(size), 0
	if a := math.Abs(v); a < 10 && size > 1 {
		decimals = 2
	} else if a < 100 && size > 1 {
		decimals = 1
	}
	return strconv.FormatFloat(v, 'f', decimals, 64) + " " + unit
}

// Either gives the size of d and the word for its sign.
func Either(d time.Duration, positive, negative string) string {
	if d < 0 {
		return Duration(d.Abs()) + " " + negative
	}
	return Duration(d) + " " + positive
}

// Time gives t to the millisecond, with its zone unless that is UTC.
func Time(t time.Time) string {
	if t.Location() == time.UTC {
		return t.Format("2006-01-02 15:04:05.000")
	}
	return t.Format("2006-01-02 15:04:05.000 -07:00")
}

// Count gives "1 cell" or "2 cells".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

// ParseHex reads octets in either case, apart or not, with or without 0x.
func ParseHex(s string) ([]byte, error) {
	words := strings.FieldsFunc(s, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(":,;-\"'", r) })
	var digits []byte
	for _, word := range words {
		if len(word) > 2 && strings.EqualFold(word[:2], "0x") {
			word = word[2:]
			if len(word) == 1 {
				word = "0" + word // as C prints an octet
			}
		}
		for _, r := range word {
			if !unicode.Is(unicode.ASCII_Hex_Digit, r) {
				return nil, fmt.Errorf("%q in octet %d is not a hex digit", r, len(digits)/2+1)
			}
			digits = append(digits, byte(r))
		}
		if len(word)%2 == 1 {
			return nil, fmt.Errorf("octet %d has only one hex digit", len(digits)/2+1)
		}
	}
	if len(digits) == 0 {
		return nil, fmt.Errorf("no hex digits in %.20q", s)
	}
	return hex.AppendDecode(nil, digits)
}

// Counts lists the counters that are not zero, by name.
func Counts[N int | uint64](m map[string]N) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(m)) {
		if m[name] > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", m[name], name))
		}
	}
	return cmp.Or(strings.Join(parts, ", "), "none")
}
