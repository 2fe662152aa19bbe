package main

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
)

func outside(t testing.TB, name string, args ...string) result {
	t.Helper()
	return finish(t, exec.CommandContext(t.Context(), name, args...))
}

// within runs cmd in the network and IPC namespaces of another process.
func within(t *testing.T, other, cmd *exec.Cmd) *exec.Cmd {
	entered := exec.Command(testenv.Program(t, "nsenter"), append([]string{"-t", strconv.Itoa(other.Process.Pid), "-n", "-i", "--", cmd.Path}, cmd.Args[1:]...)...)
	entered.Env, entered.SysProcAttr = cmd.Env, cmd.SysProcAttr
	return entered
}

func isolated(t *testing.T, name string, args ...string) *exec.Cmd {
	testenv.Namespaces(t)
	cmd := exec.Command(testenv.Program(t, name), args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWIPC, Pdeathsig: syscall.SIGKILL}
	background(t, cmd)
	outside(t, "nsenter", "-t", strconv.Itoa(cmd.Process.Pid), "-n", testenv.Program(t, "ip"), "link", "set", "lo", "up").want(t, 0)
	return cmd
}

func TestQmicliTalksToTheEmulator(t *testing.T) {
	t.Parallel()
	qmicli := testenv.Program(t, "qmicli")
	s := newService(t, "")
	background(t, program("simulate", "--link", s.path("modem")))
	eventually(t, func() error {
		_, err := os.Stat(s.path("modem"))
		return err
	})
	for option, want := range map[string]string{
		"--nas-get-serving-system": "Registration state: 'registered'", "--get-service-version-info": "nas (1.25)",
		"--nas-get-cell-location-info": "4295626753", "--nas-get-system-info": "Status: 'available'",
	} {
		outside(t, qmicli, "-d", s.path("modem"), "--device-open-qmi", option).want(t, 0, want)
	}
}

func TestSharesTheModemThroughQmiProxy(t *testing.T) {
	t.Parallel()
	qmicli, modem := testenv.Program(t, "qmicli"), newModem()
	proxy := isolated(t, "qmi-proxy", "--no-exit")
	pty, _ := plug(t, modem.ServeQMI)
	s := newService(t, "")
	s.launch(within(t, proxy, s.command("--source", "qmi-proxy:"+pty))).awaitState(clock.Synced)
	for range 3 {
		finish(t, within(t, proxy, exec.Command(qmicli, "-p", "-d", pty, "--device-open-qmi", "--nas-get-serving-system"))).want(t, 0, "registered")
	}
	used := s.awaitState(clock.Synced).Sources[0].Used
	s.await("more samples", func(now *status.Status) bool { return now.Sources[0].Used > used })

	// A proxy passes no reset on, so the next poll has to find it out.
	modem.SetFault(emulator.Reset)
	s.await("a new client", func(*status.Status) bool { return modem.Stats().PulsePeriod != 0 })
	s.stop()
	if modem.Stats().Clients != 0 || modem.Stats().Syncs != 0 {
		t.Errorf("the modem was left with %+v", modem.Stats())
	}

	// The test binary's folder is closed to other users, but its descriptor is not.
	self, err := os.Open("/proc/self/exe")
	must(t, err)
	defer self.Close()
	probe := exec.Command(testenv.Program(t, "setpriv"), "--reuid=65534", "/proc/self/fd/3", "probe", "--for", "2s", "qmi-proxy:"+pty)
	probe.Env = program().Env
	probe = within(t, proxy, probe)
	probe.ExtraFiles = []*os.File{self}
	finish(t, probe).want(t, 1, "admits only root")
}

