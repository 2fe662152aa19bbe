package daemon

import (
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/sources"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/host/pace"
)

const (
	networkEvery = time.Second
	// leasesEvery is in rounds of networkEvery. A lease may be written a moment after its address.
	leasesEvery = 10
)

// watchNetwork asks the servers at once when a link or an address comes up, and follows those that DHCP offers.
func (d *Daemon) watchNetwork(host discover.Host) {
	// A link that flaps must not use up metered data. What has to wait is not forgotten.
	bursts := pace.Bucket{Every: 15 * time.Minute, Burst: 8}
	ticker := time.NewTicker(networkEvery)
	defer ticker.Stop()
	reach, grown := host.Reach(), false
	for n := 0; ; n++ {
		cfg := d.env.View().Config
		if cfg.Has(sources.Network) || cfg.FollowsDHCP() {
			before := reach
			reach = host.Reach()
			grown = grown || !slices.Equal(reach, before) && slices.ContainsFunc(reach, func(route string) bool { return !slices.Contains(before, route) })
		}
		if cfg.FollowsDHCP() && (grown || n%leasesEvery == 0) {
			d.followLeases(cfg, host.OfferedServers())
		}
		if grown && (d.env.View().State == clock.Unsynced || bursts.Take(time.Duration(d.env.Clocks.Raw()))) {
			grown = false
			d.feeds.servers.Hurry()
		}
		select {
		case <-d.env.Context.Done():
			return
		case <-ticker.C:
		}
	}
}

func (d *Daemon) followLeases(cfg *config.Config, offered []string) {
	next, changed := cfg.WithOffered(offered)
	if !changed {
		return
	}
	files := ReadFiles(next)
	_ = d.call(d.env.Context, func() {
		if view := *d.env.View(); view.Config == cfg {
			view.Config = next
			d.env.Publish(&view)
			d.useFiles(next, files)
		}
	})
}
