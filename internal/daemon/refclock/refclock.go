// Package refclock feeds chrony or ntpd through their SOCK and SHM reference clocks.
package refclock

import (
	"encoding/binary"
	"fmt"
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/convert"
)

var native = binary.NativeEndian

// Sample is the true time at one reading of the system clock.
type Sample struct {
	System, UTC convert.UTC
	Bound       time.Duration
	Leap        int // +1 or −1 on a day that ends with a leap second
}

func (s Sample) leap() uint32 { return [...]uint32{2, 0, 1}[s.Leap+1] }

// TimeBits is the width of time_t in the program that is fed: 32 or 64.
type TimeBits int

func (t TimeBits) append(b []byte, v int64) []byte {
	if t == 32 {
		return native.AppendUint32(b, uint32(v))
	}
	return native.AppendUint64(b, uint64(v))
}

func (s Sample) datagram(bits TimeBits) []byte {
	const magic = 0x534f434b
	t := s.System.Time()
	b := bits.append(bits.append(nil, t.Unix()), int64(t.Nanosecond()/1000))
	b = native.AppendUint64(b, math.Float64bits(s.UTC.Sub(s.System).Seconds()))
	b, _ = binary.Append(b, native, [...]uint32{0, s.leap(), 0, magic})
	return b
}

// Send sends one sample to the socket that chrony has made. It never waits.
func Send(path string, bits TimeBits, s Sample) error {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if err := unix.Sendto(fd, s.datagram(bits), unix.MSG_DONTWAIT, &unix.SockaddrUnix{Name: path}); err != nil {
		return fmt.Errorf("%s: %w (chronyd makes this socket, and its owner must let us write)", path, err)
	}
	return nil
}

// Segment is one unit of shared memory.
type Segment struct {
	memory []byte
	bits   TimeBits
}

// Attach opens a unit, or makes it for its owner alone.
func Attach(unit int, bits TimeBits) (*Segment, error) {
	const key = 0x4e545030
	id, err := unix.SysvShmGet(key+unit, map[TimeBits]int{32: 80, 64: 96}[bits], unix.IPC_CREAT|0o600)
	s := &Segment{bits: bits}
	if err == nil {
		s.memory, err = unix.SysvShmAttach(id, 0, 0)
	}
	if err != nil {
		return nil, fmt.Errorf("SHM unit %d: %w (check its permissions and time_bits)", unit, err)
	}
	return s, nil
}

// Close leaves the segment to its reader.
func (s *Segment) Close() error { return unix.SysvShmDetach(s.memory) }

func (s *Segment) word(at int) *uint32 { return (*uint32)(unsafe.Pointer(&s.memory[at])) }

// Write publishes a sample in mode 1: a reader that sees the count change reads again.
func (s *Segment) Write(sample Sample) {
	const atMode, atCount = 0, 4
	// The offsets of both times' seconds, and of leap, which the rest follows.
	atClock := 8
	atSystem := 24
	atLeap := 36
	if s.bits == 32 {
		atSystem, atLeap = 16, 24
	}
	valid := s.word(atLeap + 12)
	atomic.StoreUint32(valid, 0)
	atomic.StoreUint32(s.word(atMode), 1)
	atomic.AddUint32(s.word(atCount), 1)
	for i, t := range []time.Time{sample.UTC.Time(), sample.System.Time()} {
		copy(s.memory[[]int{atClock, atSystem}[i]:], native.AppendUint32(s.bits.append(nil, t.Unix()), uint32(t.Nanosecond()/1000)))
		*s.word(atLeap + 16 + 4*i) = uint32(t.Nanosecond())
	}
	*s.word(atLeap) = sample.leap()
	*s.word(atLeap + 4) = uint32(int32(math.Ceil(math.Log2(max(sample.Bound, 1).Seconds()))))
	atomic.AddUint32(s.word(atCount), 1)
	atomic.StoreUint32(valid, 1)
}
