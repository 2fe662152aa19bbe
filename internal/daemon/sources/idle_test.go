package sources

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/testkit/feedtest"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/source"
	"github.com/sib9timed/sib9timed/source/at"
	"github.com/sib9timed/sib9timed/source/qmi"
)

// countingLedger counts what would be written to flash.
type countingLedger struct{ stores atomic.Int64 }

func (l *countingLedger) Load() []qmi.ID { return nil }
func (l *countingLedger) Store([]qmi.ID) { l.stores.Add(1) }

// host stands in for the surveys of one modem's host.
type host struct {
	endpoints atomic.Pointer[[]Endpoint]
	changed   atomic.Int64
	surveys   atomic.Int64
}

// plug gives the host other endpoints, as a new device node does.
func (h *host) plug(endpoints ...Endpoint) {
	h.endpoints.Store(&endpoints)
	h.changed.Add(1)
}

func (h *host) auto(quality Quality, open func(Endpoint) source.Feed) *Auto {
	return &Auto{
		Open:     open,
		Quality:  func(source.Raw) Quality { return quality },
		Changed:  func() time.Time { return time.Unix(h.changed.Load(), 0) },
		Modems:   func() int { return 1 },
		Warnings: true,
		Endpoints: func() ([]Endpoint, error) {
			h.surveys.Add(1)
			if endpoints := *h.endpoints.Load(); len(endpoints) > 0 {
				return slices.Clone(endpoints), nil
			}
			return nil, errors.New("no modem")
		},
	}
}

// idleFeeds come up, say nothing more, and count how often they were started.
func idleFeeds(starts *atomic.Int64) func(Endpoint) source.Feed {
	return func(Endpoint) source.Feed {
		return func(ctx context.Context, sink source.Sink) error {
			starts.Add(1)
			source.Tell(sink, source.Link{})
			<-ctx.Done()
			return ctx.Err()
		}
	}
}

func TestAutoKeepsItsClientIDWhileThereIsNoService(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := feedtest.New(pipeline.Config{})
		modem := b.Modem(emulator.Config{})
		modem.SetFault(emulator.NoService)
		var h host
		var ledger countingLedger
		h.plug(Endpoint{"qmi", "port"}, Endpoint{"at", "port"})
		b.Keep(t, h.auto(Nothing, func(e Endpoint) source.Feed {
			if e.Kind == "at" {
				return at.Stream(feedtest.Connect(modem.ServeAT), at.Options{})
			}
			return qmi.Stream(feedtest.Connect(modem.ServeQMI), qmi.Options{Ledger: &ledger})
		}).Feed)
		time.Sleep(10 * time.Second)
		first := ledger.stores.Load()
		time.Sleep(2 * time.Hour)
		if n := ledger.stores.Load(); first == 0 || n != first {
			t.Errorf("the ids were stored %d times at the start, and %d in two hours", first, n)
		}
		modem.SetFault(emulator.Healthy)
		b.Watch(t, modem, 15*time.Second, clock.Synced)
	})
}

func TestAutoSeldomChangesBetweenEndpointsThatAreAlike(t *testing.T) {
	for _, quality := range []Quality{Nothing, Coarse} {
		for most, endpoints := range map[int64][]Endpoint{1: {{"qmi", "port"}}, 25: {{"qmi", "port"}, {"at", "port"}}} {
			synctest.Test(t, func(t *testing.T) {
				var h host
				var starts atomic.Int64
				h.plug(endpoints...)
				feedtest.New(pipeline.Config{}).Keep(t, h.auto(quality, idleFeeds(&starts)).Feed)
				time.Sleep(7 * 24 * time.Hour)
				if starts.Load() > most || quality == Coarse && starts.Load() > 3 {
					t.Errorf("%v of quality %d were started %d times in a week", endpoints, quality, starts.Load())
				}
			})
		}
	}
}

func TestAutoSurveysSeldomYetFindsANewModemAtOnce(t *testing.T) {
	for _, before := range [][]Endpoint{nil, {{"modemmanager", ""}}} {
		synctest.Test(t, func(t *testing.T) {
			var h host
			h.plug(before...)
			b := feedtest.New(pipeline.Config{})
			b.Keep(t, h.auto(Coarse, idleFeeds(new(atomic.Int64))).Feed)
			time.Sleep(24*time.Hour + time.Second)
			surveys := h.surveys.Load()
			h.plug(append([]Endpoint{{"qmi", "new"}}, before...)...)
			time.Sleep(5 * time.Second)
			if _, from := b.Snapshot(); from.Via != "qmi:new" || surveys > 4700 {
				t.Errorf("after %v: via %q, with %d surveys in a day", before, from.Via, surveys)
			}
		})
	}
}

