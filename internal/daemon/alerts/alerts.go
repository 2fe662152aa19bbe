// Package alerts hands public warnings to the journal, to followers and to a
// hook. None of them can hold up another, or the caller.
package alerts

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/events"
	"github.com/sib9timed/sib9timed/internal/daemon/state"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/source"
)

// The name of the file in the state directory, and of its format.
const (
	File   = "warnings.json"
	Format = "sib9timed-warnings"
)

const (
	// backlog is how many warnings a follower may leave unread.
	backlog = 64
	// maxHooks run at once. Up to pws.MaxRemembered more wait their turn.
	maxHooks = 32
	// redeliverFor is how long a warning that was cut short is still worth a siren.
	redeliverFor = time.Hour
)

// Alert is a warning as it is delivered.
type Alert struct {
	events.Warning
	// Again marks one that was cut short by a crash or a stop, and may have been acted on.
	Again bool `json:"redelivered,omitempty"`
}

// Entry is an Alert as it is stored.
type Entry struct {
	Alert
	HandedOver bool `json:"handed_over"`
	// Boot names the run of the raw clock in which it came.
	Boot string `json:"boot,omitempty"`

	waiting bool // for the time, to see whether it is too old
}

// Options set up a Dispatcher.
type Options struct {
	Disk state.Disk
	Path string // of the file; empty for none
	// Boot and Began are the run of the raw clock, and its reading now.
	Boot  string
	Began source.Raw
	// Journal is called for each warning, and Report with the outcome of each save and hook.
	Journal func(Alert)
	Report  func(subject string, err error)
}

// Dispatcher is safe for concurrent use.
type Dispatcher struct {
	Options
	ctx     context.Context
	running sync.WaitGroup
	slots   chan struct{}
	saving  sync.Mutex

	mu        sync.Mutex
	hook      Hook
	entries   []*Entry // oldest first
	busy      int
	dirty     bool
	followers map[chan Alert]bool
	counts    status.Warnings
}

// Open reads the file. What the last run did not hand over is delivered once more, if it
// is known to be recent: now if the host has not booted since, or else by Age.
func Open(ctx context.Context, o Options, hook Hook) *Dispatcher {
	d := &Dispatcher{Options: o, ctx: ctx, hook: hook, slots: make(chan struct{}, maxHooks), followers: map[chan Alert]bool{}}
	if o.Path == "" {
		return d
	}
	saved, err := state.Load[[]Entry](o.Disk, o.Path, Format)
	o.Report("saved warnings", err)
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, e := range saved[max(len(saved)-pws.MaxRemembered, 0):] {
		e.GeoJSON = e.Warning.Warning.GeoJSON()
		d.entries = append(d.entries, &e)
		e.HandedOver = e.HandedOver || e.Again
		e.waiting = !e.HandedOver
		if e.waiting && e.Boot == o.Boot && o.Boot != "" && o.Began.Sub(e.At) <= redeliverFor {
			d.redeliver(&e)
		}
	}
	return d
}

func (d *Dispatcher) redeliver(e *Entry) {
	e.waiting = false
	e.Again = true
	d.start(e)
}

// SetHook changes the hook for the warnings to come.
func (d *Dispatcher) SetHook(h Hook) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.hook = h
}

// Deliver returns at once.
func (d *Dispatcher) Deliver(w events.Warning) {
	e := &Entry{Alert: Alert{Warning: w}, Boot: d.Boot}
	d.mu.Lock()
	defer d.mu.Unlock()
	for f := range d.followers {
		select {
		case f <- e.Alert:
		default:
			delete(d.followers, f)
			close(f)
		}
	}
	if len(d.entries) == pws.MaxRemembered {
		i := max(slices.IndexFunc(d.entries, func(e *Entry) bool { return e.HandedOver }), 0)
		d.entries = slices.Delete(d.entries, i, i+1)
	}
	d.entries = append(d.entries, e)
	d.start(e)
}

