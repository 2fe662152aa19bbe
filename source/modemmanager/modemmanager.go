// Package modemmanager takes a modem's network time from ModemManager. It is the
// last resort: whole seconds, and no warnings.
package modemmanager

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/host/modemmanager"
	"github.com/sib9timed/sib9timed/internal/pause"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// Reads that are off the second sweep its edge. Each waits in the queue of the
	// program that dials, so after the first few they are seldom.
	quickReads = 8
	quickly    = 1125 * time.Millisecond
	slowly     = 31618 * time.Millisecond
	timeout    = 20 * time.Second
)

// manager is what the feed needs of ModemManager.
type manager interface {
	Modems(context.Context) ([]modemmanager.Modem, error)
	NetworkTime(context.Context, modemmanager.Modem) (string, error)
}

// connector opens a connection that closes when its context ends.
type connector func(context.Context) (manager, error)

// Feed is a source.Feed from a modem that can tell the time. When that one no longer can, the next takes over.
func Feed(ctx context.Context, sink source.Sink) error {
	return feed(ctx, sink, func(ctx context.Context) (manager, error) { return modemmanager.Connect(ctx, "") })
}

// feed stays with each modem in turn for as long as it tells the time. After the last it fails
// with a source.Costly, since even a refused question waits in the dialler's queue.
// What ModemManager knows of its modems costs them nothing, and shows when to ask again.
func feed(ctx context.Context, sink source.Sink, connect connector) error {
	modems, err := list(ctx, connect)
	for _, modem := range modems {
		failure := poll(ctx, sink, connect, modem)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			failure = fmt.Errorf("%w; %w", err, failure)
		}
		err = failure
	}
	return source.Costly(err, func() bool {
		now, _ := list(ctx, connect)
		return !slices.EqualFunc(now, modems, same)
	})
}

// same compares paths, so a modem that was replugged is another modem.
func same(a, b modemmanager.Modem) bool { return a.Path == b.Path }

// list is usable on a connection of its own.
func list(ctx context.Context, connect connector) ([]modemmanager.Modem, error) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	bus, err := connect(ctx)
	if err != nil {
		return nil, err
	}
	return usable(ctx, bus)
}

// usable returns the modems that are worth asking, or the reason why there is none.
func usable(ctx context.Context, bus manager) ([]modemmanager.Modem, error) {
	modems, err := bus.Modems(ctx)
	if err != nil {
		return nil, err
	}
	modems = slices.DeleteFunc(modems, func(m modemmanager.Modem) bool { return !m.HasTime })
	if len(modems) == 0 {
		return nil, errors.New("ModemManager has no enabled modem that tells the time")
	}
	modems = slices.DeleteFunc(modems, func(m modemmanager.Modem) bool { return !m.Registered })
	if len(modems) == 0 {
		return nil, errors.New("the modem is not registered, so nothing shows that the network has set its clock")
	}
	return modems, nil
}

// poll reads one modem's time until it fails, and returns why.
func poll(ctx context.Context, sink source.Sink, connect connector, modem modemmanager.Modem) error {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	bus, err := connect(ctx)
	if err != nil {
		return err
	}
	for reads := 0; ; reads++ {
		modems, err := usable(ctx, bus)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(modems, func(m modemmanager.Modem) bool { return same(m, modem) }) {
			return fmt.Errorf("modem %s has lost service", modem.Path)
		}
		sent := sink.Now()
		limited, cancel := context.WithTimeout(ctx, timeout)
		text, err := bus.NetworkTime(limited, modem)
		at := sink.Now()
		cancel()
		if err != nil {
			return fmt.Errorf("ModemManager gives no time: %w", err)
		}
		if reads == 0 {
			source.Tell(sink, source.Link{})
		}
		sink.Put(source.Record{At: at, Payload: source.NetworkTime{Text: text, Sent: convert.Some(sent)}})
		// A lone modem is asked on, since the network may yet set its clock.
		if digits, ok := atline.ParseManagerTime(text); len(modems) > 1 && (!ok || atline.NeverSet(digits.UTC.Time())) {
			return fmt.Errorf("modem %s has no network time: it says %.40q", modem.Path, text)
		}
		wait := slowly
		if reads < quickReads {
			wait = quickly
		}
		if !pause.For(ctx, wait) {
			return ctx.Err()
		}
	}
}
