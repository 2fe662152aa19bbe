package source

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/internal/pause"
)

const (
	// The pause after any failure doubles from the first to the last.
	firstRetry = 500 * time.Millisecond
	lastRetry  = 4 * time.Second
	// Costly tries lie apart by one part in restShare of the time for which the feed has been
	// failing, up to longestRest. A short fault is thus never made much longer by waiting.
	restShare   = 8
	longestRest = 5 * time.Minute
	// recovered is how long a feed must run for its next failure to count as a new fault.
	recovered = 2 * time.Minute
)

// Keep runs feed again after every failure, until ctx ends. It backs off to 4 s, or further
// if the failure is Costly. Each failure reaches the sink as a Link.
func Keep(ctx context.Context, feed Feed, sink Sink) {
	failingSince := time.Now()
	for wait := firstRetry; ctx.Err() == nil; wait = min(2*wait, lastRetry) {
		began := time.Now()
		err := feed(ctx, sink)
		if err == nil || ctx.Err() != nil {
			return
		}
		Tell(sink, Link{Fault: err.Error()})
		if time.Since(began) > lastRetry {
			wait = firstRetry
		}
		if time.Since(began) > recovered {
			failingSince = time.Now()
		}
		pause.For(ctx, wait)
		if _, is := errors.AsType[*costly](err); is {
			due := began.Add(min(time.Since(failingSince)/restShare, longestRest))
			if awaitChange(ctx, err, due) {
				failingSince = time.Now()
			}
		}
	}
}

// Costly marks a failure that the modem or the host pays for each time, so that Keep backs
// off as far as five minutes. Meanwhile Keep calls changed, if it is not nil, every 4 s, and
// tries again as soon as that reports true. Costly returns nil if err is nil.
func Costly(err error, changed func() bool) error {
	if err == nil {
		return nil
	}
	return &costly{err, changed}
}

type costly struct {
	error
	changed func() bool
}

func (c *costly) Unwrap() error { return c.error }

// awaitChange reports whether the cause of a failure changed before the next try was due.
func awaitChange(ctx context.Context, err error, due time.Time) bool {
	for ctx.Err() == nil {
		if hasChanged(err) {
			return true
		}
		if time.Until(due) <= 0 {
			break
		}
		pause.For(ctx, min(time.Until(due), lastRetry))
	}
	return false
}

// hasChanged asks every Costly within err, since a feed may have failed in several ways.
func hasChanged(err error) bool {
	switch e := err.(type) { //nolint:errorlint // errors.As would stop at the first
	case *costly:
		return e.changed != nil && e.changed() || hasChanged(e.error)
	case interface{ Unwrap() []error }:
		return slices.ContainsFunc(e.Unwrap(), hasChanged)
	case interface{ Unwrap() error }:
		return hasChanged(e.Unwrap())
	}
	return false
}
