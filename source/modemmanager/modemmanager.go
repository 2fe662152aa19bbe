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

// Feed is a source.Feed from the first modem that can tell the time.
func Feed(ctx context.Context, sink source.Sink) error {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	bus, err := modemmanager.Connect(ctx, "")
	if err != nil {
		return err
	}
	modems, err := bus.Modems(ctx)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(modems, func(m modemmanager.Modem) bool { return m.HasTime })
	if i < 0 {
		return errors.New("ModemManager has no enabled modem that tells the time")
	}
	if !modems[i].Registered {
		return errors.New("the modem is not registered, so nothing shows that the network has set its clock")
	}
	for reads := 0; ; reads++ {
		sent := sink.Now()
		limited, cancel := context.WithTimeout(ctx, timeout)
		text, err := bus.NetworkTime(limited, modems[i])
		at := sink.Now()
		cancel()
		if err != nil {
			return fmt.Errorf("ModemManager gives no time: %w", err)
		}
		if reads == 0 {
			source.Tell(sink, source.Link{})
		}
		sink.Put(source.Record{At: at, Payload: source.NetworkTime{Text: text, Sent: convert.Some(sent)}})
		pause := slowly
		if reads < quickReads {
			pause = quickly
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
}
