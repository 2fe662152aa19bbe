package sources

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/pause"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// reviewEvery is how often auto looks at the endpoint that is running.
	reviewEvery = 5 * time.Second
	// newEndpointEvery is how often it looks for another endpoint meanwhile, if no device has come or gone.
	newEndpointEvery = time.Minute
	// unlimited is the limit of an endpoint that has no rival.
	unlimited = time.Duration(1<<63 - 1)
)

var (
	errTimeUp      = errors.New("the endpoint has had its time")
	errNoService   = errors.New("another modem may have service")
	errNewEndpoint = errors.New("another endpoint has appeared")
)

// try runs an endpoint until it fails, and rates it. It stops the endpoint without an error if it has
// given too little by limit, or if its modem has lost service and there is another.
func (a *Auto) try(ctx context.Context, e Endpoint, limit time.Duration, sink source.Sink) error {
	if a.feeds == nil || len(a.feeds) >= maxEndpoints {
		a.feeds = map[Endpoint]source.Feed{}
	}
	if a.feeds[e] == nil {
		a.feeds[e] = a.Open(e)
	}
	t := &trial{Auto: a, endpoint: e, began: sink.Now(), limit: limit}
	t.service = serviceWatch{Sink: sink, interpreter: interpret.Interpreter{Leaps: convert.BuiltinLeaps()}}
	running, stop := context.WithCancelCause(ctx)
	var reviewing sync.WaitGroup
	reviewing.Go(func() { stop(t.review(running)) })
	err := a.feeds[e](running, labelled{&t.service, e})
	stop(nil)
	reviewing.Wait()
	switch reason := context.Cause(running); {
	case errors.Is(reason, errNoService):
		t.rateModem(outOfService)
		return nil
	case errors.Is(reason, errNewEndpoint):
		t.rate()
		return reason
	case errors.Is(reason, errTimeUp):
		err = nil
	}
	t.rate()
	return err
}

// trial is one run of an endpoint.
type trial struct {
	*Auto
	endpoint Endpoint
	began    source.Raw
	limit    time.Duration
	service  serviceWatch

	served, unserved time.Duration // the second is without a break
}

// rate keeps the rating from before if the endpoint was cut short.
func (t *trial) rate() {
	quality := t.Quality(t.began)
	if quality == Broadcast {
		t.proven = t.endpoint
	}
	if quality == Broadcast || t.served >= patience {
		t.ratings[t.endpoint], t.deaf[t.endpoint] = quality, t.service.deaf.Load()
	}
}

func (t *trial) rateModem(r rating) {
	for _, e := range t.endpoints {
		if t.Modem(e) == t.Modem(t.endpoint) {
			t.ratings[e] = r
		}
	}
}

// review returns the reason to stop the endpoint, or nil once it has ended.
func (t *trial) review(ctx context.Context) error {
	look := lookout{changed: t.Changed, every: newEndpointEvery, devices: t.Changed(), looked: time.Now()}
	before, rated := t.ratings[t.endpoint]
	// A modem that had no service before is given its whole stay.
	mayWait := patience
	if before == outOfService {
		mayWait = t.limit
	}
	for pause.For(ctx, reviewEvery) {
		quality := t.Quality(t.began)
		if t.service.lost() {
			t.unserved += reviewEvery
		} else {
			t.served, t.unserved = t.served+reviewEvery, 0
		}
		if t.served >= patience {
			mayWait = patience
		}
		settled := quality == Broadcast || quality == Coarse && rated && before != outOfService
		switch {
		case (quality < Broadcast || t.unserved > 0) && look.due() && t.hasBetterEndpoint(quality):
			return errNewEndpoint
		case t.unserved >= mayWait && t.Modems() > 1: // with one modem, this endpoint shows when service returns
			return errNoService
		case t.served >= t.limit && !settled && (rated || len(t.endpoints) > 1 || quality == Nothing && !t.Warnings):
			return errTimeUp
		}
	}
	return nil
}

// hasBetterEndpoint reports whether one has appeared that has not been tried, or gave more than this.
func (a *Auto) hasBetterEndpoint(than Quality) bool {
	now, _ := a.Endpoints()
	return slices.ContainsFunc(now, func(e Endpoint) bool {
		r, rated := a.ratings[e]
		return !slices.Contains(a.endpoints, e) && (!rated || r > than)
	})
}

// rest holds no port for a while.
func (a *Auto) rest(ctx context.Context, e Endpoint, length time.Duration, sink source.Sink) error {
	source.Tell(sink, source.Link{Fault: fmt.Sprintf("the modem gives no time, so %s is left free for %v", e.Where, length)})
	look := lookout{changed: a.Changed, every: newEndpointEvery, devices: a.Changed(), looked: time.Now()}
	for ; length > 0 && pause.For(ctx, reviewEvery); length -= reviewEvery {
		if look.due() && (!look.stirred.IsZero() || a.hasBetterEndpoint(Nothing)) {
			clear(a.ratings)
			return errNewEndpoint
		}
	}
	return ctx.Err()
}

// serviceWatch follows what an endpoint's records say of the modem's service.
type serviceWatch struct {
	source.Sink
	mu          sync.Mutex
	interpreter interpret.Interpreter
	deaf        atomic.Bool // to warnings
}

func (s *serviceWatch) Put(r source.Record) {
	if problems, ok := r.Payload.(source.Problems); ok {
		s.deaf.Store(slices.ContainsFunc(problems, func(p string) bool { return strings.HasPrefix(p, pws.MayNotArrive) }))
	}
	s.mu.Lock()
	_, _ = s.interpreter.Read(r) // the pipeline reports a malformed record
	s.mu.Unlock()
	s.Sink.Put(r)
}

func (s *serviceWatch) lost() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.interpreter.Trouble() == interpret.NoService
}

// labelled says which endpoint a link is.
type labelled struct {
	source.Sink
	endpoint Endpoint
}

func (l labelled) Put(r source.Record) {
	if link, ok := r.Payload.(source.Link); ok {
		link.Via = l.endpoint.String()
		r.Payload = link
	}
	l.Sink.Put(r)
}

// faults are the failures of several endpoints. Unlike errors.Join, it puts them on one line.
type faults []error

func (f faults) with(e Endpoint, err error) faults { return append(f, fmt.Errorf("%s: %w", e, err)) }

func (f faults) Unwrap() []error { return f }

func (f faults) Error() string {
	var texts []string
	for _, err := range f {
		texts = append(texts, err.Error())
	}
	return strings.Join(texts, "; ")
}
