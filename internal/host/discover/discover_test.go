package discover

import (
	"strings"
	"testing"

	"github.com/sib9timed/sib9timed/internal/testkit/fakehost"
)

func TestBusy(t *testing.T) {
	h := Host(fakehost.New(t, fakehost.Gateway("/dev/ttyUSB2=", "/proc/4194305/comm=uqmi", "/proc/4194305/fd/3>/dev/cdc-wdm0")...))
	if err := h.Busy("qmi", string(h)+"/dev/cdc-wdm0"); err == nil || !strings.Contains(err.Error(), "uqmi (process 4194305)") {
		t.Error(err)
	}
	if err := h.Busy("at", string(h)+"/dev/ttyUSB2"); err != nil {
		t.Error(err)
	}
}

func TestCellular(t *testing.T) {
	h := Host(fakehost.New(t, fakehost.Gateway("/sys/class/net/lte/uevent=DEVTYPE=wwan", "/sys/class/net/raw/type=519", "/sys/class/net/eth0/type=1",
		"/sys/class/net/vlan7/lower_usb0=", "/sys/class/net/br-lan/lower_usb0=", "/sys/class/net/br-lan/lower_eth0=")...))
	for name, want := range map[string]bool{
		"wwan0": true, "rmnet_data0": true, "usb0": true, "lte": true, "raw": true, "vlan7": true, "eth0": false, "br-lan": false, "lo": false, "wlan0": false,
	} {
		if h.Cellular(name) != want {
			t.Errorf("%s: want %v", name, want)
		}
	}
}