func TestChronySelectsOurFeeds(t *testing.T) {
	for name, c := range map[string][2]string{"SOCK": {"sock = 'DIR/sock'", "SOCK DIR/sock"}, "SHM": {"shm_unit = 2", "SHM 2"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newService(t, "[refclock]\n"+c[0])
			chronyd := isolated(t, "chronyd", "-x", "-n", "-u", "root", "-l", s.path("chrony.log"), "-f", "/dev/null", "port 0", "cmdport 0", "bindcmdaddress /",
				"pidfile "+s.path("pid"), "refclock "+strings.ReplaceAll(c[1], "DIR", s.dir)+" refid SIB9 poll 0 dpoll -1 filter 1")
			pty, _ := plug(t, newModem().ServeQMI)
			s.launch(within(t, chronyd, s.command("--source", "qmi:"+pty)))
			s.awaitText("chrony.log", "Selected source SIB9")
			s.awaitText("chrony.log", "wrong by")
			seconds, _ := strconv.ParseFloat(regexp.MustCompile(`wrong by (\S+)`).FindStringSubmatch(s.read("chrony.log"))[1], 64)
			if math.Abs(seconds-threeDays.Seconds()) > 0.1 {
				t.Errorf("chronyd found an offset of %f s", seconds)
			}
		})
	}
}

func TestSocketActivation(t *testing.T) {
	t.Parallel()
	conn := listenUDP(t)
	file, err := conn.File()
	must(t, err)
	defer file.Close()
	s := newService(t, "")
	daemon := s.command("--source", "sim")
	cmd := exec.Command("sh", append([]string{"-c", `LISTEN_PID=$$ LISTEN_FDS=1 exec "$@"`, "sh"}, daemon.Args...)...)
	cmd.Env = daemon.Env
	cmd.SysProcAttr = daemon.SysProcAttr
	cmd.ExtraFiles = []*os.File{file}
	if now := s.launch(cmd).awaitState(clock.Synced); fmt.Sprint(now.NTP.Listen) != "["+conn.LocalAddr().String()+"]" {
		t.Errorf("listening on %v", now.NTP.Listen)
	}
	cli(t, "query", conn.LocalAddr().String()).want(t, 0, "SIB9")
}

func ip(t *testing.T, where *exec.Cmd, format string, args ...any) {
	t.Helper()
	finish(t, within(t, where, exec.Command(testenv.Program(t, "ip"), strings.Fields(fmt.Sprintf(format, args...))...))).want(t, 0)
}

// twoLinks joins a gateway to a network by lan0, as subnet 0, and wwan0, as subnet 1.
func twoLinks(t *testing.T) (gateway, network *exec.Cmd) {
	gateway, network = isolated(t, "sleep", "300"), isolated(t, "sleep", "300")
	for i, name := range []string{"lan0", "wwan0"} {
		ip(t, gateway, "link add %s up type veth peer name far%d netns %d", name, i, network.Process.Pid)
		ip(t, network, "link set far%d up", i)
		ip(t, gateway, "address add 10.0.%d.1/24 dev %s", i, name)
		ip(t, network, "address add 10.0.%d.2/24 dev far%[1]d", i)
		ip(t, gateway, "address add 2001:db8:%d::1/64 dev %s nodad", i, name)
		ip(t, network, "address add 2001:db8:%d::2/64 dev far%[1]d nodad", i)
	}
	return gateway, network
}

func TestOnlyTheLANIsServed(t *testing.T) {
	t.Parallel()
	gateway, network := twoLinks(t)
	s := newService(t, "")
	s.launch(within(t, gateway, s.command("--source", "sim", "--listen", ":123"))).awaitState(clock.Synced)
	query := func(address string, args ...string) result {
		return finish(t, within(t, network, program(append([]string{"query", address}, args...)...)))
	}
	query("10.0.0.1").want(t, 0, "SIB9")
	query("[2001:db8::1]:123").want(t, 0, "SIB9")
	query("10.0.1.1", "--timeout", "1s").want(t, 1, "timeout")

	s.configure("ntp.serve_cellular = true")
	s.signal(syscall.SIGHUP)
	s.awaitText("log", "reloaded")
	query("10.0.1.1").want(t, 0, "SIB9")
	query("[2001:db8:1::1]:123", "--timeout", "1s").want(t, 1, "timeout")
	ip(t, network, "route add 2001:db8::1/128 dev far0 src 2001:db8:1::2")
	query("[2001:db8::1]:123", "--timeout", "1s").want(t, 1, "timeout")
	s.await("the denials", func(now *status.Status) bool { return now.NTP.Packets["denied"] == 3 })
}
