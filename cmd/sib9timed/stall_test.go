package main

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/beevik/ntp"
	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/daemon/control"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
)

func freePort(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer l.Close()
	return fmt.Sprint(l.Addr().(*net.TCPAddr).Port)
}

func TestAFullLogStopsNothing(t *testing.T) {
	t.Parallel()
	unread, log, err := os.Pipe()
	must(t, err)
	defer unread.Close()
	size, err := unix.FcntlInt(log.Fd(), unix.F_SETPIPE_SZ, 4096)
	must(t, err)
	_, err = log.Write(make([]byte, size))
	must(t, err)
	s := newService(t, "")
	cmd := s.command("--source", "sim", "--log-level", "debug")
	cmd.Stderr = log
	must(t, cmd.Start())
	defer time.AfterFunc(2*time.Minute, func() { _ = cmd.Process.Kill() }).Stop()
	eventually(t, func() error {
		now, err := control.Ask[status.Status](t.Context(), s.path("control"), "status")
		if err == nil && now.State != clock.Synced {
			err = fmt.Errorf("%s", now.Line())
		}
		return err
	})
	must(t, cmd.Process.Signal(syscall.SIGTERM))
	must(t, cmd.Wait())
}

func TestAnAbsentAddressAndIdleScrapersStopNothing(t *testing.T) {
	t.Parallel()
	metrics := "127.0.0.1:" + freePort(t)
	now := newService(t, "").start("--source", "sim", "--listen", "192.0.2.77:12300", "--metrics", metrics).awaitState(clock.Synced)
	if !strings.Contains(now.Problems["NTP on 192.0.2.77:12300"], "tried again") {
		t.Errorf("%v", now.Problems)
	}
	var last net.Conn
	for range 100 {
		conn, err := net.Dial("tcp", metrics)
		must(t, err)
		defer conn.Close()
		last = conn
	}
	fmt.Fprint(last, "GET /metrics HTTP/1.0\r\n\r\n")
	if page, err := io.ReadAll(last); !strings.Contains(string(page), `sib9timed_method_jitter_seconds{source="sim"`) {
		t.Errorf("%s, %v", page, err)
	}
}

func TestOverNTPChronyKeepsOurBound(t *testing.T) {
	t.Parallel()
	chronyd := testenv.Program(t, "chronyd")
	s, port := newService(t, ""), freePort(t)
	now := s.start("--source", "sim", "--listen", "127.0.0.1:0").awaitState(clock.Synced)
	host, ours, _ := net.SplitHostPort(now.NTP.Listen[0])
	cmd := exec.CommandContext(t.Context(), chronyd, "-x", "-n", "-U", "-u", "root", "-f", "/dev/null", "port "+port, "bindaddress 127.0.0.1", "allow 127.0.0.1", "cmdport 0", "bindcmdaddress /",
		"pidfile "+s.path("pid"), "server "+host+" port "+ours+" minpoll -2 maxpoll -2")
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	eventually(t, func() error {
		r, err := ntp.Query("127.0.0.1:" + port)
		if err != nil {
			return err
		}
		if r.Validate() == nil && r.RootDistance < 25*time.Millisecond { // the least that pulse reports allow for
			t.Errorf("chrony states %v, where we state %v", r.RootDistance, *now.Bound)
		}
		return r.Validate()
	})
}
