package discover

import (
	"net/netip"
	"slices"
	"strings"
)

// maxOffered is how many of the NTP servers in DHCP leases are read.
const maxOffered = 8

// Reach lists what the host can reach the network by: its routes, its IPv6 addresses and its
// name servers. Something new in it means that a server may now answer. It reads /proc, since
// the service's sandbox has no netlink.
func (h Host) Reach() (routes []string) {
	add := func(path string, columns ...int) {
		for line := range strings.Lines(read(string(h), path)) {
			fields := strings.Fields(line)
			if len(fields) <= slices.Max(columns) || len(routes) == maxRoutes {
				continue
			}
			route := path
			for _, column := range columns {
				route += " " + fields[column]
			}
			routes = append(routes, route)
		}
	}
	// The other columns are counters and lifetimes.
	add("/proc/net/route", 0, 1, 2, 7)
	add("/proc/net/ipv6_route", 0, 1, 4, 9)
	add("/proc/net/if_inet6", 0, 4, 5)
	add("/etc/resolv.conf", 0, 1)
	return routes
}

// OfferedServers returns the NTP servers in the host's DHCP leases, as systemd-networkd,
// dhclient's hook for timesyncd and NetworkManager keep them.
func (h Host) OfferedServers() (servers []string) {
	for _, place := range [][2]string{
		{"/run/systemd/netif/links/*", "NTP="},
		{"/run/systemd/timesyncd.conf.d/*.conf", "NTP="},
		{"/run/NetworkManager/devices/*", "dhcp4.ntp_servers="},
	} {
		for _, path := range h.glob(place[0]) {
			for line := range strings.Lines(read(path)) {
				if list, found := strings.CutPrefix(line, place[1]); found {
					servers = append(servers, strings.Fields(list)...)
				}
			}
		}
	}
	for i, server := range servers {
		if address, err := netip.ParseAddr(server); err == nil && address.Is6() {
			servers[i] = "[" + server + "]"
		}
	}
	return servers[:min(len(servers), maxOffered)]
}
