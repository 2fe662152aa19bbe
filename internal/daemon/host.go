package daemon

import (
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/daemon/sources"
	"github.com/sib9timed/sib9timed/internal/daemon/state"
	"github.com/sib9timed/sib9timed/internal/host/hostclock"
	"github.com/sib9timed/sib9timed/source"
)

// Clocks is the host's clocks. Tests put their own in its place.
type Clocks interface {
	Raw() source.Raw
	// Pair returns the raw and the system clock at one instant.
	Pair() (source.Raw, time.Time)
	// Slept returns how long the host has been suspended since it booted.
	Slept() time.Duration
	// Kernel returns the system clock, for steering.
	Kernel() (clock.Kernel, error)
}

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
		o.Open = sources.Way.Open
	}
}

func (d *Daemon) now() source.Raw { return d.Clocks.Raw() }

func (d *Daemon) system() (source.Raw, convert.UTC) {
	raw, system := d.Clocks.Pair()
	return raw, convert.FromTime(system)
}