func TestANamedPortThatFailsIsTriedSeldomUntilItIsReplugged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := t.TempDir() + "/modem"
		b := feedtest.New(pipeline.Config{})
		b.Keep(t, Endpoint{"qmi", path}.Open(Options{Host: "/nonexistent"}))
		time.Sleep(2 * time.Hour)
		tries := len(b.Records())
		if err := os.WriteFile(path, nil, 0o600); err != nil {
			t.Fatal(err)
		}
		time.Sleep(5 * time.Second)
		if _, from := b.Snapshot(); tries > 80 || !strings.Contains(from.Fault, "not a character device") {
			t.Errorf("after %d tries the fault is %q", tries, from.Fault)
		}
	})
}

func TestAutoLeavesAModemThatHasLostServiceForOneThatHasIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := feedtest.New(pipeline.Config{})
		modems := map[string]*emulator.Modem{"first": b.Modem(emulator.Config{}), "second": b.Modem(emulator.Config{})}
		var h host
		h.plug(Endpoint{"qmi", "first"}, Endpoint{"qmi", "second"}, Endpoint{"at", "first"})
		var starts atomic.Int64
		a := h.auto(Nothing, func(e Endpoint) source.Feed {
			return func(ctx context.Context, sink source.Sink) error {
				starts.Add(1)
				if e.Kind == "at" {
					return at.Stream(feedtest.Connect(modems[e.Where].ServeAT), at.Options{})(ctx, sink)
				}
				return qmi.Stream(feedtest.Connect(modems[e.Where].ServeQMI), qmi.Options{})(ctx, sink)
			}
		})
		a.Modems, a.Modem = func() int { return 2 }, func(e Endpoint) string { return e.Where }
		a.Quality = func(since source.Raw) Quality {
			if _, from := b.Snapshot(); from.LastUsed.Value > since {
				return Broadcast
			}
			return Nothing
		}
		b.Keep(t, a.Feed)
		for _, step := range []struct {
			first, second emulator.Fault
			wait          time.Duration
			want          string
		}{
			{emulator.Healthy, emulator.Healthy, time.Hour, "qmi:first"},
			{emulator.NoService, emulator.Healthy, 2 * time.Minute, "qmi:second"},
			{emulator.Healthy, emulator.Healthy, time.Hour, "qmi:second"},
			{emulator.Healthy, emulator.NoService, 2 * time.Minute, "qmi:first"},
			{emulator.NoService, emulator.NoService, 5 * time.Hour, ""},
			{emulator.NoService, emulator.Healthy, 65 * time.Minute, "qmi:second"},
		} {
			modems["first"].SetFault(step.first)
			modems["second"].SetFault(step.second)
			time.Sleep(step.wait)
			if now, from := b.Snapshot(); step.want != "" && (from.Via != step.want || now.State != clock.Synced) {
				t.Fatalf("%+v: %s via %q", step, now.State, from.Via)
			}
		}
		if starts.Load() > 40 {
			t.Errorf("%d starts", starts.Load())
		}
	})
}

func TestAPortThatGivesNothingIsMostlyLeftFree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var h host
		var held atomic.Int64
		h.plug(Endpoint{"at", "one"}, Endpoint{"at", "other"})
		a := h.auto(Nothing, func(Endpoint) source.Feed {
			return func(ctx context.Context, _ source.Sink) error {
				began := time.Now()
				<-ctx.Done()
				held.Add(int64(time.Since(began)))
				return ctx.Err()
			}
		})
		a.Warnings = false
		feedtest.New(pipeline.Config{}).Keep(t, a.Feed)
		time.Sleep(24 * time.Hour)
		if d := time.Duration(held.Load()); d < 15*time.Minute || d > 25*time.Minute {
			t.Errorf("a port was held for %v of a day", d)
		}
	})
}

func TestOfTwoEqualPortsAutoTakesTheOneThatGetsWarnings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var h host
		h.plug(Endpoint{"at", "deaf"}, Endpoint{"at", "hearing"})
		b := feedtest.New(pipeline.Config{})
		b.Keep(t, h.auto(Coarse, func(e Endpoint) source.Feed {
			return func(ctx context.Context, sink source.Sink) error {
				source.Tell(sink, source.Link{})
				if e.Where == "deaf" {
					source.Tell(sink, source.Problems{pws.MayNotArrive + "reports go elsewhere"})
				}
				<-ctx.Done()
				return ctx.Err()
			}
		}).Feed)
		time.Sleep(time.Hour)
		if _, from := b.Snapshot(); from.Via != "at:hearing" {
			t.Errorf("via %q", from.Via)
		}
	})
}
