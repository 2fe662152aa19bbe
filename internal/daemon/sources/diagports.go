package sources

import (
	"context"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/source"
)

// eagerEvery is short because a modem reads SIB9 only on entering a cell, which it does soon after starting.
const eagerEvery = time.Second

// diagPorts reads a diagnostic port in addition to the endpoint that auto has chosen.
type diagPorts struct {
	endpoints func() []Endpoint // those that are free now
	open      func(Endpoint) source.Feed
	changed   func() time.Time // when a device node last came or went

	feeds map[Endpoint]source.Feed // kept, because a feed remembers which logs are its own
}

func newDiagPorts(o Options) *diagPorts {
	return &diagPorts{
		endpoints: func() []Endpoint {
			return o.usable(slices.DeleteFunc(Find(o.watcher.Survey()), func(e Endpoint) bool { return !e.Supplementary() }))
		},
		open:    func(e Endpoint) source.Feed { return e.Open(o) },
		changed: o.Host.DevicesChanged,
	}
}

// feed waits for free ports, and runs each until it fails, so that one which is locked hides no other.
func (d *diagPorts) feed(ctx context.Context, sink source.Sink) error {
	endpoints := d.await(ctx)
	changed := changes(d.changed, func() bool { return !slices.Equal(d.endpoints(), endpoints) })
	var failed faults
	for _, e := range endpoints {
		if d.feeds == nil || len(d.feeds) >= maxEndpoints {
			d.feeds = map[Endpoint]source.Feed{}
		}
		if d.feeds[e] == nil {
			d.feeds[e] = d.open(e)
		}
		err := d.feeds[e](ctx, labelled{sink, e})
		if ctx.Err() != nil {
			break
		}
		failed = failed.with(e, err)
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return source.Costly(failed, changed)
}

// await returns the free ports once there is one, or nothing when ctx ends.
func (d *diagPorts) await(ctx context.Context) []Endpoint {
	ticker := time.NewTicker(eagerEvery)
	defer ticker.Stop()
	look := lookout{changed: d.changed, every: lookEvery, devices: d.changed(), stirred: time.Now()}
	for {
		if look.due() {
			if endpoints := d.endpoints(); len(endpoints) > 0 {
				return endpoints
			}
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}
