package daemon

import (
	"errors"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/core/events"
	"github.com/sib9timed/sib9timed/internal/daemon/alerts"
)

const maxClockEvents = 32 // that wait for the hook

// clockEvent is what clock.hook reads.
type clockEvent struct {
	events.Clock
	Change   string        `json:"change"`
	Previous clock.State   `json:"previous_state,omitempty"`
	Step     time.Duration `json:"step_ns,omitempty"`
}

// startClockHook runs one at a time, so that changes are heard in their order.
func (d *Daemon) startClockHook() {
	d.running.Go(func() {
		for {
			select {
			case <-d.ctx.Done():
				return
			case run := <-d.clockHooks:
				run()
			}
		}
	})
}

func (d *Daemon) tellClockHook(e clockEvent) {
	hook := alerts.Hook{Command: d.Config.Clock.Hook, Timeout: d.Config.Clock.HookTimeout}
	if len(hook.Command) == 0 {
		return
	}
	now, system := d.system()
	e.Clock = events.NewClock(&d.snapshot, now, system)
	e.Cause = d.snapshot.Cause
	select {
	case d.clockHooks <- func() {
		_, err := hook.Run(d.ctx, e)
		d.problems.report("clock hook", err)
	}:
	default:
		d.problems.report("clock hook", errors.New("it is too slow, and has missed a change"))
	}
}
