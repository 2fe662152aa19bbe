package sources

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/testkit/feedtest"
	"github.com/sib9timed/sib9timed/source"
	"github.com/sib9timed/sib9timed/source/diag"
)

func TestALockedOrSilentPortHidesNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bench := feedtest.New(pipeline.Config{})
		modems := map[string]*emulator.Modem{
			"locked": bench.Modem(emulator.Config{Habits: []emulator.Habit{emulator.LockedLogs}}),
			"silent": bench.Modem(emulator.Config{}),
			"free":   bench.Modem(emulator.Config{}),
		}
		modems["silent"].SetFault(emulator.Silent)
		b := diagPorts{
			endpoints: func() []Endpoint { return []Endpoint{{"diag", "locked"}, {"diag", "silent"}, {"diag", "free"}} },
			open: func(e Endpoint) source.Feed {
				return diag.Stream(feedtest.Connect(modems[e.Where].ServeDIAG), diag.Options{})
			},
			changed: func() time.Time { return time.Time{} },
		}
		bench.Keep(t, b.feed)
		time.Sleep(5 * time.Second)
		if _, from := bench.Snapshot(); from.Via != "diag:free" || !modems["free"].Stats().Logging {
			t.Errorf("via %q, with the fault %q", from.Via, from.Fault)
		}
	})
}

func TestAPortIsTakenAsSoonAsItIsFreeYetIdlingIsCheap(t *testing.T) {
	// The modem is there at our start, or is plugged in later. ModemManager takes a while over it.
	for _, plugged := range []time.Duration{0, time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			free := plugged + 31500*time.Millisecond
			var surveys atomic.Int64
			b := diagPorts{
				endpoints: func() []Endpoint {
					surveys.Add(1)
					if time.Since(began) < free {
						return nil
					}
					return []Endpoint{{"diag", "port"}}
				},
				changed: func() time.Time { return began.Add(time.Since(began).Truncate(time.Hour)) },
			}
			endpoints := b.await(context.Background())
			if late := time.Since(began) - free; len(endpoints) != 1 || late > time.Second || surveys.Load() > 310 {
				t.Errorf("found %v late by %v, after %d surveys", endpoints, late, surveys.Load())
			}
		})
	}
}
