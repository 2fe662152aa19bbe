package daemon

import (
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/host/hostclock"
	"github.com/sib9timed/sib9timed/internal/lab/input"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/source"
	"github.com/sib9timed/sib9timed/source/at"
	"github.com/sib9timed/sib9timed/source/gsmtap"
	"github.com/sib9timed/sib9timed/source/ntp"
	"github.com/sib9timed/sib9timed/source/pps"
	"github.com/sib9timed/sib9timed/source/qmi"
	"github.com/sib9timed/sib9timed/source/replay"
)

// feed is one running source, and its sink.
type feed struct {
	name    string
	setup   string // all that would need it to be opened again
	ctx     context.Context
	stop    context.CancelFunc
	done    chan struct{}
	records chan<- source.Record
	// When it last gave a sample of each quality.
	coarse, broadcast atomic.Int64
}

func (f *feed) Now() source.Raw { return hostclock.Raw() }

func (f *feed) Put(r source.Record) {
	if r.Source != "" { // a recording's own source
		r.Source = "#" + r.Source
	}
	r.Source = f.name + r.Source
	select {
	case f.records <- r:
	case <-f.ctx.Done():
	}
}

func (f *feed) delivered(kind source.Kind, at source.Raw) {
	if kind == source.KindNITZ {
		f.coarse.Store(int64(at))
	} else {
		f.broadcast.Store(int64(at))
	}
}

func (f *feed) quality(since source.Raw) discover.Quality {
	switch {
	case f.broadcast.Load() > int64(since):
		return discover.Broadcast
	case f.coarse.Load() > int64(since):
		return discover.Coarse
	}
	return discover.Nothing
}

// startFeeds makes the running feeds those of the configuration, and leaves
// alone the ones that are unchanged.
func (d *Daemon) startFeeds() {
	var warnings [][2]uint16
	if w := d.Config.Warnings; w.Receive {
		for _, r := range append([]pws.Range{pws.Standard}, w.Extra...) {
			warnings = append(warnings, [2]uint16{r.First, r.Last})
		}
	}
	setup := func(s config.Source) string {
		if s.Kind == "pps" || s.Kind == "ntp" || s.Kind == "replay" {
			return ""
		}
		return fmt.Sprint(s.Setup, s.Poll, s.Custom, warnings, d.Config.Has("pps"))
	}
	var ending []*feed
	for name, f := range d.feeds {
		if !slices.ContainsFunc(d.Config.Sources, func(s config.Source) bool { return s.Name == name && setup(s) == f.setup }) {
			f.stop()
			ending = append(ending, f)
			delete(d.feeds, name)
			if !slices.ContainsFunc(d.Config.Sources, func(s config.Source) bool { return s.Name == name }) {
				d.take(source.Record{At: hostclock.Raw(), Source: name, Payload: source.Link{Removed: true}})
			}
		}
	}
	for _, s := range d.Config.Sources {
		if d.feeds[s.Name] != nil {
			continue
		}
		f := &feed{name: s.Name, setup: setup(s), records: d.records, done: make(chan struct{})}
		f.ctx, f.stop = context.WithCancel(d.ctx)
		d.feeds[s.Name] = f
		run := d.newFeed(s, f, warnings)
		d.running.Go(func() {
			defer close(f.done)
			for _, old := range ending { // it may hold the same device
				<-old.done
			}
			source.Keep(f.ctx, run, f)
		})
	}
}

// Modem returns the feed for one way to a modem.
func Modem(w discover.Way, q qmi.Options, a at.Options) source.Feed {
	switch w.Kind {
	case "qmi":
		return qmi.Device(w.Where, q)
	case "at":
		return at.Device(w.Where, a)
	}
	q.Busy = nil
	if w.Kind == "qmi-proxy" { // these two are made for sharing
		return qmi.Proxy(w.Where, q)
	}
	node, _ := strconv.ParseUint(w.Where, 10, 32)
	return qmi.QRTR(uint32(node), q)
}

func (d *Daemon) newFeed(s config.Source, f *feed, warnings [][2]uint16) source.Feed {
	q := qmi.Options{Warnings: warnings}
	a := at.Options{Setup: s.Setup, Poll: s.Poll, Pattern: s.Custom, Warnings: warnings}
	if d.Config.Has("pps") {
		q.PulseLocked = func() bool {
			p := d.public.Load()
			return p.Kind == source.KindPulse && p.State == clock.Synced
		}
	}
	switch s.Kind {
	case "pps":
		return pps.Device(s.Where)
	case "gsmtap":
		return gsmtap.Listen(s.Where)
	case "ntp":
		return ntp.Server(s.Where)
	case "replay":
		return play(s.Where)
	case "sim":
		return d.simulate(q)
	case "auto":
		var host discover.Host
		return (&discover.Auto{Ways: host.Ways, Quality: f.quality, Open: func(w discover.Way) source.Feed {
			q.Busy = func() error { return host.Busy(w) }
			a.Busy = q.Busy
			return Modem(w, q, a)
		}}).Feed
	}
	return Modem(discover.Way{Kind: s.Kind, Where: s.Where}, q, a)
}

// play runs a file once. Starting again would send the time backwards.
func play(path string) source.Feed {
	return func(ctx context.Context, sink source.Sink) error {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		defer context.AfterFunc(ctx, func() { file.Close() })()
		records, _, err := input.Open(file, "")
		if err == nil {
			err = replay.Play(ctx, records, sink)
		}
		if err != nil && ctx.Err() == nil {
			source.Tell(sink, source.Link{Fault: err.Error()})
		}
		return nil
	}
}

func (d *Daemon) simulate(q qmi.Options) source.Feed {
	modem := d.Modem
	if modem == nil {
		modem = emulator.New(emulator.Config{Delay: time.Millisecond, Jitter: 300 * time.Microsecond})
	}
	return qmi.Stream(func() (source.Port, error) {
		host, device := net.Pipe()
		go modem.ServeQMI(context.Background(), device) // until the feed closes its end
		return host, nil
	}, q)
}
