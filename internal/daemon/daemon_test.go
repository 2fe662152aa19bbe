package daemon

import (
	"bytes"
	"context"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/sources"
	"github.com/sib9timed/sib9timed/internal/daemon/state"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/source"
)

// rig is a daemon on Go's fake clock, with a host made of memory.
type rig struct {
	t *testing.T
	*Daemon
	host   *fakeHost
	modem  *emulator.Modem
	end    context.CancelFunc
	root   discover.Host // an empty folder
	opened []string      // the feeds
}

// fakeHost is the clocks, the disk and the log's reader.
type fakeHost struct {
	began     time.Time
	inherited clock.PPM

	mu      sync.Mutex
	slept   time.Duration
	kernel  *clock.Simulated
	actions []clock.Action
	files   map[string][]byte
	writes  int
	full    bool
	log     bytes.Buffer
}

func (h *fakeHost) with(f func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	f()
}

func (h *fakeHost) Raw() source.Raw { return source.Raw(time.Hour + time.Since(h.began)) }

func (h *fakeHost) Pair() (raw source.Raw, system time.Time) {
	h.with(func() { system = h.kernel.Read(h.Raw()).Time() })
	return h.Raw(), system
}

func (h *fakeHost) Slept() (slept time.Duration) {
	h.with(func() { slept = h.slept })
	return slept
}

func (h *fakeHost) Kernel() (clock.Kernel, error) { return h, nil }

func (h *fakeHost) Inherited() clock.PPM { return h.inherited }

func (h *fakeHost) Apply(a clock.Action) (err error) {
	h.with(func() {
		h.kernel.Read(h.Raw())
		h.actions = append(h.actions, a)
		err = h.kernel.Apply(a)
	})
	return err
}

func (h *fakeHost) lastAction() (a clock.Action) {
	h.with(func() { a = h.actions[len(h.actions)-1] })
	return a
}

func (h *fakeHost) Private() state.Disk { return h }

func (h *fakeHost) MakeFolder(string) error { return nil }

func (h *fakeHost) Read(path string) (content []byte, err error) {
	h.with(func() { content = h.files[path] })
	if content == nil {
		return nil, fs.ErrNotExist
	}
	return content, nil
}

func (h *fakeHost) Replace(path string, content []byte) (err error) {
	h.with(func() {
		if h.full {
			err = unix.ENOSPC
		} else {
			h.files[path] = content
			h.writes++
		}
	})
	return err
}

func (h *fakeHost) Write(line []byte) (int, error) {
	h.with(func() { h.log.Write(line) })
	return len(line), nil
}

func (h *fakeHost) logged(words string) (n int) {
	h.with(func() { n = strings.Count(h.log.String(), words) })
	return n
}

const oneModem = "source = ['qmi:right']\n"

func settings(text string) func() (*config.Config, error) {
	return func() (*config.Config, error) {
		cfg, err := config.Parse(strings.NewReader(text))
		if err != nil {
			return nil, err
		}
		cfg.NTP.Listen, cfg.Daemon.Control = []string{}, "" // a real socket would stop the fake clock
		return cfg, cfg.Resolve()
	}
}

// inRig runs a test on a host that has booted in 1970. Its source qmi:right is
// r.modem, and qmi:wrong is an hour ahead.
func inRig(t *testing.T, test func(r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		h := &fakeHost{began: time.Now(), files: map[string][]byte{}}
		h.kernel = clock.NewSimulated(h.Raw(), 0)
		r := &rig{t: t, host: h, root: discover.Host(t.TempDir())}
		r.modem = emulator.New(emulator.Config{Raw: h.Raw, Start: 1_800_000_000e9, PPM: 20, Delay: time.Millisecond, Quarters: 8})
		defer time.Sleep(time.Second) // for the emulator's last writes
		defer r.halt()
		test(r)
	})
}

func (r *rig) start(text string) {
	r.t.Helper()
	cfg, err := settings(text)()
	if err != nil {
		r.t.Fatal(err)
	}
	cfg.Inherit(filepath.Join(string(r.root), "inherited"))
	wrong := emulator.New(emulator.Config{Raw: r.host.Raw, Start: r.modem.UTC(), Offset: time.Hour})
	open := func(w sources.Endpoint, o sources.Options) source.Feed {
		if w.Where == "forged" {
			return r.forge
		}
		r.opened = append(r.opened, w.String())
		if w.Kind == "ntp" {
			return func(ctx context.Context, sink source.Sink) error {
				for ; ctx.Err() == nil && w.Where != "fallback.test"; time.Sleep(time.Second) {
					source.Tell(sink, source.NTP{UTC: r.modem.UTC(), RoundTrip: time.Millisecond, Stratum: 2})
				}
				return nil
			}
		}
		o.Emulator = map[string]*emulator.Modem{"right": r.modem, "wrong": wrong}[w.Where]
		return sources.Endpoint{Kind: "sim"}.Open(o)
	}
	ctx, end := context.WithCancel(r.t.Context())
	r.end = end
	log := hclog.New(&hclog.LoggerOptions{Output: r.host})
	if r.Daemon, err = Start(ctx, Options{Config: cfg, Log: log, Clocks: r.host, Disk: r.host, Open: open, Host: r.root}); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) halt() {
	if r.Daemon != nil {
		r.end()
		r.Wait()
	}
}

