package ptp

import (
	"testing"
	"time"
)

func TestAccuracyCoversTheError(t *testing.T) {
	for d, want := range map[time.Duration]uint8{0: 0x20, 1000: 0x23, 1001: 0x24, 26 * time.Millisecond: 0x2d, 10 * time.Second: 0x30, time.Hour: 0x31} {
		if got := Accuracy(d); got != want {
			t.Errorf("%v: got %#x, want %#x", d, got, want)
		}
	}
}

func FuzzResponse(f *testing.F) {
	seed := Address{}.Request(1, &Settings{Class: ClassLocked, UTCOffset: 37})
	seed[atAction] = actionResponse
	f.Add(seed)
	f.Fuzz(func(t *testing.T, b []byte) {
		s, err := Response(b, 1)
		if again := (Address{}).Request(1, &s); err == nil && string(again[atTLV+tlvHeader:]) != string(b[atTLV+tlvHeader:][:settingsSize]) {
			t.Errorf("%x gave %+v", b, s)
		}
	})
}
