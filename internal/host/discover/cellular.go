package discover

import (
	"path/filepath"
	"strings"
)

// Cellular reports whether a network interface leads to the mobile network.
func (h Host) Cellular(name string) bool { return h.cellular(name, 0) }

func (h Host) cellular(name string, depth int) bool {
	const rawIP = "519"
	class := string(h) + "/sys/class/net/" + name
	for _, prefix := range []string{"ww", "rmnet", "qmimux", "qmapmux", "ccmni", "mhi_", "3g-", "ppp"} {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	if i := usbInterface(class); i != "" && usbModem(filepath.Dir(i)) ||
		read(class, "type") == rawIP || strings.Contains(read(class, "uevent"), "DEVTYPE=wwan") {
		return true
	}
	// A bridge with the modem in it is still the LAN, so only what stands on one link counts.
	lower, _ := filepath.Glob(class + "/lower_*")
	return len(lower) == 1 && depth < 4 && h.cellular(strings.TrimPrefix(filepath.Base(lower[0]), "lower_"), depth+1)
}
