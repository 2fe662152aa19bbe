package qmi

import (
	"bytes"
	"context"

	"github.com/sib9timed/sib9timed/internal/wire/qmux"
)

// firstReads is how many times the modem's clock is read at every tick, to confirm it.
const firstReads = 5

// storedNITZ notices a NITZ poll that only repeats what the network once sent.
type storedNITZ struct {
	last    []byte
	repeats int
	reads   int // of the modem's own clock, which runs on
}

func (n *storedNITZ) note(m qmux.Message) {
	value := m.Get(0x11, 1)
	if value != nil && bytes.Equal(value, n.last) {
		n.repeats++
	} else {
		n.repeats = 0
	}
	n.last = value
}

// pollClock reads the modem's own clock where there is nothing better. That takes
// one more of the modem's client ids.
func (s *session) pollClock(ctx context.Context) error {
	s.mu.Lock()
	_, reported := s.heard[qmux.NITZ]
	s.mu.Unlock()
	stuck := s.nitz.repeats >= 2 || reported && s.nitz.last == nil
	better := s.hears(qmux.SIB9) || s.hears(qmux.SIB16) || s.hears(qmux.PulseReport)
	if !stuck || better || s.lacks[qmux.GetDeviceTime] || s.nitz.reads >= firstReads && s.ticks%slowly != 0 {
		return nil
	}
	if err := s.allocate(ctx, qmux.DMS); err != nil {
		s.lacks[qmux.GetDeviceTime] = true
		return fatal(err)
	}
	s.nitz.reads++
	return s.pollOne(ctx, qmux.DMS, qmux.GetDeviceTime)
}