// after lets time pass, and fails unless the daemon is then in this state.
func (r *rig) after(d time.Duration, want clock.State) *status.Status {
	r.t.Helper()
	time.Sleep(d)
	s, err := r.Status(r.t.Context())
	if err != nil {
		r.t.Fatal(err)
	}
	if s.State != want {
		r.t.Fatalf("want %s, got %s", want, s.Line())
	}
	return s
}

func (r *rig) wantRightClock() {
	r.t.Helper()
	_, system := r.host.Pair()
	if wrong := system.Sub(r.modem.UTC().Time()); wrong.Abs() > min(r.host.lastAction().MaxError, 20*time.Millisecond) {
		r.t.Errorf("the system clock is %v out, after %+v", wrong, r.host.lastAction())
	}
}

func TestStepsOnceAndHoldsOver(t *testing.T) {
	inRig(t, func(r *rig) {
		r.start(oneModem)
		r.after(5*time.Minute, clock.Synced)
		r.wantRightClock()
		r.modem.SetFault(emulator.Silent)
		r.after(time.Minute, clock.Holdover)
		outages := r.host.logged("holdover")
		r.modem.SetFault(emulator.Healthy)
		if s := r.after(time.Minute, clock.Synced); s.Steps != 1 || outages != 1 {
			t.Errorf("%d steps, and the log\n%s", s.Steps, &r.host.log)
		}
	})
}

func TestObserveNeverTouchesTheKernel(t *testing.T) {
	inRig(t, func(r *rig) {
		r.start(oneModem + "clock.mode = 'observe'")
		r.after(time.Minute, clock.Synced)
		r.halt()
		if len(r.host.actions) > 0 {
			t.Errorf("got %+v", r.host.actions[0])
		}
	})
}

func TestStopEndsTheSlewAndKeepsTheFrequency(t *testing.T) {
	inRig(t, func(r *rig) {
		r.start(oneModem)
		r.after(2*time.Hour, clock.Synced)
		r.halt()
		saved, err := state.Load[state.Clock](r.host, r.env.View().Config.StatePath(state.ClockFile), state.ClockFormat)
		if err != nil || saved.FrequencyPPM == nil || math.Abs(*saved.FrequencyPPM+20) > 2 || saved.Resume != nil {
			t.Fatalf("saved %+v, %v", saved, err)
		}
		if rate := r.host.lastAction().Rate; math.Abs(float64(rate)-20) > 2 {
			t.Errorf("left running at %v ppm", rate)
		}
	})
}

func TestSuspendStartsAfresh(t *testing.T) {
	inRig(t, func(r *rig) {
		r.start(oneModem)
		r.after(time.Minute, clock.Synced)
		r.host.with(func() { r.host.slept = time.Hour })
		if s := r.after(0, clock.Unsynced); !strings.Contains(s.Cause, "suspended") || r.host.lastAction().Synced {
			t.Errorf("%s, after %+v", s.Cause, r.host.lastAction())
		}
		r.after(10*time.Second, clock.Synced)
	})
}

func TestReloadReplacesAWrongSource(t *testing.T) {
	inRig(t, func(r *rig) {
		r.start("source = ['qmi:wrong']")
		r.after(10*time.Minute, clock.Synced)
		r.Reload(settings(oneModem))
		if s := r.after(time.Minute, clock.Synced); len(s.Sources) != 1 || s.Steps != 2 {
			t.Errorf("%d steps, with %+v", s.Steps, s.Sources)
		}
		r.wantRightClock()
	})
}

func TestBadReloadChangesNothing(t *testing.T) {
	inRig(t, func(r *rig) {
		r.start(oneModem)
		r.after(time.Minute, clock.Synced)
		r.Reload(settings("sauce = 1"))
		if s := r.after(time.Minute, clock.Synced); !strings.Contains(s.Problems["configuration"], "keeping the old") {
			t.Errorf("got %v", s.Problems)
		}
	})
}

func TestFullDiskCostsNoTime(t *testing.T) {
	inRig(t, func(r *rig) {
		r.host.full = true
		r.start(oneModem)
		if s := r.after(time.Minute, clock.Synced); !strings.Contains(s.Problems["saved state"], "no space") {
			t.Errorf("got %v", s.Problems)
		}
		r.wantRightClock()
	})
}

