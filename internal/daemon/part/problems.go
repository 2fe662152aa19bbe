package part

import (
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/sib9timed/sib9timed/internal/pause"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// sayEvery is how often the same kind of thing may be logged.
	sayEvery  = 10 * time.Minute
	mostKinds = 64

	// A retry waits twice as long as the last, within these limits.
	firstRetry = time.Second
	// Soon is the longest wait for something that costs next to nothing to try, and Seldom for the rest.
	Soon   = 2 * time.Second
	Seldom = 30 * time.Second
)

// Configuration is the subject of a reload's failure, which is logged every time.
const Configuration = "configuration"

// ErrNotYet makes Retry try again without reporting a problem.
var ErrNotYet = errors.New("not yet")

// Throttle limits how often each kind of thing is logged. The zero value is ready.
type Throttle struct{ last map[string]source.Raw }

// Allows reports whether this kind may be logged now, and notes it if so.
func (t *Throttle) Allows(kind string, now source.Raw) bool {
	if at, ok := t.last[kind]; ok && now.Sub(at) < sayEvery {
		return false
	}
	if t.last == nil || len(t.last) == mostKinds {
		t.last = map[string]source.Raw{}
	}
	t.last[kind] = now
	return true
}

// problems is what is wrong, by subject.
type problems struct {
	mu   sync.Mutex
	text map[string]string
	said Throttle
}

// Report raises the problem of a subject, or with nil clears it. A new problem is logged.
func (e *Env) Report(subject string, err error) {
	p := &e.problems
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil {
		delete(p.text, subject)
		return
	}
	if p.text == nil {
		p.text = map[string]string{}
	}
	text := err.Error()
	if text != p.text[subject] && (subject == Configuration || p.said.Allows(subject, e.Clocks.Raw())) {
		e.Log.Warn(subject + ": " + human.Escape(text))
	}
	p.text[subject] = text
}

// Problems returns a copy of those that stand.
func (e *Env) Problems() map[string]string {
	e.problems.mu.Lock()
	defer e.problems.mu.Unlock()
	all := map[string]string{}
	maps.Copy(all, e.problems.text)
	return all
}

// Retry tries until it works, and shows the last failure as a problem meanwhile.
// It reports false if the daemon stops first.
func (e *Env) Retry(subject string, longestWait time.Duration, try func() error) bool {
	for wait := firstRetry; ; wait = min(2*wait, longestWait) {
		switch err := try(); {
		case err == nil:
			e.Report(subject, nil)
			return true
		case !errors.Is(err, ErrNotYet):
			e.Report(subject, fmt.Errorf("%w; it is tried again", err))
		}
		if !pause.For(e.Context, wait) {
			return false
		}
	}
}

// KeepTrying tries once now, and if that fails goes on with Retry in the background.
func (e *Env) KeepTrying(subject string, longestWait time.Duration, try func() error) {
	first := try()
	if first == nil {
		return
	}
	e.Running.Go(func() {
		e.Retry(subject, longestWait, func() error {
			if err := first; err != nil {
				first = nil
				return err
			}
			return try()
		})
	})
}
