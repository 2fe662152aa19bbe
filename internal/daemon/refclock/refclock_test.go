package refclock

import (
	"math"
	"testing"
	"time"
)

var sample = Sample{System: 1_000_000_001_000_002_003, UTC: 1_000_000_000_500_002_003, Bound: time.Millisecond, Leap: -1}

func expect(t *testing.T, bits TimeBits, b []byte, seconds map[int]uint64, words map[int]uint32) {
	t.Helper()
	for at, want := range seconds {
		if bits == 32 {
			words[at] = uint32(want)
		} else if got := native.Uint64(b[at:]); got != want {
			t.Errorf("64 bits, offset %d: %d, want %d", at, got, want)
		}
	}
	for at, want := range words {
		if got := native.Uint32(b[at:]); got != want {
			t.Errorf("%d bits, offset %d: %d, want %d", bits, at, got, want)
		}
	}
}

func TestSockLayout(t *testing.T) {
	for bits, at := range map[TimeBits]struct{ usec, offset, leap, magic, size int }{32: {4, 8, 20, 28, 32}, 64: {8, 16, 28, 36, 40}} {
		b := sample.datagram(bits)
		expect(t, bits, b, map[int]uint64{0: 1_000_000_001, at.usec: 2}, map[int]uint32{at.leap: 2, at.magic: 0x534f434b})
		if offset := math.Float64frombits(native.Uint64(b[at.offset:])); offset != -0.5 || len(b) != at.size {
			t.Errorf("%d bits: offset %v in %d octets", bits, offset, len(b))
		}
	}
}

func TestSHMLayout(t *testing.T) {
	for bits, at := range map[TimeBits][9]int{32: {12, 16, 20, 24, 28, 36, 40, 44, 80}, 64: {16, 24, 32, 36, 40, 48, 52, 56, 96}} {
		s := Segment{make([]byte, at[8]), bits}
		s.Write(sample)
		expect(t, bits, s.memory, map[int]uint64{8: 1_000_000_000, at[1]: 1_000_000_001}, map[int]uint32{
			0: 1, 4: 2, at[0]: 500_002, at[2]: 2, at[3]: 2, at[4]: 1<<32 - 9, at[5]: 1, at[6]: 500_002_003, at[7]: 2003,
		})
	}
}
