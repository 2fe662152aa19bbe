package sources

import (
	"bufio"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/internal/testkit/fakehost"
	"github.com/sib9timed/sib9timed/internal/testkit/feedtest"
	"github.com/sib9timed/sib9timed/source"
)

// gateway has a modem with a QMI port and an AT port that nobody is known to use. No /proc shows who opens them.
type gateway struct {
	*feedtest.Bench
	root string
}

func newGateway(t *testing.T) gateway {
	g := gateway{feedtest.New(pipeline.Config{}), fakehost.New(t, fakehost.Quectel()...)}
	modem := g.Modem(emulator.Config{})
	for name, serve := range map[string]func(context.Context, source.Port){"cdc-wdm0": modem.ServeQMI, "ttyUSB2": modem.ServeAT} {
		pty, err := port.OpenPty()
		if err != nil {
			t.Fatal(err)
		}
		go serve(t.Context(), pty)
		_ = os.Remove(g.dev(name))
		if err := os.Symlink(pty.Path, g.dev(name)); err != nil {
			t.Fatal(err)
		}
	}
	return g
}

func (g gateway) dev(name string) string { return g.root + "/dev/" + name }

func (g gateway) run(t *testing.T, e Endpoint, exclude ...string) {
	g.Keep(t, e.Open(Options{NoDiagnostic: true, Exclude: exclude, Host: discover.Host(g.root), Quality: func(source.Raw) Quality { return Broadcast }}))
}

func (g gateway) await(t *testing.T, what string, holds func(pipeline.Source) bool) {
	t.Helper()
	for began := time.Now(); ; time.Sleep(50 * time.Millisecond) {
		if len(g.Records()) == 0 {
			continue
		}
		if _, from := g.Snapshot(); holds(from) {
			return
		} else if time.Since(began) > 20*time.Second {
			t.Fatalf("waited in vain for %s: via %q, fault %q, problems %q", what, from.Via, from.Fault, from.Problems)
		}
	}
}

func (g gateway) awaitTime(t *testing.T, via string) {
	t.Helper()
	g.await(t, "time by "+via, func(s pipeline.Source) bool { return s.Via == via && s.Used > 0 })
}

func (g gateway) awaitProblem(t *testing.T, words string) {
	t.Helper()
	g.await(t, words, func(s pipeline.Source) bool { return strings.Contains(fmt.Sprint(s.Problems), words) })
}

// script does as a watchdog does: it takes the lock if it can, asks, and closes the port.
func script(path string, _ uint16) error {
	f, err := port.OpenAlone(path)
	if err != nil {
		return err
	}
	defer f.Close()
	if _, err := f.WriteString("AT+CGMI\r"); err != nil {
		return err
	}
	_ = f.SetReadDeadline(time.Now().Add(5 * time.Second))
	lines, answered := bufio.NewScanner(f), false
	for lines.Scan() && (!answered || lines.Text() != "OK") {
		answered = answered || strings.Contains(lines.Text(), "Quectel")
	}
	return lines.Err()
}

func TestAProgramThatNoFileNamesLosesNoReply(t *testing.T) {
	if testing.Short() {
		t.Skip("a thousand calls take a while")
	}
	t.Run("QMI", func(t *testing.T) {
		t.Parallel()
		g := newGateway(t)
		g.run(t, Endpoint{Kind: "auto"})
		g.awaitTime(t, "qmi:"+g.dev("cdc-wdm0"))
		g.visit(t, "cdc-wdm0", call)
		g.awaitTime(t, "at:"+g.dev("ttyUSB2"))
	})
	t.Run("AT", func(t *testing.T) {
		t.Parallel()
		g := newGateway(t)
		g.run(t, Endpoint{Kind: "auto"}, g.dev("cdc-*"))
		g.awaitTime(t, "at:"+g.dev("ttyUSB2"))
		g.visit(t, "ttyUSB2", script)
	})
}

func (g gateway) visit(t *testing.T, name string, ask func(path string, n uint16) error) {
	random := rand.New(rand.NewPCG(1, 2))
	for n := range uint16(1000) {
		time.Sleep(time.Duration(random.Int64N(int64(3 * time.Millisecond))))
		if err := ask(g.dev(name), n%255+1); err != nil {
			t.Fatalf("call %d: %v", n, err)
		}
	}
	g.awaitProblem(t, name+" is left alone while another program")
}

func TestAnotherProgramOnANamedPortIsReported(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.run(t, Endpoint{"at", g.dev("ttyUSB2")})
	g.awaitTime(t, "")
	other, err := port.Open(g.dev("ttyUSB2"))
	if err != nil {
		t.Fatal(err)
	}
	other.Close()
	g.awaitProblem(t, "another program opens "+g.dev("ttyUSB2"))
}

func TestAPortIsExcludedUnderAnyName(t *testing.T) {
	root := fakehost.New(t, "/dev/ttyUSB2=", "/dev/ttyUSB3=", "/dev/serial/by-id/modem-if02>/dev/ttyUSB2")
	for pattern, want := range map[string]bool{"/dev/ttyUSB2": true, "/dev/ttyUSB[23]": true, "/dev/serial/by-id/*-if02": true, "/dev/ttyUSB3": false} {
		if got := (Endpoint{"at", root + "/dev/ttyUSB2"}).Excluded([]string{root + pattern}); got != want {
			t.Errorf("%s: %v", pattern, got)
		}
	}
}

// A program that comes every five minutes drives us off three times, and then keeps us away.
func TestWeStayAwayLongerFromAProgramThatKeepsComingBack(t *testing.T) {
	const period = 5 * time.Minute
	var absence time.Duration
	last, drivenOff := time.Unix(0, 0), 0
	for range 100 {
		visits, now := port.Visits{Count: drivenOff, Last: last}, last.Add(period)
		if !keepsAway(visits, absence, now) {
			absence = nextAbsence(absence, period-absence)
			drivenOff++
		}
		last = now
	}
	if drivenOff != 3 || keepsAway(port.Visits{Count: 1, Last: last}, absence, last.Add(longestAbsence)) {
		t.Errorf("driven off %d times, and away for %v", drivenOff, absence)
	}
	if got := nextAbsence(longestAbsence, time.Hour); got != shortestAbsence {
		t.Errorf("an hourly visit keeps us away for %v", got)
	}
}
