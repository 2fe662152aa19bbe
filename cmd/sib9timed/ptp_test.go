package main

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
)

func TestASecondPTP4LHearsOurState(t *testing.T) {
	t.Parallel()
	gateway, network := twoLinks(t)
	s := newService(t, "clock.holdover_limit = '20ms'\nclock.wander_ppm = 500\n[ptp]\nsocket = 'DIR/master'\ndomain = 24\n")
	ptp4l := func(where *exec.Cmd, name, device, role string) *exec.Cmd {
		cmd := within(t, where, exec.Command(testenv.Program(t, "ptp4l"), "-q", "-S", "-2", "-i", device, "--free_running=1", role,
			"--domainNumber=24", "--logAnnounceInterval=-2", "--announceReceiptTimeout=20", "--uds_address="+s.path(name)))
		background(t, cmd)
		return cmd
	}
	hears := func(texts ...string) {
		t.Helper()
		eventually(t, func() error {
			out := outside(t, testenv.Program(t, "pmc"), "-u", "-b", "0", "-d", "24", "-i", s.path("pmc"), "-s", s.path("slave"),
				"GET PARENT_DATA_SET", "GET TIME_PROPERTIES_DATA_SET").out
			out = strings.Join(strings.Fields(out), " ") + " "
			for _, text := range texts {
				if !strings.Contains(out, text+" ") {
					return fmt.Errorf("no %q in %s", text, out)
				}
			}
			return nil
		})
	}
	ptp4l(network, "slave", "far0", "--slaveOnly=1")
	s.start("--source", "qmi:"+s.path("modem")).await("a problem", func(now *status.Status) bool { return strings.Contains(now.Problems["PTP"], "running?") })
	master := ptp4l(gateway, "master", "lan0", "--masterOnly=1")
	hears("gm.ClockClass 248")

	connect := func() (unplug func()) {
		pty, unplug := plug(t, emulator.New(emulator.Config{Offset: 150 * time.Millisecond, USBPoll: -1}).ServeQMI)
		must(t, relink(pty, s.path("modem")))
		return unplug
	}
	// The accuracy is 250 ms, since the system clock is only observed. Stamps in software are UTC.
	locked := []string{"gm.ClockClass 6", "gm.ClockAccuracy 0x2e", "currentUtcOffset 37", "currentUtcOffsetValid 1", "ptpTimescale 0", "timeTraceable 1", "timeSource 0x30"}
	unplug := connect()
	hears(locked...)
	s.cli("status").want(t, 0, "announcing class 6 (locked), within 250 ms")
	must(t, os.Remove(s.path("modem")))
	unplug()
	hears("gm.ClockClass 7", "frequencyTraceable 0")
	hears("gm.ClockClass 248", "gm.ClockAccuracy 0xfe", "timeTraceable 0")

	must(t, master.Process.Kill())
	connect()
	s.awaitState(clock.Synced)
	ptp4l(gateway, "master", "lan0", "--masterOnly=1")
	hears(locked...)
	s.stop()
	hears("gm.ClockClass 248")
}
