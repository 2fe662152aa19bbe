// Package hostclock reads the host's clocks. It never writes to them.
package hostclock

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// read is for clocks that count from boot, which fit a 32-bit timespec.
func read(id int32) int64 {
	var ts unix.Timespec
	// It cannot block, and telling the scheduler would wake its monitor thread.
	_, _, _ = unix.RawSyscall(unix.SYS_CLOCK_GETTIME, uintptr(id), uintptr(unsafe.Pointer(&ts)), 0)
	return ts.Nano()
}

// Raw reads CLOCK_MONOTONIC_RAW.
func Raw() source.Raw { return source.Raw(read(unix.CLOCK_MONOTONIC_RAW)) }

// Pair returns the raw and the system clock at one instant. It keeps the
// narrowest of several tries, since any one may be interrupted.
func Pair() (raw source.Raw, system time.Time) {
	narrowest := time.Duration(1<<63 - 1)
	for try := 0; try < 2 || try < 6 && narrowest > 5*time.Microsecond; try++ {
		before := time.Now()
		r := Raw()
		if width := time.Since(before); width < narrowest {
			narrowest = width
			raw = r
			system = before.Add(width / 2)
		}
	}
	return raw, system
}

// System is Pair with the system clock as UTC.
func System() (source.Raw, convert.UTC) {
	raw, system := Pair()
	return raw, convert.FromTime(system)
}

// Slept returns how long the host has been suspended since it booted. An
// interruption can make the result too small, but never too large.
func Slept() time.Duration {
	boot := read(unix.CLOCK_BOOTTIME)
	return time.Duration(boot - read(unix.CLOCK_MONOTONIC))
}
