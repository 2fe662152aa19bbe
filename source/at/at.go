// Package at takes time and warnings from a modem's AT port.
package at

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/source"
)

// Options say what to ask of the modem besides what is found by itself.
type Options struct {
	// Setup is sent each time that the port is opened. What is refused is tried again.
	Setup []string
	// Poll and Pattern describe a vendor's SIB9 command. Pattern has the named group
	// timeInfoUTC, and may have the other fields of SIB9.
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
	// Open, if set, is how Device opens its port.
	Open func() (source.Port, error)
}

// Device returns a feed from a serial port such as /dev/ttyUSB3.
func Device(path string, o Options) source.Feed {
	if o.Open == nil {
		o.Open = func() (source.Port, error) { return port.OpenAlone(path) }
	}
	return stream(o.Open, func() string { return port.USBInterface(path) }, o)
}

// Stream returns a feed from whatever open connects to.
func Stream(open func() (source.Port, error), o Options) source.Feed {
	return stream(open, func() string { return "" }, o)
}

func stream(open func() (source.Port, error), usbInterface func() string, o Options) source.Feed {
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
		s := &session{Options: o, usbInterface: usbInterface(), unsent: slices.Clone(o.Setup), writes: map[string]int{}, ignored: map[string]int{}}
		s.terminal = terminal{
			port: p, sink: sink, lines: make(chan line, 64), lineEnd: "\r", heard: s.hear, parser: atline.Parser{CCLK: atline.UTC, Custom: o.Pattern},
		}
		go s.read()
		defer func() {
			p.Close()
			for range s.lines { // until the reader has stopped
			}
		}()
		if err := s.greet(ctx); err != nil {
			return err
		}
		return s.run(ctx)
	}
}

const (
	broadcastEvery = 1037 * time.Millisecond
	reviewEvery    = 30 * time.Second
	// The wait between rounds of set-up doubles from the first to the last.
	firstRetry, lastRetry = 2 * time.Second, 10 * time.Minute
)

type session struct {
	Options
	terminal
	usbInterface   string
	identity       string // maker and model
	broadcastPolls []string
	clockPolls     []string // the first reads a running clock
	cellPolls      []string
	edge           edge

	unsent          []string       // of Options.Setup
	writes, ignored map[string]int // by setting, and by command
	told            source.Problems
	retry           time.Duration
	settled         bool
	news            bool // the modem has said that more may work now
	getsReports     bool
	reception       reception
}

// readiness is what modems say when the SIM, or a part that needs it, has started.
var readiness = []string{"+CPIN: READY", "+QIND: SMS DONE", "+QIND: PB DONE", "SMS Ready", "SMS DONE", "Call Ready", "PB DONE", "+PBREADY"}

// hear notes a line that answers no command, and says whether it may be passed on.
func (s *session) hear(text string) bool {
	s.hearChange(text)
	reg, isCell := atline.ParseRegistration(text)
	reported := isCell && !reg.Reply
	s.getsReports = s.getsReports || reported || strings.HasPrefix(text, "+CBM:")
	s.news = s.news || !s.settled && (reported && reg.InService || slices.Contains(readiness, text))
	return !s.madeBy("quectel") || !strings.HasPrefix(text, "+CTZE:")
}

// run does whichever is due first: set-up, or reading the clock, the broadcast or the cell.
func (s *session) run(ctx context.Context) error {
	now := s.sink.Now()
	for setUp, clock, broadcast, review := now, now, now, now.Add(reviewEvery); ; {
		due := min(setUp, clock, review)
		if len(s.broadcastPolls) > 0 {
			due = min(due, broadcast)
		}
		if s.checkBefore(due) {
			due = s.reception.checks.Due
		}
		err := s.idle(ctx, due.Sub(s.sink.Now()), func() bool { return s.news || s.checkBefore(due) })
		switch {
		case err != nil:
		case !s.news && s.checkBefore(due): // it was brought forward
		case s.news, due == setUp:
			setUp, err = s.configure(ctx)
		case len(s.Warnings) > 0 && due == s.reception.checks.Due:
			err = s.checkWarnings(ctx)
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

// configure sets the modem up, and returns when to look again.
func (s *session) configure(ctx context.Context) (next source.Raw, err error) {
	s.settled, err = s.setUp(ctx)
	s.news = false
	s.retry = min(max(2*s.retry, firstRetry), lastRetry)
	switch {
	case s.settled && s.edge.reads == 0: // some commands work only once there is a network
		s.retry = reviewEvery
	case s.settled:
		s.retry = lastRetry
	}
	return s.sink.Now().Add(s.retry), err
}

func (s *session) askAll(ctx context.Context, commands []string, poll bool) error {
	for _, command := range commands {
		if _, err := s.ask(ctx, command, poll); fatal(err) != nil {
			return err
		}
	}
	return nil
}

func (s *session) review(ctx context.Context) error {
	if err := s.Busy(); err != nil {
		return err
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
