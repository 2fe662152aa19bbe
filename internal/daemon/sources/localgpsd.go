package sources

import (
	"context"
	"time"

	"github.com/sib9timed/sib9timed/internal/pause"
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
	for wait := firstGPSDPause; !g.wanted(); wait = min(2*wait, lastGPSDPause) {
		if !pause.For(ctx, wait) {
			return ctx.Err()
		}
	}
	return source.Costly(g.client(ctx, sink), nil)
}
