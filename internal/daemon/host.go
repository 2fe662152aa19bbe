package daemon

import (
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/daemon/sources"
	"github.com/sib9timed/sib9timed/internal/daemon/state"
	"github.com/sib9timed/sib9timed/internal/host/hostclock"
	"github.com/sib9timed/sib9timed/source"
)

type hostClocks struct{}

func (hostClocks) Raw() source.Raw               { return hostclock.Raw() }
func (hostClocks) Pair() (source.Raw, time.Time) { return hostclock.Pair() }
func (hostClocks) Slept() time.Duration          { return hostclock.Slept() }
func (hostClocks) Kernel() (clock.Kernel, error) { return clock.OpenSystem() }

func (o *Options) fillDefaults() {
	if o.Clocks == nil {
		o.Clocks = hostClocks{}
	}
	if o.Disk == nil {
		o.Disk = state.Files{}
	}
	if o.Open == nil {
		o.Open = sources.Endpoint.Open
	}
}
