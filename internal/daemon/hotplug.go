package daemon

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/source"
)

// periodicEvery is how often BusyBox's ntpd says that it is still in sync.
const periodicEvery = 11 * time.Minute

// hotplug sends the events that OpenWrt expects of a time client. Without "stratum",
// dnsmasq never starts to check the times in DNSSEC signatures.
type hotplug struct {
	events  chan []string // each is an environment
	stratum uint8         // as last told; zero for unsynchronised
	last    source.Raw
}

func (d *Daemon) startHotplug() {
	if d.Hotplug == "" || d.kernel == nil {
		return
	}
	const maxWaiting, timeout = 8, time.Minute
	d.hotplug.events = make(chan []string, maxWaiting)
	d.running.Go(func() {
		for {
			select {
			case <-d.ctx.Done():
				return
			case event := <-d.hotplug.events:
				ctx, cancel := context.WithTimeout(d.ctx, timeout)
				cmd := exec.CommandContext(ctx, d.Hotplug, "ntp")
				cmd.Env = append(os.Environ(), event...)
				d.problems.report("hotplug", cmd.Run())
				cancel()
			}
		}
	})
}

// tellHotplug follows an action that the kernel has taken.
func (d *Daemon) tellHotplug(a clock.Action, now source.Raw) {
	const unsyncedStratum = 16
	h := &d.hotplug
	if h.events == nil {
		return
	}
	var stratum uint8
	if a.Synced {
		stratum = stratumOf(&d.snapshot)
	}
	frequency, _ := d.snapshot.Frequency()
	send := func(action string) {
		h.last = now
		select {
		case h.events <- []string{
			"ACTION=" + action, fmt.Sprint("stratum=", cmp.Or(stratum, unsyncedStratum)), fmt.Sprintf("offset=%f", a.Step.Seconds()),
			fmt.Sprintf("freq_drift_ppm=%.0f", frequency), "poll_interval=1",
		}:
		default:
		}
	}
	if a.Step != 0 {
		send("step")
	}
	switch {
	case stratum != h.stratum && stratum == 0:
		send("unsync")
	case stratum != h.stratum:
		send("stratum")
	case stratum != 0 && now.Sub(h.last) >= periodicEvery:
		send("periodic")
	}
	h.stratum = stratum
}