func (d *Dispatcher) start(e *Entry) {
	if e.Test {
		d.counts.Tests++
	} else {
		d.counts.Real++
	}
	if d.busy == pws.MaxRemembered+maxHooks {
		d.counts.HookFailures++
		return
	}
	d.busy++
	d.save()
	alert, hook := e.Alert, d.hook
	d.running.Go(func() {
		var logged sync.WaitGroup
		logged.Go(func() { d.Journal(alert) })
		if alert.Again && d.Path != "" {
			d.write() // the hook may be what stops us
		}
		d.slots <- struct{}{}
		ran, err := hook.Run(d.ctx, alert)
		<-d.slots
		logged.Wait()
		if d.ctx.Err() == nil {
			d.Report("warning hook", err)
		}
		d.mu.Lock()
		defer d.mu.Unlock()
		d.busy, e.HandedOver = d.busy-1, ran
		if err != nil {
			d.counts.HookFailures++
		}
		d.save()
	})
}

// save schedules a write, unless one is waiting already. d must be locked.
func (d *Dispatcher) save() {
	if d.dirty || d.Path == "" {
		return
	}
	d.dirty = true
	d.running.Go(d.write)
}

func (d *Dispatcher) write() {
	d.saving.Lock()
	defer d.saving.Unlock()
	d.mu.Lock()
	list := make([]Entry, len(d.entries))
	for i, e := range d.entries {
		list[i] = *e
		list[i].GeoJSON = nil
	}
	d.dirty = false
	d.mu.Unlock()
	d.Report("saved warnings", state.Save(d.Disk, d.Path, Format, list))
}

// Age returns the warnings of earlier runs that are too old to be repeats, and drops them.
// One whose date is unknown counts from now. It also returns those that are too old to be
// delivered again: if the network still sends one, that is news.
func (d *Dispatcher) Age(now convert.UTC) (old []pws.Warning) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.entries = slices.DeleteFunc(d.entries, func(e *Entry) bool {
		switch {
		case !e.waiting:
		case e.Received != nil && now.Sub(*e.Received).Abs() <= redeliverFor:
			d.redeliver(e)
		default:
			e.waiting, e.HandedOver = false, true
			old = append(old, e.Warning.Warning)
			d.save()
		}
		if e.Received == nil {
			e.Received = &now
			d.save()
		} else if e.HandedOver && now.Sub(*e.Received) > pws.RepeatLife+time.Minute {
			old = append(old, e.Warning.Warning)
			return true
		}
		return false
	})
	return old
}

// Recent returns the last warnings, oldest first.
func (d *Dispatcher) Recent() []Alert {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.recent()
}

func (d *Dispatcher) recent() (list []Alert) {
	for _, e := range d.entries {
		list = append(list, e.Alert)
	}
	return list
}

// Follow sends the recent warnings and then each new one, until ctx ends.
func (d *Dispatcher) Follow(ctx context.Context, send func(any) error) error {
	queue := make(chan Alert, backlog)
	d.mu.Lock()
	recent := d.recent()
	d.followers[queue] = true
	d.mu.Unlock()
	defer func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(d.followers, queue)
	}()
	for {
		for _, a := range recent {
			if err := send(a); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return nil
		case a, ok := <-queue:
			recent = []Alert{a}
			if !ok {
				return errors.New("this reader fell behind; run it again to see what it missed")
			}
		}
	}
}

// Counts returns the counters.
func (d *Dispatcher) Counts() status.Warnings {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.counts
}

// Wait returns when all hooks and writes have ended.
func (d *Dispatcher) Wait() { d.running.Wait() }

// Print writes a for a person.
func (a Alert) Print(w io.Writer) error {
	when := "time unknown"
	if a.Received != nil {
		when = human.Time(a.Received.Time()) + " UTC"
	}
	text := fmt.Sprintf("%s  %s\n  %s\n", when, a.Headline(), a.Body())
	for _, area := range a.Areas {
		text += fmt.Sprintf("  %s\n", area)
	}
	_, err := io.WriteString(w, text)
	return err
}
