// Package at takes time and warnings from a modem's AT port.
package at

import (
	"context"
	"regexp"
	"time"

	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/source"
)

// Options say what to ask of the modem besides what is found by itself.
type Options struct {
	// Setup, Poll and Pattern describe a vendor's SIB9 command. Pattern has the
	// named group timeInfoUTC, and may have the other fields of SIB9.
	Setup   []string
	Poll    string
	Pattern *regexp.Regexp
	// Warnings lists the first and last of each run of cell broadcast identifiers
	// to add to the modem's list. If it is empty, reception is left as it is.
	Warnings [][2]uint16
	// SpareFlash leaves alone the settings that a modem stores.
	SpareFlash bool
	// ReadOnly leaves alone every setting, for a port that another program also uses.
	ReadOnly bool
	// Busy, if set, reports another program on the port, which is then given up.
	Busy func() error
}

// Device returns a feed from a serial port such as /dev/ttyUSB3.
func Device(path string, o Options) source.Feed {
	return Stream(func() (source.Port, error) { return port.OpenAlone(path) }, o)
}

// Stream returns a feed from whatever open connects to.
func Stream(open func() (source.Port, error), o Options) source.Feed {
	if o.Busy == nil {
		o.Busy = func() error { return nil }
	}
	return func(ctx context.Context, sink source.Sink) error {
		if err := o.Busy(); err != nil {
			return err
		}
		p, err := open()
		if err != nil {
			return err
		}
		s := &session{Options: o, terminal: terminal{
			port: p, sink: sink, lines: make(chan line, 64), parser: atline.Parser{CCLK: atline.UTC, Custom: o.Pattern},
		}}
		go s.read()
		defer func() {
			p.Close()
			for range s.lines { // until the reader has stopped
			}
		}()
		if err := s.setUp(ctx); err != nil {
			return err
		}
		return s.run(ctx)
	}
}

const (
	broadcastEvery = 1037 * time.Millisecond
	reviewEvery    = 30 * time.Second
)

type session struct {
	Options
	terminal
	broadcastPolls []string
	clockPolls     []string // the first reads a running clock
	cellPolls      []string
	edge           edge
}

// run does whichever is due first: reading the clock, the broadcast, or the cell.
func (s *session) run(ctx context.Context) error {
	now := s.sink.Now()
	for clock, broadcast, review := now, now, now.Add(reviewEvery); ; {
		due := min(clock, review)
		if len(s.broadcastPolls) > 0 {
			due = min(due, broadcast)
		}
		err := s.idle(ctx, due.Sub(s.sink.Now()))
		switch {
		case err != nil:
		case due == clock:
			clock, err = s.readClock(ctx)
		case due == review:
			review, err = s.sink.Now().Add(reviewEvery), s.review(ctx)
		default:
			broadcast = s.sink.Now().Add(broadcastEvery)
			err = s.askAll(ctx, s.broadcastPolls, true)
		}
		if err != nil {
			return err
		}
	}
}

func (s *session) askAll(ctx context.Context, commands []string, poll bool) error {
	for _, command := range commands {
		if _, err := s.ask(ctx, command, poll); fatal(err) != nil {
			return err
		}
	}
	return nil
}

// review looks again for what a modem without a network could not do.
func (s *session) review(ctx context.Context) error {
	if err := s.Busy(); err != nil {
		return err
	}
	if s.edge.reads == 0 {
		if err := s.findPolls(ctx); err != nil {
			return err
		}
	}
	return s.askAll(ctx, s.cellPolls, false)
}

func (s *session) readClock(ctx context.Context) (next source.Raw, err error) {
	if len(s.clockPolls) == 0 {
		_, err = s.ask(ctx, "AT", false) // to notice a modem that has gone silent
		return s.sink.Now().Add(slowReads), fatal(err)
	}
	r, err := s.ask(ctx, s.clockPolls[0], true)
	if fatal(err) != nil {
		return 0, err
	}
	set := false
	for _, l := range r.lines {
		if reading, _ := s.parser.Time(l.text, s.clockPolls[0]); reading != nil {
			set = true
			s.edge.add(r.sent, l.at, reading.UTC)
		}
	}
	err = s.askAll(ctx, s.clockPolls[1:], true)
	if !set {
		s.edge = edge{}
		return s.sink.Now().Add(slowReads / 2), err
	}
	return s.edge.next(s.sink.Now()), err
}
