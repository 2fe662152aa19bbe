// Package pps takes pulses from the kernel's PPS API (RFC 2783).
package pps

import (
	"context"
	"errors"
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/internal/host/hostclock"
	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/source"
)

const (
	captureAssert = 0x01
	canWait       = 0x100
	// deadAfter is how long the line may be still.
	deadAfter = 5 * time.Second
)

// Device returns a feed of the assert edges of a device such as /dev/pps0.
func Device(path string) source.Feed {
	return func(ctx context.Context, sink source.Sink) error {
		f, err := port.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		return port.Control(f, func(fd int) error {
			if err := capture(fd); err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
			return fetch(ctx, fd, sink)
		})
	}
}

func ioctl[T any](fd int, request uintptr, arg *T) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(arg))); errno != 0 {
		return errno
	}
	return nil
}

// capture changes the parameters only if it must: they are shared, and need a privilege.
func capture(fd int) error {
	var can int32
	var params unix.PPSKParams
	if err := ioctl(fd, unix.PPS_GETCAP, &can); err != nil {
		return fmt.Errorf("not a PPS device: %w", err)
	}
	if can&captureAssert == 0 || can&canWait == 0 {
		return errors.New("it cannot wait for an assert edge")
	}
	if err := ioctl(fd, unix.PPS_GETPARAMS, &params); err != nil || params.Mode&captureAssert != 0 {
		return err
	}
	params.Mode |= captureAssert
	if err := ioctl(fd, unix.PPS_SETPARAMS, &params); err != nil {
		return fmt.Errorf("switching capture on, which needs CAP_SYS_TIME: %w", err)
	}
	return nil
}

func fetch(ctx context.Context, fd int, sink source.Sink) error {
	var last unix.PPSFData // a zero time-out gives the edge that came before us
	if err := ioctl(fd, unix.PPS_FETCH, &last); err != nil {
		return fmt.Errorf("PPS_FETCH: %w", err)
	}
	live := false
	for heard := time.Now(); ctx.Err() == nil; {
		data := unix.PPSFData{Timeout: unix.PPSKTime{Sec: 1, Nsec: 2e8}}
		err := ioctl(fd, unix.PPS_FETCH, &data)
		raw, system := hostclock.Pair()
		switch {
		case err != nil && !errors.Is(err, unix.ETIMEDOUT) && !errors.Is(err, unix.EINTR):
			return fmt.Errorf("PPS_FETCH: %w", err)
		case err == nil && data.Info.Assert_sequence != last.Info.Assert_sequence:
			last, heard = data, time.Now()
			if !live {
				live = true
				source.Tell(sink, source.Link{})
			}
			if at, ok := onRaw(data.Info.Assert_tu, raw, system); ok {
				sink.Put(source.Record{At: at, Payload: source.Pulse{}})
			}
		case time.Since(heard) > deadAfter:
			return errors.New("no pulses on the line")
		}
	}
	return ctx.Err()
}

// onRaw moves a stamp from the system clock to the raw one. That clock may be
// slewed or stepped in between, so an old stamp is no good.
func onRaw(stamp unix.PPSKTime, raw source.Raw, system time.Time) (source.Raw, bool) {
	age := system.Sub(time.Unix(stamp.Sec, int64(stamp.Nsec)))
	return raw.Add(-age), age >= 0 && age < 20*time.Millisecond
}