func TestClockThatIsBehindMovesUpToTheLastGoodTime(t *testing.T) {
	inRig(t, func(r *rig) {
		r.start(oneModem)
		r.after(time.Minute, clock.Synced)
		r.halt()
		r.modem.SetFault(emulator.Silent)
		r.host.kernel = clock.NewSimulated(r.host.Raw(), 0)
		r.start(oneModem)
		s := r.after(0, clock.Unsynced)
		if behind := r.modem.UTC().Sub(s.System); behind < 0 || behind > 5*time.Second || r.host.lastAction().Synced {
			t.Errorf("%v behind, after %+v", behind, r.host.lastAction())
		}
	})
}

func TestFrameCountOutlivesARestart(t *testing.T) {
	inRig(t, func(r *rig) {
		r.modem.Firmware = emulator.Ordinary
		r.host.files["/proc/sys/kernel/random/boot_id"] = []byte("one boot")
		r.start(oneModem)
		r.after(time.Minute, clock.Synced)
		r.halt()
		time.Sleep(5 * time.Minute)
		r.start(oneModem) // the modem does not read the time again
		r.after(2*time.Minute, clock.Synced)
		r.wantRightClock()
		r.halt()
		r.host.files["/proc/sys/kernel/random/boot_id"] = []byte("another")
		r.start(oneModem)
		r.after(2*time.Minute, clock.Unsynced)
	})
}

func TestAZoneFileIsTriedAgainAndItsProblemEnds(t *testing.T) {
	inRig(t, func(r *rig) {
		const zone = "[zone]\nposix = '/TZ'\nstable_for = '1s'\n"
		for _, end := range []func(){func() { r.Reload(settings(oneModem)) }, func() { r.host.with(func() { r.host.full = false }) }} {
			r.host.with(func() { r.host.full = true })
			r.start(oneModem + zone)
			before := r.after(time.Minute, clock.Synced).Problems["zone file"]
			end()
			if after := r.after(time.Minute, clock.Synced).Problems["zone file"]; before == "" || after != "" {
				t.Errorf("%q, then %q", before, after)
			}
			r.halt()
		}
		if _, err := r.host.Read("/TZ"); err != nil {
			t.Error(err)
		}
	})
}

func TestSamplesOverTheStatedDelayAreWithheld(t *testing.T) {
	inRig(t, func(r *rig) {
		r.start(oneModem + "[clock]\nmode = 'observe'\n[refclock]\nsock = '/nonexistent'\nmax_bound = '5ms'\n")
		if s := r.after(time.Minute, clock.Synced); s.Problems["refclock"] == "" || s.Problems["SOCK feed"] != "" || r.host.logged("refid SIB9 delay 0.01") != 1 {
			t.Errorf("%v", s.Problems)
		}
	})
}

func TestAStepIsToldToTheClockHook(t *testing.T) {
	inRig(t, func(r *rig) {
		heard := t.TempDir() + "/heard"
		r.start(oneModem + "[clock]\nhook = ['/bin/sh', '-c', 'cat >>" + heard + "']\n")
		r.after(time.Minute, clock.Synced)
		text, _ := os.ReadFile(heard)
		if lines := strings.Split(string(text), "\n"); len(lines) != 3 || !strings.Contains(lines[0], `"previous_state":"unsynced"`) || !strings.Contains(lines[1], `"step_ns":17`) {
			t.Errorf("%s", text)
		}
	})
}

func TestOnlyVouchedTimeJudgesCertificates(t *testing.T) {
	inRig(t, func(r *rig) {
		r.start("source = ['ntp:forged']")
		earliest := r.feeds.notBefore()
		r.after(time.Minute, clock.Synced)
		r.halt()
		r.start(oneModem)
		if got := r.feeds.notBefore(); !got.Equal(earliest) {
			t.Errorf("a plain server has moved it to %v", got)
		}
		time.Sleep(2 * time.Hour) // the cell is before the forged last good time
		r.after(time.Minute, clock.Synced)
		r.halt()
		r.start("source = ['ntp:forged']")
		if got := r.modem.UTC().Time().Sub(r.feeds.notBefore()); got < 0 || got > time.Minute {
			t.Errorf("it is %v before the cell's time", got)
		}
	})
}

// forge is a plain server that is two years ahead.
func (r *rig) forge(ctx context.Context, sink source.Sink) error {
	for ctx.Err() == nil {
		source.Tell(sink, source.NTP{UTC: r.modem.UTC().Add(2 * 365 * 24 * time.Hour), RoundTrip: time.Millisecond, Stratum: 1})
		time.Sleep(time.Second)
	}
	return nil
}
