package main

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/internal/daemon/status"
)

var replugs = flag.Int("replugs", 20, "how often modems are replugged, and the configuration reloaded")

type footprint struct{ descriptors, goroutines, anonymousKB int }

// afterReplugs returns what a daemon holds once it has been through n of them.
func afterReplugs(t *testing.T, n int) (f footprint) {
	const modems = 10
	config := func(round int) string {
		text := fmt.Sprintf("ntp.rate_burst = %d\n", 100+round)
		for i := range modems {
			text += fmt.Sprintf("[[source]]\nfrom = 'qmi:DIR/modem%d'\n", i)
		}
		return text
	}
	all := func(up bool) func(*status.Status) bool {
		return func(now *status.Status) bool {
			return len(now.Sources) == modems && !slices.ContainsFunc(now.Sources, func(s status.Source) bool { return s.Up != up })
		}
	}
	s := newService(t, config(0)).start()
	var unplugs []func()
	for round := range n / modems {
		for i, unplug := range unplugs {
			must(t, os.Remove(s.path(fmt.Sprint("modem", i))))
			unplug()
		}
		s.await("the modems to go", all(false))
		unplugs = nil
		for i := range modems {
			pty, unplug := plug(t, newModem().ServeQMI)
			must(t, os.Symlink(pty, s.path(fmt.Sprint("modem", i))))
			unplugs = append(unplugs, unplug)
			s.configure(config(round*modems + i))
			s.signal(unix.SIGHUP)
			time.Sleep(20 * time.Millisecond) // signals that overlap count as one
		}
		s.await("the modems to come", all(true))
	}
	proc := fmt.Sprintf("/proc/%d/", s.cmd.Process.Pid)
	open, err := os.ReadDir(proc + "fd")
	must(t, err)
	memory, err := os.ReadFile(proc + "status")
	must(t, err)
	f.anonymousKB, _ = strconv.Atoi(string(regexp.MustCompile(`RssAnon:\s*(\d+)`).FindSubmatch(memory)[1]))
	s.signal(unix.SIGQUIT) // which lists the goroutines
	_ = s.cmd.Wait()
	f.descriptors = len(open)
	f.goroutines = len(regexp.MustCompile(`(?m)^created by github.com/sib9timed`).FindAllString(s.read("log"), -1))
	return f
}

func TestReplugsAndReloadsLeaveNothingBehind(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for modems to be found again")
	}
	t.Parallel()
	early, late := afterReplugs(t, max(*replugs/5, 10)), afterReplugs(t, *replugs)
	t.Logf("early %+v, after %d %+v", early, *replugs, late)
	const inFlight = 2 // the last status request
	if early.goroutines == 0 || late.goroutines > early.goroutines+inFlight || late.descriptors > early.descriptors+inFlight {
		t.Error("something is left behind")
	}
}
