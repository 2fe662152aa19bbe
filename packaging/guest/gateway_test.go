package guest

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/control"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/host/hostclock"
	"github.com/sib9timed/sib9timed/internal/host/port"
)

// gateway is the guest and the modem that is plugged into it.
type gateway struct {
	ctx    context.Context
	leaps  *convert.LeapTable
	modem  *emulator.Modem
	unplug context.CancelFunc
}

func sh(t *testing.T, script string) string {
	t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Env = []string{"PATH=/usr/sbin:/usr/bin"}
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

func expect(t *testing.T, script, want string) {
	t.Helper()
	if got := sh(t, script); !strings.Contains(got, want) {
		t.Fatalf("%s gave %q, want %q", script, got, want)
	}
}

func eventually(t *testing.T, check func() error) {
	t.Helper()
	// Under emulation the delays are milliseconds, and the frequency can take minutes.
	const patience = 5 * time.Minute
	err := check()
	for began := time.Now(); err != nil && time.Since(began) < patience; err = check() {
		time.Sleep(300 * time.Millisecond)
	}
	must(t, err)
}

func (g *gateway) newNetwork(t *testing.T, start string) {
	// As over PCIe. Through the polls of USB a frequency takes most of an hour, which the simulated worlds cover.
	cfg := emulator.Config{PPM: 100, USBPoll: -1, Leaps: g.leaps, Quarters: 22, Vendor: "mediatek"}
	must(t, cfg.Start.UnmarshalText([]byte(start)))
	g.modem = emulator.New(cfg)
	if g.unplug != nil {
		g.unplug()
	}
}

func (g *gateway) plug(t *testing.T) {
	pty, err := port.OpenPty()
	must(t, err)
	sh(t, fmt.Sprintf("chgrp dialout %s; chmod 660 %[1]s; ln -sfn %[1]s /dev/modem", pty.Path))
	var ctx context.Context
	ctx, g.unplug = context.WithCancel(g.ctx)
	go g.modem.ServeQMI(ctx, pty)
}

func (g *gateway) configure(t *testing.T, sources ...string) {
	text := "[clock]\nleap_file = '/etc/leaps'\n[warnings]\nreceive = true\nhook = ['/bin/sh', '-c', 'cat /proc/self/status - >/var/lib/sib9timed/hooked']\n" +
		"[zone]\ntzif = '/var/lib/sib9timed/localtime'\nstable_for = '1s'\n"
	for _, s := range sources {
		text += "[[source]]\nfrom = '" + s + "'\n"
	}
	must(t, os.WriteFile(config.DefaultPath, []byte(text), 0o644))
	sh(t, "systemctl reload sib9timed")
}

// await returns the first status that passes.
func (g *gateway) await(t *testing.T, what string, passes func(*status.Status) bool) (s status.Status) {
	t.Helper()
	eventually(t, func() (err error) {
		if s, err = control.Ask[status.Status](g.ctx, config.DefaultControl, "status"); err == nil && !passes(&s) {
			var text strings.Builder
			s.Print(&text)
			return fmt.Errorf("waiting for %s:\n%s", what, &text)
		}
		return err
	})
	return s
}

// wrong returns the true error of the system clock.
func (g *gateway) wrong() time.Duration {
	raw, system := hostclock.System()
	return system.Sub(g.leaps.UTC(g.modem.TAIAt(raw)))
}

func kernel(t *testing.T) (tx unix.Timex, state int) {
	state, err := unix.Adjtimex(&tx) // without modes it only reads
	must(t, err)
	return tx, state
}

// synced waits for the system clock to be right, and then holds the daemon and
// the kernel to their bounds.
func (g *gateway) synced(t *testing.T, source string) {
	t.Helper()
	s := g.await(t, "the clock to follow "+source, func(s *status.Status) bool {
		tx, _ := kernel(t)
		return s.State == clock.Synced && !s.Unconfirmed && *s.Source == source && g.wrong().Abs() < 200*time.Millisecond && tx.Status&unix.STA_UNSYNC == 0
	})
	if wrong := s.UTC.Sub(g.leaps.UTC(g.modem.TAIAt(s.At))); wrong.Abs() > *s.Bound {
		t.Errorf("the estimate is %v out, past its bound of %v", wrong, *s.Bound)
	}
	tx, _ := kernel(t)
	limit := time.Duration(tx.Maxerror) * time.Microsecond
	t.Logf("system clock %v out, kernel's maximum error %v", g.wrong(), limit)
	if g.wrong().Abs() > limit || limit > 2*time.Second {
		t.Error("the kernel's maximum error is untrue")
	}
}

// gadget makes the guest a USB serial device to itself, so that the kernel's
// own driver for those ids binds to it. It returns the device's end of the line.
func gadget(t *testing.T, name string, controller int, vendor, product string, ports int) *os.File {
	sh(t, fmt.Sprintf(`modprobe dummy_hcd num=2; modprobe libcomposite
		mountpoint -q /sys/kernel/config || mount -t configfs none /sys/kernel/config
		mkdir /sys/kernel/config/usb_gadget/%[1]s; cd /sys/kernel/config/usb_gadget/%[1]s
		echo 0x%s >idVendor; echo 0x%s >idProduct; echo 0x0600 >bcdDevice; mkdir configs/c.1
		for i in $(seq %d); do mkdir functions/gser.%[1]s$i; ln -s functions/gser.%[1]s$i configs/c.1; done
		echo dummy_udc.%[5]d >UDC`, name, vendor, product, ports, controller))
	device, err := port.Open("/dev/ttyGS" + sh(t, fmt.Sprintf("cat /sys/kernel/config/usb_gadget/%[1]s/functions/gser.%[1]s%d/port_num", name, ports)))
	must(t, err)
	t.Cleanup(func() { // the kernel has only four such ports
		device.Close()
		sh(t, "cd /sys/kernel/config/usb_gadget/"+name+"; echo >UDC || true; rm configs/c.1/gser.*; rmdir functions/*")
	})
	return device
}

func appears(t *testing.T, path string) {
	t.Helper()
	eventually(t, func() error {
		_, err := os.Stat(path)
		return err
	})
}
