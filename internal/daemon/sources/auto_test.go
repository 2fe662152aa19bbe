package sources

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/daemon/state"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/testkit/fakehost"
	"github.com/sib9timed/sib9timed/internal/testkit/feedtest"
	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
	"github.com/sib9timed/sib9timed/source"
)

func TestAutoStaysWithTheBestEndpoint(t *testing.T) {
	for want, endpoints := range map[string][]Endpoint{
		"sib9": {{"qmi", "busy"}, {"qmi", "nitz"}, {"at", "sib9"}, {"at", "mute"}},
		"nitz": {{"qmi", "mute"}, {"at", "nitz"}, {"at", "busy"}},
	} {
		synctest.Test(t, func(t *testing.T) {
			var mu sync.Mutex
			var open Endpoint
			a := Auto{
				Endpoints: func() ([]Endpoint, error) { return slices.Clone(endpoints), nil },
				Changed:   func() time.Time { return time.Time{} },
				Modems:    func() int { return 1 },
				Quality: func(source.Raw) Quality {
					mu.Lock()
					defer mu.Unlock()
					return map[string]Quality{"sib9": Broadcast, "nitz": Coarse}[open.Where]
				},
				Open: func(e Endpoint) source.Feed {
					return func(ctx context.Context, sink source.Sink) error {
						mu.Lock()
						open = e
						mu.Unlock()
						if e.Where == "busy" {
							return errors.New("in use")
						}
						source.Tell(sink, source.Link{})
						<-ctx.Done()
						return ctx.Err()
					}
				},
			}
			b := feedtest.New(pipeline.Config{})
			b.Keep(t, a.Feed)
			time.Sleep(90 * time.Minute)
			if _, from := b.Snapshot(); from.Via != "at:"+want || len(b.Records()) != map[string]int{"sib9": 2, "nitz": 3}[want] {
				t.Errorf("want %s after %v", want, b.Records())
			}
		})
	}
}

func TestOnlyModemPortsAreFound(t *testing.T) {
	for kind, more := range map[string]string{"qmi": "/proc/x=", "qmi-proxy": "/proc/self/net/unix=0: 2 0 10000 1 01 9 @qmi-proxy"} {
		h := discover.Host(fakehost.New(t, fakehost.Gateway(more)...))
		got := strings.ReplaceAll(fmt.Sprint(Find(h.Survey())), string(h), "")
		if want := "[" + kind + ":/dev/cdc-wdm0 diag:/dev/ttyUSB0 at:/dev/wwan1at0 at:/dev/ttyUSB2]"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestLedgerVersion1(t *testing.T) {
	got, err := state.Load[[]Entry](state.Files{}, testenv.Data("qmi-clients-v1.json"), LedgerFormat)
	if want := "[{/dev/cdc-wdm0 0d2f5c1e-0000-4000-8000-000000000001+512 [{3 3} {5 3}]}]"; err != nil || fmt.Sprint(got) != want {
		t.Errorf("got %v, %v", got, err)
	}
}
