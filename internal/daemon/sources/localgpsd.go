package sources

import (
	"context"
	"time"

	"github.com/sib9timed/sib9timed/source"
	"github.com/sib9timed/sib9timed/source/gpsd"
)

// Looking for gpsd reads the name of every process. So the pause between looks starts
// short, for a gpsd that boots beside us, and doubles.
const (
	firstGPSDPause = time.Second
	lastGPSDPause  = 2 * time.Minute
)

// localGPSD runs the gpsd of this host in addition to auto's other endpoints.
type localGPSD struct {
	wanted func() bool // it is running, and the configuration names no other
	client source.Feed
}

func newLocalGPSD(o Options) localGPSD {
	named := func() bool { return o.NamesGPSD != nil && o.NamesGPSD() }
	return localGPSD{wanted: func() bool { return !named() && o.Host.RunsGPSD() }, client: gpsd.Client("")}
}

// feed looks before every connection, since connecting to a gpsd that was stopped may start it again.
func (g localGPSD) feed(ctx context.Context, sink source.Sink) error {
	for pause := firstGPSDPause; !g.wanted(); pause = min(2*pause, lastGPSDPause) {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
	return source.Costly(g.client(ctx, sink), nil)
}
