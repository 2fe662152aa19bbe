package main

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/daemon/alerts"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
)

func TestWarningsAreDeliveredOnceAndSurviveACrash(t *testing.T) {
	t.Parallel()
	modem := newModem()
	pty, _ := plug(t, modem.ServeQMI)
	// The hook hangs on a flood for as long as the file "hang" exists.
	s := newService(t, `[warnings]
		receive = true
		hook = ["/bin/sh", "-c", "read -r w; case $w in *Flood*) while [ -e DIR/hang ]; do sleep 0.1; done; kill -0 $PPID || exit;; esac; printf '%s\\n' \"$w\" >>DIR/hooked"]`)
	write(t, s.path("hang"), "")
	s.start("--source", "qmi:"+pty).awaitState(clock.Synced)
	followed, err := os.Create(s.path("followed"))
	must(t, err)
	defer followed.Close()
	follower := program("warnings", "--follow", "--control", s.path("control"))
	follower.Stdout = followed
	background(t, follower)

	modem.Warn(4371, "Flood")
	const hostile = "$(touch x) \x1b[2J\nRun"
	modem.Warn(4370, hostile)
	s.awaitText("followed", `$(touch x) \x1b[2J\nRun`)
	s.awaitText("hooked", "Run")
	s.awaitText("log", `national (identifier 4370`)
	s.awaitText("warnings.json", `"handed_over":true`)
	s.cli("status", "--prometheus").want(t, 0, `sib9timed_warnings_total{test="false"} 2`)
	if strings.Contains(s.read("log")+s.read("followed"), "\x1b") {
		t.Error("an escape character reached a person")
	}
	s.signal(unix.SIGKILL)
	_ = s.cmd.Wait()
	must(t, os.Remove(s.path("hang")))

	s.start("--source", "qmi:"+pty).awaitState(clock.Synced)
	modem.Repeat(4370, hostile)
	modem.Warn(4380, "Test")
	s.await("the last one", func(now *status.Status) bool { return now.Warnings.Tests == 1 })
	s.awaitText("hooked", "Test")
	got := lines[alerts.Alert](t, s.read("hooked"), "warning")
	if len(got) != 3 || *got[0].Text != hostile || *got[1].Text != "Flood" || !got[1].Again || !got[2].Test {
		t.Errorf("the hook got:\n%s", s.read("hooked"))
	}
	if listed := s.cli("warnings", "--json").want(t, 0).out; len(lines[alerts.Alert](t, listed, "warning")) != 3 {
		t.Errorf("listed:\n%s", listed)
	}
}
