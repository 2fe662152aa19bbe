package sources

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// listenFirst is how long a port is watched before we first open it. Our set-up keeps
	// it busy, so that is the worst moment for another program to come.
	listenFirst = time.Second
	// managerEvery is well within the time that ModemManager takes to start probing.
	managerEvery = 200 * time.Millisecond
	// surveyEvery finds an owner that has neither opened the port yet nor changed a configuration file.
	surveyEvery = 30 * time.Second
)

// guard stands between a feed and its port. It keeps the feed off a port that is not ours,
// and takes it off one that becomes another program's.
type guard struct {
	path       string
	use        discover.Use
	watcher    *discover.Watcher
	neighbours *Neighbours

	// These are of the run in progress.
	door    *port.Door
	known   int // visits before it
	verdict atomic.Pointer[error]
}

// yields holds for a named diagnostic port too, since that serves one program at a time.
func (g *guard) yields() bool {
	return !g.use.Proxied && (!g.use.Named || g.use.Protocol == discover.DIAG)
}

func (g *guard) forbidden() error { return g.watcher.Survey().Forbids(g.path, g.use) }

// open is the feed's only access to the port.
func (g *guard) open() (source.Port, error) {
	lock := g.use.Named && g.use.Protocol != discover.QMI
	switch {
	case g.door != nil:
		return g.door.Open(port.Manners{Yield: g.yields(), Lock: lock}, g.known)
	case lock:
		return port.OpenAlone(g.path)
	}
	return port.Open(g.path)
}

// busy returns why the feed has been told to stop, if that is because the port is another's.
func (g *guard) busy() error {
	if reason := g.verdict.Load(); reason != nil {
		return *reason
	}
	return nil
}

func (g *guard) around(feed source.Feed) source.Feed {
	return func(ctx context.Context, sink source.Sink) error {
		dormant := g.watcher.Host.ManagerDormant()
		if g.use.Proxied {
			if err := g.forbidden(); err != nil {
				return err
			}
			return feed(ctx, sink)
		}
		visited, err := g.approach(ctx)
		if err != nil {
			return err
		}
		began := time.Now()
		noting := &remarks{Sink: sink}
		stay, end := context.WithCancel(ctx)
		var watching sync.WaitGroup
		watching.Go(func() {
			if reason := g.watch(stay, visited, dormant, noting); reason != nil {
				g.verdict.Store(&reason)
				end()
			}
		})
		err = feed(stay, noting)
		end()
		watching.Wait()
		if err = cmp.Or(g.busy(), err); errors.Is(err, port.ErrTaken) {
			g.neighbours.drivenOff(g.path, time.Since(began))
			return g.taken()
		}
		return err
	}
}

func (g *guard) taken() error { return fmt.Errorf("%s is left alone: %w", g.path, port.ErrTaken) }

// approach returns once the port may be opened, with a channel that the next visit closes.
func (g *guard) approach(ctx context.Context) (visited <-chan struct{}, err error) {
	g.verdict.Store(nil)
	door, _, unwatched := g.neighbours.door(g.path)
	if g.door = door; door != nil && !g.use.Named && g.use.Protocol != discover.DIAG {
		select {
		case <-time.After(listenFirst - time.Since(door.Since)):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if err := g.forbidden(); err != nil {
		return nil, err
	}
	if door == nil && g.use.Named {
		return nil, nil
	} else if door == nil {
		return nil, unwatched
	}
	visits, visited := door.Visits()
	g.known = visits.Count
	if _, away, _ := g.neighbours.door(g.path); away && g.yields() {
		return nil, g.taken()
	}
	return visited, nil
}

// watch returns the reason to leave the port, or nil when ctx ends.
func (g *guard) watch(ctx context.Context, visited <-chan struct{}, managerDormant bool, noting *remarks) error {
	var manager <-chan time.Time
	if managerDormant {
		manager = time.Tick(managerEvery)
	}
	var configured <-chan struct{}
	if g.yields() {
		changed, stop := port.WatchFolders(g.watcher.Host.ConfigFolders())
		defer stop()
		configured = changed
	}
	for survey := time.Tick(surveyEvery); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-manager:
			if !g.watcher.Host.ManagerDormant() {
				return errors.New("ModemManager is starting")
			}
			continue
		case <-visited:
			if g.yields() {
				return port.ErrTaken
			}
			visited = nil // until the next survey
		case <-configured:
		case <-survey:
			if g.door != nil && !g.yields() {
				_, visited = g.door.Visits()
			}
		}
		if !g.yields() {
			noting.set(g.otherUser())
		} else if err := g.forbidden(); err != nil {
			return err
		}
	}
}

// otherUser is the problem of a named port that another program has used lately.
func (g *guard) otherUser() source.Problems {
	if g.door == nil {
		return nil
	}
	if visits, _ := g.door.Visits(); !keepsAway(visits, longestAbsence, time.Now()) {
		return nil
	}
	return source.Problems{"another program opens " + g.path + " too, so either may take the other's replies: name another port, or use auto"}
}
