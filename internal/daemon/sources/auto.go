package sources

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/internal/pause"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/source"
)

// Quality is how good the time is that an endpoint has given lately.
type Quality int

// The qualities.
const (
	Nothing Quality = iota
	Coarse          // NITZ
	Broadcast
)

const (
	// patience is how long an endpoint has to show what it can do, and a modem to find service again.
	patience = 45 * time.Second
	// While no endpoint gives time, they are tried again after a stay that grows, since changing
	// endpoints has the modem hand out client ids, which we note on flash.
	firstStay   = 5 * time.Minute
	stayGrowth  = 4
	longestStay = 24 * time.Hour
	// longestRest limits a stay during which service or time could come unnoticed.
	longestRest  = time.Hour
	maxEndpoints = 64
	// remarkEvery is how often status learns which ports other programs keep us from.
	remarkEvery = 2 * time.Second
)

// Auto is the source that finds a modem by itself.
type Auto struct {
	Endpoints func() ([]Endpoint, error) // it fails if there is none
	Open      func(Endpoint) source.Feed
	// Quality reports the best that the source has delivered since an instant.
	Quality func(since source.Raw) Quality
	// Changed returns when a device node last came or went.
	Changed func() time.Time
	// Modems counts those that the last call of Endpoints saw, and Modem names that of an endpoint.
	Modems func() int
	Modem  func(Endpoint) string
	// Warnings says that a port is worth holding even if it gives no time.
	Warnings bool

	endpoints []Endpoint               // among which it is choosing
	feeds     map[Endpoint]source.Feed // kept, because a feed remembers its client ids
	ratings   map[Endpoint]rating      // of the endpoints that have been tried
	deaf      map[Endpoint]bool        // those of them that get no warnings
	proven    Endpoint                 // it has given broadcast time, so it is tried first
}

// rating is the Quality of an endpoint, or outOfService.
type rating = Quality

const outOfService rating = Nothing - 1

func openAuto(_ string, o Options) source.Feed {
	o.Found = true
	o.watcher, o.neighbours = &discover.Watcher{Host: o.Host}, cmp.Or(o.Neighbours, &Neighbours{})
	a := &Auto{Quality: o.Quality, Changed: o.Host.DevicesChanged, Warnings: len(o.Warnings) > 0, Open: func(e Endpoint) source.Feed { return e.Open(o) }}
	var latest *discover.Survey
	var portless atomic.Bool
	a.Modems = func() int { return latest.Modems() }
	a.Modem = func(e Endpoint) string {
		p, _ := latest.Port(e.Where)
		return cmp.Or(p.Modem(), e.String())
	}
	a.Endpoints = func() ([]Endpoint, error) {
		latest = o.watcher.Survey()
		found := slices.DeleteFunc(Find(latest), Endpoint.Supplementary)
		endpoints := o.usable(slices.Clone(found))
		portless.Store(len(endpoints) == 0)
		if len(endpoints) > 0 {
			return endpoints, nil
		} else if len(found) == 0 {
			return nil, Nowhere(latest)
		}
		return nil, errors.New("each free port is excluded, or another program keeps opening it")
	}
	diag := newDiagPorts(o)
	return func(ctx context.Context, sink source.Sink) error {
		defer o.watcher.Close()
		if o.Neighbours == nil {
			defer o.neighbours.Close()
		}
		noting := &remarks{Sink: sink}
		var running sync.WaitGroup
		if !o.NoDiagnostic {
			running.Go(func() { source.Keep(ctx, diag.feed, subsource{sink, "diag"}) })
		}
		running.Go(func() { source.Keep(ctx, newLocalGPSD(o).feed, subsource{sink, "gpsd"}) })
		running.Go(func() {
			for pause.For(ctx, remarkEvery) {
				problems := o.neighbours.problems(o.Exclude)
				if a.Warnings && portless.Load() {
					problems = append(problems, pws.MayNotArrive+"no port of the modem is ours to use")
				}
				noting.set(problems)
			}
		})
		source.Keep(ctx, a.Feed, noting)
		running.Wait()
		return ctx.Err()
	}
}

// usable leaves out the endpoints whose ports are excluded, or in use by others.
func (o Options) usable(endpoints []Endpoint) []Endpoint {
	return slices.DeleteFunc(endpoints, func(e Endpoint) bool { return e.Excluded(o.Exclude) || o.neighbours.avoids(e) })
}

// subsource makes records those of a source of their own, within this one.
type subsource struct {
	source.Sink
	name string
}

func (s subsource) Put(r source.Record) {
	r.Source = s.name
	s.Sink.Put(r)
}

// Feed tries each endpoint once, up to the first that gives broadcast time, and stays with the best.
func (a *Auto) Feed(ctx context.Context, sink source.Sink) (err error) {
	a.ratings, a.deaf = map[Endpoint]rating{}, map[Endpoint]bool{}
	for {
		changed := changes(a.Changed, func() bool {
			now, _ := a.Endpoints()
			return !slices.Equal(now, a.endpoints)
		})
		a.endpoints, err = a.Endpoints()
		if err == nil {
			err = a.search(ctx, sink)
		}
		if errors.Is(err, port.ErrTaken) && ctx.Err() == nil {
			source.Tell(sink, source.Link{Fault: err.Error()})
		} else if !errors.Is(err, errNewEndpoint) {
			return source.Costly(err, changed)
		}
	}
}

// search stays with the best endpoint until that fails or its modem loses service.
func (a *Auto) search(ctx context.Context, sink source.Sink) error {
	for stay := time.Duration(0); ; {
		best, err := a.compare(ctx, sink)
		if err != nil {
			return err
		}
		stay = min(max(stayGrowth*stay, firstStay), longestStay)
		again := func(e Endpoint, r rating) bool { return r <= Nothing && e != best } // to be tried after the stay
		switch rated := a.ratings[best]; {
		case rated > Nothing:
			stay, err = 0, a.try(ctx, best, unlimited, sink)
		case rated == outOfService:
			err = a.try(ctx, best, min(stay, longestRest), sink)
		case !a.Warnings && best.holdsPort():
			again = func(e Endpoint, r rating) bool { return r == outOfService || e == best }
			err = a.rest(ctx, best, min(stay, longestRest), sink)
		case len(a.endpoints) == 1:
			err = a.try(ctx, best, unlimited, sink)
		default:
			err = a.try(ctx, best, stay, sink)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", best, err)
		}
		maps.DeleteFunc(a.ratings, again)
	}
}

// compare tries the endpoints that have no rating, and returns the best of all.
func (a *Auto) compare(ctx context.Context, sink source.Sink) (best Endpoint, err error) {
	endpoints := slices.Clone(a.endpoints)
	if i := slices.Index(endpoints, a.proven); i > 0 {
		endpoints[0], endpoints[i] = endpoints[i], endpoints[0]
	}
	var failed faults
	for _, e := range endpoints {
		if _, rated := a.ratings[e]; !rated {
			err := a.try(ctx, e, patience, sink)
			if err != nil && (a.ratings[e] == Broadcast || ctx.Err() != nil || errors.Is(err, errNewEndpoint)) {
				return best, fmt.Errorf("%s: %w", e, err)
			} else if err != nil {
				failed = failed.with(e, err)
				delete(a.ratings, e)
				continue
			}
		}
		if best == (Endpoint{}) || a.ratings[e] > a.ratings[best] || a.ratings[e] == a.ratings[best] && a.deaf[best] && !a.deaf[e] {
			best = e
		}
		if a.ratings[best] == Broadcast {
			break
		}
	}
	if best == (Endpoint{}) {
		return best, failed
	}
	return best, nil
}
