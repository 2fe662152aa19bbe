package pps

import (
	"strings"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

func TestStampsMoveToTheRawClock(t *testing.T) {
	stamp := unix.PPSKTime{Sec: 1<<31 + 5, Nsec: 999_999_000} // after 2038
	for age, want := range map[time.Duration]bool{0: true, 70 * time.Microsecond: true, -time.Microsecond: false, time.Second: false} {
		at, ok := onRaw(stamp, 1e12, time.Unix(stamp.Sec, int64(stamp.Nsec)).Add(age))
		if ok != want || int64(at) != 1e12-int64(age) {
			t.Errorf("age %v: %d, %v", age, at, ok)
		}
	}
}

func TestKernelLayout(t *testing.T) {
	var data unix.PPSFData
	if size, at := unsafe.Sizeof(data), unsafe.Offsetof(data.Timeout); size != 64 || at != 48 {
		t.Errorf("pps_fdata has %d octets, with the time-out at %d", size, at)
	}
}

func TestOtherDevicesAreRefused(t *testing.T) {
	if err := Device("/dev/null")(t.Context(), nil); err == nil || !strings.Contains(err.Error(), "not a PPS device") {
		t.Error(err)
	}
}
