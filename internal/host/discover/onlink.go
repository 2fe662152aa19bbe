package discover

import (
	"bufio"
	"encoding/hex"
	"net/netip"
	"os"
	"strconv"
	"strings"
)

const (
	maxRoutes   = 4096
	maxPrefixes = 16
	// widestSite is the most that one site is given. A shorter prefix is a way out.
	widestSite = 48
)

// OnLink returns the global IPv6 prefixes that an interface reaches without a router.
// It reads /proc, since the service's sandbox has no netlink.
func (h Host) OnLink(name string) (prefixes []netip.Prefix) {
	f, err := os.Open(string(h) + "/proc/net/ipv6_route")
	if err != nil {
		return nil
	}
	defer f.Close()
	const destination, length, nextHop, device = 0, 1, 4, 9
	lines := bufio.NewScanner(f)
	for n := 0; n < maxRoutes && len(prefixes) < maxPrefixes && lines.Scan(); n++ {
		route := strings.Fields(lines.Text())
		if len(route) <= device || route[device] != name || strings.Trim(route[nextHop], "0") != "" {
			continue
		}
		octets, _ := hex.DecodeString(route[destination])
		addr, _ := netip.AddrFromSlice(octets)
		bits, _ := strconv.ParseUint(route[length], 16, 8)
		if addr.IsGlobalUnicast() && !addr.IsPrivate() && bits >= widestSite && bits < 128 {
			prefixes = append(prefixes, netip.PrefixFrom(addr, int(bits)))
		}
	}
	return prefixes
}
