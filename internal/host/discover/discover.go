// Package discover finds modems and their ports in sysfs.
package discover

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/sib9timed/sib9timed/internal/host/qrtr"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
)

// Host is the root under which /sys, /proc and /dev lie. It is empty but in tests.
type Host string

func (h Host) glob(pattern string) []string {
	paths, _ := filepath.Glob(string(h) + pattern)
	return paths
}

func read(path ...string) string {
	b, _ := os.ReadFile(filepath.Join(path...))
	return string(bytes.TrimSpace(b))
}

func driver(device string) string {
	target, _ := os.Readlink(device + "/driver")
	return filepath.Base(target)
}

var (
	dataDrivers = []string{"qmi_wwan", "qmi_wwan_q", "qmi_wwan_f", "qmi_wwan_simcom", "GobiNet", "cdc_mbim", "huawei_cdc_ncm", "sierra_net"}
	// portDrivers bind to modems only, unlike cdc_acm and the USB serial converters.
	portDrivers = []string{"option", "option1", "qcserial", "sierra"}
)

// usbModem reports whether any interface of a USB device has a modem's driver.
func usbModem(device string) bool {
	interfaces, _ := filepath.Glob(device + "/*:*")
	return slices.ContainsFunc(interfaces, func(i string) bool {
		return slices.Contains(dataDrivers, driver(i)) || slices.Contains(portDrivers, driver(i))
	})
}

// usbInterface returns the one that a class device belongs to, or nothing.
func usbInterface(class string) string {
	dir, _ := filepath.EvalSymlinks(class + "/device")
	for _, d := range []string{dir, filepath.Dir(dir)} {
		if dir != "" && read(d, "bInterfaceNumber") != "" {
			return d
		}
	}
	return ""
}

func (h Host) device(class string) string { return string(h) + "/dev/" + filepath.Base(class) }

// QMIPorts lists the devices that speak QMI.
func (h Host) QMIPorts() (ports []string) {
	for _, class := range h.glob("/sys/class/usb*/cdc-wdm*") {
		if strings.HasPrefix(driver(class+"/device"), "qmi_wwan") {
			ports = append(ports, h.device(class))
		}
	}
	if len(ports) == 0 { // newer kernels offer a cdc-wdm port under this name too
		for _, class := range h.glob("/sys/class/wwan/wwan*qmi*") {
			ports = append(ports, h.device(class))
		}
	}
	return ports
}

// ATPorts lists the devices that may speak AT, most promising first.
func (h Host) ATPorts() (ports []string) {
	for _, class := range h.glob("/sys/class/wwan/wwan*at*") {
		ports = append(ports, h.device(class))
	}
	// Backwards, since diagnostics and GNSS come first and the spare AT port last.
	for _, class := range slices.Backward(h.glob("/sys/class/tty/tty[UA][SC][BM]*")) {
		if i := usbInterface(class); i != "" && usbModem(filepath.Dir(i)) && !diagnostic(i) {
			ports = append(ports, h.device(class))
		}
	}
	return ports
}

// diagnostic recognises Qualcomm's DIAG interface, which must not be sent text.
func diagnostic(i string) bool {
	return read(i, "bInterfaceProtocol") == "30" || read(i, "bInterfaceNumber") == "00" && read(i, "bNumEndpoints") == "02"
}

// ProxyRuns reports whether qmi-proxy is listening.
func (h Host) ProxyRuns() bool {
	return strings.Contains(read(string(h), "/proc/self/net/unix")+"\n", " @qmi-proxy\n")
}

// RouterNodes lists the QRTR nodes that have a modem.
func (h Host) RouterNodes() (nodes []string) {
	// Opening a socket would load the module on a host that has no use for it.
	if !strings.Contains(read(string(h), "/proc/self/net/protocols"), "QIPCRTR") {
		return nil
	}
	socket, err := qrtr.Open()
	if err != nil {
		return []string{"0"} // trying it will say what is wrong
	}
	defer socket.Close()
	servers, _ := socket.Lookup(uint32(qmux.NAS))
	for _, s := range servers {
		nodes = append(nodes, strconv.Itoa(int(s.Node)))
	}
	return slices.Compact(nodes)
}

// managers are the programs that hold modem ports for long, and the kinds that they hold.
var managers = map[string]string{
	"ModemManager": "qmi at", "ofonod": "qmi at", "qmi-proxy": "qmi", "quectel-CM": "qmi", "quectel-qmi-pro": "qmi",
	"uqmi": "qmi", "uqmid": "qmi", "qmicli": "qmi", "pppd": "at", "gpsd": "at", "minicom": "at", "picocom": "at",
}

// Busy reports another program that has a device open. Without the
// right to look into one that is known to use modems, it assumes so.
func (h Host) Busy(kind, path string) error {
	device, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil //nolint:nilerr // opening it will say what is wrong
	}
	for _, process := range h.glob("/proc/[0-9]*") {
		if filepath.Base(process) == strconv.Itoa(os.Getpid()) {
			continue
		}
		fds, err := os.ReadDir(process + "/fd")
		hidden := os.IsPermission(err)
		for _, fd := range fds {
			target, err := os.Readlink(process + "/fd/" + fd.Name())
			hidden = os.IsPermission(err)
			if hidden {
				break
			} else if target == device {
				return fmt.Errorf("%s is in use by %s (process %s)", path, read(process, "comm"), filepath.Base(process))
			}
		}
		// ModemManager marks its AT ports as exclusive, which opening them shows.
		if hidden {
			if name := read(process, "comm"); strings.Contains(managers[name], kind) && (name != "ModemManager" || kind != "at") {
				return fmt.Errorf("%s may be in use by %s; name the source to use it all the same", path, name)
			}
		}
	}
	return nil
}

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
