package discover

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/testkit/feedtest"
	"github.com/sib9timed/sib9timed/source"
)

// newHost makes files from "path=content" and links from "path>target".
func newHost(t *testing.T, entries ...string) Host {
	root, _ := filepath.EvalSymlinks(t.TempDir())
	for _, entry := range entries {
		at := strings.IndexAny(entry, "=>")
		path := root + entry[:at]
		err := os.MkdirAll(filepath.Dir(path), 0o755)
		if entry[at] == '=' {
			err = errors.Join(err, os.WriteFile(path, []byte(entry[at+1:]+"\n"), 0o644))
		} else {
			err = errors.Join(err, os.Symlink(root+entry[at+1:], path))
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return Host(root)
}

func gateway(more ...string) (entries []string) {
	for i, driver := range []string{"option", "option", "option", "qmi_wwan", "cdc_ether"} {
		dir := fmt.Sprintf("/sys/devices/1-1/1-1:1.%d", i)
		entries = append(entries, fmt.Sprintf("%s/bInterfaceNumber=0%d", dir, i), dir+"/bNumEndpoints=02", dir+"/driver>/"+driver, dir+"/port/x=")
		if driver == "option" {
			entries = append(entries, fmt.Sprintf("/sys/class/tty/ttyUSB%d/device>%s/port", i, dir))
		}
	}
	return append(append(entries,
		"/sys/class/usbmisc/cdc-wdm0/device>/sys/devices/1-1/1-1:1.3", "/dev/cdc-wdm0=", "/sys/class/net/usb0/device>/sys/devices/1-1/1-1:1.4",
		// A serial converter, a microcontroller and an MBIM port, none of them ours.
		"/sys/devices/1-2/1-2:1.0/bInterfaceNumber=00", "/sys/devices/1-2/1-2:1.0/driver>/ftdi_sio", "/sys/class/tty/ttyUSB9/device>/sys/devices/1-2/1-2:1.0",
		"/sys/devices/1-3/1-3:1.0/bInterfaceNumber=00", "/sys/devices/1-3/1-3:1.0/driver>/cdc_acm", "/sys/class/tty/ttyACM0/device>/sys/devices/1-3/1-3:1.0",
		"/sys/class/usbmisc/cdc-wdm1/device/driver>/cdc_mbim", "/sys/class/wwan/wwan1at0/x=",
	), more...)
}

func TestOnlyModemPortsAreFound(t *testing.T) {
	for kind, more := range map[string]string{"qmi": "/proc/x=", "qmi-proxy": "/proc/self/net/unix=0: 2 0 10000 1 01 9 @qmi-proxy"} {
		h := newHost(t, gateway(more)...)
		got := strings.ReplaceAll(fmt.Sprint(h.Ways()), string(h), "")
		if want := "[" + kind + ":/dev/cdc-wdm0 at:/dev/wwan1at0 at:/dev/ttyUSB2 at:/dev/ttyUSB1]"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestBusy(t *testing.T) {
	h := newHost(t, gateway("/dev/ttyUSB2=", "/proc/4194305/comm=uqmi", "/proc/4194305/fd/3>/dev/cdc-wdm0")...)
	if err := h.Busy(Way{"qmi", string(h) + "/dev/cdc-wdm0"}); err == nil || !strings.Contains(err.Error(), "uqmi (process 4194305)") {
		t.Error(err)
	}
	if err := h.Busy(Way{"at", string(h) + "/dev/ttyUSB2"}); err != nil {
		t.Error(err)
	}
}

func TestCellular(t *testing.T) {
	h := newHost(t, gateway("/sys/class/net/lte/uevent=DEVTYPE=wwan", "/sys/class/net/raw/type=519", "/sys/class/net/eth0/type=1",
		"/sys/class/net/vlan7/lower_usb0=", "/sys/class/net/br-lan/lower_usb0=", "/sys/class/net/br-lan/lower_eth0=")...)
	for name, want := range map[string]bool{
		"wwan0": true, "rmnet_data0": true, "usb0": true, "lte": true, "raw": true, "vlan7": true, "eth0": false, "br-lan": false, "lo": false, "wlan0": false,
	} {
		if h.Cellular(name) != want {
			t.Errorf("%s: want %v", name, want)
		}
	}
}

func TestAutoStaysWithTheBestWay(t *testing.T) {
	for want, ways := range map[string][]Way{
		"sib9": {{"qmi", "busy"}, {"qmi", "nitz"}, {"at", "sib9"}, {"at", "mute"}},
		"nitz": {{"qmi", "mute"}, {"at", "nitz"}, {"at", "busy"}},
	} {
		synctest.Test(t, func(t *testing.T) {
			var mu sync.Mutex
			var open Way
			a := Auto{
				Ways: func() []Way { return append([]Way(nil), ways...) },
				Quality: func(source.Raw) Quality {
					mu.Lock()
					defer mu.Unlock()
					return map[string]Quality{"sib9": Broadcast, "nitz": Coarse}[open.Where]
				},
				Open: func(w Way) source.Feed {
					return func(ctx context.Context, sink source.Sink) error {
						mu.Lock()
						open = w
						mu.Unlock()
						if w.Where == "busy" {
							return errors.New("in use")
						}
						source.Tell(sink, source.Link{})
						<-ctx.Done()
						return ctx.Err()
					}
				},
			}
			b := feedtest.New(pipeline.Config{})
			b.Keep(t, a.Feed)
			time.Sleep(90 * time.Minute)
			if _, from := b.Snapshot(); from.Via != "at:"+want || len(b.Records()) != map[string]int{"sib9": 2, "nitz": 6}[want] {
				t.Errorf("want %s after %v", want, b.Records())
			}
		})
	}
}
