package qmi

import (
	"context"
	"errors"
	"time"

	"github.com/sib9timed/sib9timed/internal/wire/qmux"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// tick is off the second, so that polls of a whole-second clock sweep its edge.
	tick = 1037 * time.Millisecond
	// slowly is how many ticks lie between the polls that are not in a hurry.
	slowly = 10
	// quiet is how long an indication may stay away before polls take over.
	quiet = 4 * time.Second
)

// session is one connection's dealings with the modem.
type session struct {
	*client
	ticks     int
	lacks     map[uint16]bool // requests that the firmware does not know
	pulses    pulses
	receiving bool
}

func (s *session) run(ctx context.Context) error {
	if err := s.begin(ctx); err != nil {
		return err
	}
	timer := time.NewTicker(tick)
	defer timer.Stop()
	for ; ; s.ticks++ {
		for _, step := range []func(context.Context) error{s.watchCell, s.pollTime, s.setPulses, s.receiveWarnings} {
			if err := step(ctx); err != nil {
				return err
			}
		}
		select {
		case <-timer.C:
		case <-s.broken:
			return s.err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *session) begin(ctx context.Context) error {
	if s.proxied != "" {
		if err := s.openProxy(ctx); err != nil {
			return err
		}
	}
	// Only a modem that is seen to answer is asked for an id, since a lost answer leaks one.
	if _, routed := s.link.(router); !routed {
		if _, err := s.ask(ctx, qmux.CTL, qmux.VersionInfo); fatal(err) != nil {
			return err
		}
	}
	source.Tell(s.sink, source.Link{})
	err := s.register(ctx)
	if errors.Is(err, errReset) { // the ids were kept from before it
		s.mu.Lock()
		clear(s.ids)
		s.mu.Unlock()
		err = s.register(ctx)
	}
	return err
}

// register asks for one indication at a time, since old firmware may refuse a
// whole request over one that it lacks.
func (s *session) register(ctx context.Context) error {
	if err := s.allocate(ctx, qmux.NAS); err != nil {
		return err
	}
	for _, want := range []uint8{
		qmux.WantServingSystem, qmux.WantSystemInfo, qmux.WantNITZ, qmux.WantSIB16, qmux.WantSIB9, qmux.WantPulseReport, qmux.WantSyncLost,
	} {
		if _, err := s.ask(ctx, qmux.NAS, qmux.Register, qmux.Field(want, true)); fatal(err) != nil {
			return err
		}
	}
	return nil
}

// poll sends the requests that the firmware knows. The answers reach the sink by themselves.
func (s *session) poll(ctx context.Context, ids ...uint16) error {
	for _, id := range ids {
		if s.lacks[id] {
			continue
		}
		_, err := s.ask(ctx, qmux.NAS, id)
		refusal, refused := errors.AsType[qmux.Error](err)
		if !refused && err != nil {
			return err
		}
		s.lacks[id] = refusal.Unsupported()
	}
	return nil
}

// watchCell also notices a reset, which a proxy does not pass on.
func (s *session) watchCell(ctx context.Context) error {
	if s.ticks%slowly != 0 {
		return nil
	}
	if err := s.busy(); err != nil {
		return err
	}
	s.lacks[qmux.ServingSystem] = false // asked even in vain, to see that the modem lives
	if s.lacks[qmux.GetSystemInfo] {
		return s.poll(ctx, qmux.ServingSystem, qmux.CellLocation)
	}
	return s.poll(ctx, qmux.GetSystemInfo, qmux.CellLocation)
}

func (s *session) hears(id uint16) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	at, ok := s.heard[id]
	return ok && s.sink.Now().Sub(at) < quiet
}

func (s *session) pollTime(ctx context.Context) error {
	slow := s.ticks%slowly == 0
	switch {
	case s.hears(qmux.SIB9):
		return nil
	case s.hears(qmux.PulseReport) || s.hears(qmux.SIB16):
		// A pulse report has no zone, and its unit is found against a calendar time.
		if !slow && s.ticks > 4 {
			return nil
		} else if s.lacks[qmux.GetSIB9] && !s.hears(qmux.SIB16) {
			return s.poll(ctx, qmux.GetNITZ)
		}
		return s.poll(ctx, qmux.GetSIB9)
	case slow || s.ticks < 6*slowly:
		return s.poll(ctx, qmux.GetNITZ, qmux.GetSIB16, qmux.GetSIB9)
	}
	return s.poll(ctx, qmux.GetSIB16, qmux.GetSIB9)
}

// leave puts back what can be put back, within a second.
func (s *session) leave(ctx context.Context) {
	select {
	case <-s.broken:
		return
	default:
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if s.pulses.period != 0 {
		_, _ = s.ask(ctx, qmux.NAS, qmux.SetPulse, qmux.Field(0x01, uint32(0)))
	}
	s.release(ctx, qmux.WMS)
	s.release(ctx, qmux.NAS)
}
