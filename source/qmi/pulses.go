package qmi

import (
	"context"
	"errors"

	"github.com/sib9timed/sib9timed/internal/wire/qmux"
)

// Pulse periods, in the modem's unit of 10 ms.
const (
	shortPeriod = 1
	everySecond = 100
	// sweeping is the period for reports. USB is polled every 32 ms: reports 1000 ms
	// apart meet four of its phases, and those 1010 ms apart sixteen.
	sweeping = 101
)

// A report of pulses a second apart cannot say which of two seconds an edge
// marks. So a wired pulse is first named under a short period, and then tried.
const (
	namingTicks = 4
	trialTicks  = 9
	// After this many trials the wire is taken for dead, and tried seldom.
	eagerTrials = 5
	restTicks   = 600
)

type pulses struct {
	wanted, period uint32 // period is what the modem took; zero if nothing
	since          int    // the tick at which wanted changed
	trials         int
}

// plan returns the period that should be in force at a tick.
func (p *pulses) plan(now int, wired, locked bool) uint32 {
	age := now - p.since
	switch {
	case !wired || p.wanted == 0:
		return shortPeriod
	case p.wanted == everySecond && locked:
		p.trials, p.since = 0, now-trialTicks
		return everySecond
	case p.wanted == everySecond && age >= trialTicks:
		p.trials++
		return shortPeriod
	case p.wanted == shortPeriod && age >= namingTicks && (p.trials < eagerTrials || age >= restTicks):
		return everySecond
	}
	return p.wanted
}

// setPulses asks when the plan changes, and again while no reports come: the
// setting may not outlive a handover.
func (s *session) setPulses(ctx context.Context) error {
	p, wired := &s.pulses, s.PulseLocked != nil
	wanted := p.plan(s.ticks, wired, wired && s.PulseLocked())
	if s.lacks[qmux.SetPulse] || wanted == p.wanted && (s.hears(qmux.PulseReport) || s.ticks%slowly != 0) {
		return nil
	}
	settings := []struct{ pulses, reports uint32 }{{shortPeriod, sweeping}, {shortPeriod, everySecond}, {10, everySecond}, {everySecond, everySecond}}
	if wanted != p.wanted {
		p.wanted, p.since = wanted, s.ticks
	}
	if wanted == everySecond {
		settings = settings[len(settings)-1:]
	}
	for _, setting := range settings {
		request := []qmux.TLV{qmux.Field(0x01, setting.pulses), qmux.Field(0x11, setting.reports)}
		if wanted == everySecond {
			// Without this alignment an edge is off the second by whole frames.
			request = append(request, qmux.Field(0x12, true))
		}
		_, err := s.ask(ctx, qmux.NAS, qmux.SetPulse, request...)
		refusal, refused := errors.AsType[qmux.Error](err)
		if !refused {
			p.period = setting.pulses
			return err
		}
		s.lacks[qmux.SetPulse] = refusal.Unsupported() && p.period == 0
		if refusal != qmux.ErrInvalidArgument {
			break
		}
	}
	return nil //nolint:nilerr // a refusal leaves the other ways to get time
}
