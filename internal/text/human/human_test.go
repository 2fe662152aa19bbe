package human

import (
	"encoding/hex"
	"strings"
	"testing"
	"time"
)

func TestEscape(t *testing.T) {
	for in, want := range map[string]string{
		"Grüße 地震 \ufffd": "Grüße 地震 \ufffd",
		"a\x1b[2Jb":       `a\x1b[2Jb`,
		"a\r\nb\x00":      `a\r\nb\x00`,
		"\u009b\u202e":    `\u009b\u202e`,
		"\u2028\xff":      `\u2028\xff`,
	} {
		if got := Escape(in); got != want {
			t.Errorf("Escape(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestFormats(t *testing.T) {
	noon := time.Date(2026, 6, 1, 12, 0, 0, 5e6, time.UTC)
	for _, c := range [][2]string{
		{Duration(0), "0 ns"}, {Duration(1500), "1.50 µs"}, {Duration(-12340 * time.Microsecond), "-12.3 ms"},
		{Duration(119 * time.Second), "119 s"}, {Duration(90 * time.Minute), "1.50 h"}, {Duration(72 * time.Hour), "3.00 days"},
		{Either(-time.Second, "fast", "slow"), "1.00 s slow"}, {Either(time.Second, "fast", "slow"), "1.00 s fast"},
		{Count(1, "cell"), "1 cell"}, {Count(0, "cell"), "0 cells"},
		{Time(noon), "2026-06-01 12:00:00.005"}, {Time(noon.In(time.FixedZone("", -12600))), "2026-06-01 08:30:00.005 -03:30"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestHexAsPasted(t *testing.T) {
	for _, in := range []string{
		"001d7b", "00 1D 7B", "00:1d:7b", "00-1D-7B", "0x001d7b", "0X00, 0x1d, 0x7b,", "0x0 0x1d 0x7b", "\"001d\n7b\"", "00\u00a01d\t7b",
	} {
		if got, err := ParseHex(in); err != nil || hex.EncodeToString(got) != "001d7b" {
			t.Errorf("%q: got %x, %v", in, got, err)
		}
	}
	for in, want := range map[string]string{
		"": "no hex digits", "001d7": "octet 3 has only one", "0 1d 7": "octet 1 has only one", "001g": "'g' in octet 2", "0x": "'x'",
	} {
		if got, err := ParseHex(in); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %x, %v; want %q", in, got, err, want)
		}
	}
}
