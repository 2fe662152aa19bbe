// Package diag takes time, frame numbers and warnings from a Qualcomm modem's
// diagnostic port. It sends only the commands for the log mask and the time stamp.
package diag

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/internal/wire/diag"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// exchangeEvery is off the second, so that it meets every phase of the modem's bursts.
	exchangeEvery = 1013 * time.Millisecond
	// nudgeAfter is when a reply is taken to be held back until the next command.
	nudgeAfter = 300 * time.Millisecond
	// tries is how often a command is sent, since a stray octet can spoil its reply.
	tries = 3
	// silentAfter is how long the port may say nothing at all.
	silentAfter = 10 * time.Second
	// quietAfter is how long logs may stay away before the mask is set again.
	quietAfter = 30 * time.Second
	// frameEvery thins the frame numbers of a busy cell.
	frameEvery = 240 * time.Millisecond
	checkEvery = 10 // exchanges, for another program
)

// Options are for a port that may be somebody else's.
type Options struct {
	// Busy, if set, reports another program on the port, which is then given up.
	Busy func() error
}

// Device returns a feed from a port such as /dev/ttyUSB0.
func Device(path string, o Options) source.Feed {
	return Stream(func() (source.Port, error) { return port.OpenAlone(path) }, o)
}

// Stream returns a feed from whatever open connects to.
func Stream(open func() (source.Port, error), o Options) source.Feed {
	var original *diag.Mask // kept while it could not be put back
	return func(ctx context.Context, sink source.Sink) error {
		p, err := open()
		if err != nil {
			return err
		}
		s := &session{Options: o, port: p, sink: sink, original: original, replies: make(chan []byte, 8)}
		go s.read()
		err = s.run(ctx)
		s.restore(context.WithoutCancel(ctx))
		original = s.original
		p.Close()
		for range s.replies { // until the reader has stopped
		}
		return err
	}
}

// session is one connection.
type session struct {
	Options
	port     source.Port
	sink     source.Sink
	original *diag.Mask
	holds    bool // the modem sends a reply only when the next command comes

	announced sync.Once
	replies   chan []byte
	err       error // why replies was closed
	// Raw instants, shared with the reader. asked is zero unless a stamp is awaited.
	asked, heard, logged atomic.Int64
}

func (s *session) announce() { s.announced.Do(func() { source.Tell(s.sink, source.Link{}) }) }

func (s *session) since(instant *atomic.Int64) time.Duration {
	return s.sink.Now().Sub(source.Raw(instant.Load()))
}

func (s *session) read() {
	defer close(s.replies)
	var lastFrame time.Duration
	told := false
	for frames := diag.NewReader(s.port); ; {
		frame, err := frames.Next()
		at := s.sink.Now()
		if err != nil {
			s.err = fmt.Errorf("the modem has gone: %w", err)
			return
		}
		s.heard.Store(int64(at))
		log, isLog := diag.ParseLog(frame)
		if !isLog {
			s.reply(frame, at)
			continue
		}
		r, err := log.Record(convert.Some(log.Stamp))
		if err != nil && !told {
			told = true
			source.Tell(s.sink, source.Notice("skipping logs that cannot be read: "+err.Error()))
		}
		_, onlyFrame := r.Payload.(source.Frame)
		if r.Payload == nil || log.Stamp < 0 || onlyFrame && (log.Stamp-lastFrame).Abs() < frameEvery {
			continue
		}
		lastFrame, r.At = log.Stamp, at
		s.logged.Store(int64(at))
		s.announce() // logs can overtake the reply about the mask
		s.sink.Put(r)
	}
}

// reply passes on what is not a log. Events, debug text and encrypted logs are dropped.
func (s *session) reply(frame []byte, at source.Raw) {
	if stamp, ok := diag.ParseStampReply(frame); ok {
		if sent := s.asked.Swap(0); sent != 0 {
			s.sink.Put(source.Record{At: at, Payload: source.StampRead{Stamp: stamp, Sent: source.Raw(sent)}})
		}
	} else if frame[0] == diag.CommandMask || diag.Refused(frame, diag.CommandMask) != nil {
		select {
		case s.replies <- slices.Clone(frame):
		default:
		}
	}
}

func (s *session) send(payload []byte) error {
	_ = s.port.SetWriteDeadline(time.Now().Add(silentAfter)) // not every device has deadlines
	_, err := s.port.Write(diag.Frame(payload))
	return err
}

// nudge sends a command that changes nothing, to release a reply.
func (s *session) nudge() error { return s.send(diag.MaskSizes.Request(diag.Mask{})) }

var errSilent = errors.New("the diagnostic port does not answer")

func (s *session) ask(ctx context.Context, op diag.Operation, m diag.Mask) (diag.Mask, error) {
	for len(s.replies) > 0 {
		<-s.replies
	}
	for try := range 2 * tries {
		request := op.Request(m)
		if try%2 == 1 {
			request = diag.MaskSizes.Request(m) // as a nudge
		}
		if err := s.send(request); err != nil {
			return m, err
		}
		if got, err := s.await(ctx, op); !errors.Is(err, errSilent) {
			return got, err
		}
	}
	return m, errSilent
}

func (s *session) await(ctx context.Context, op diag.Operation) (m diag.Mask, err error) {
	for timeout := time.After(nudgeAfter); ; {
		select {
		case frame, open := <-s.replies:
			if !open {
				return m, s.err
			} else if op.Answers(frame) {
				return op.Reply(frame)
			} else if err := diag.Refused(frame, diag.CommandMask); err != nil {
				return m, err
			}
		case <-timeout:
			return m, errSilent
		case <-ctx.Done():
			return m, ctx.Err()
		}
	}
}

// enable adds our logs to the mask, which is the whole modem's.
func (s *session) enable(ctx context.Context) error {
	if s.original == nil {
		mask, err := s.ask(ctx, diag.MaskSizes, diag.Mask{})
		if err != nil {
			return err
		}
		if read, err := s.ask(ctx, diag.ReadMask, mask); err == nil { // or else zeros are put back
			mask = read
		}
		s.original = &mask
	}
	_, err := s.ask(ctx, diag.SetMask, s.original.With(diag.Wanted...))
	s.logged.Store(int64(s.sink.Now()))
	return err
}

func (s *session) restore(ctx context.Context) {
	if s.original == nil {
		return
	}
	if _, err := s.ask(ctx, diag.SetMask, *s.original); err == nil {
		s.original = nil
	}
}

func (s *session) run(ctx context.Context) error {
	if err := s.enable(ctx); err != nil {
		if _, refused := errors.AsType[diag.Refusal](err); refused {
			return fmt.Errorf("%w. It is left so: ask the modem's maker how to allow logging", err)
		}
		return err
	}
	s.announce()
	ticker := time.NewTicker(exchangeEvery)
	defer ticker.Stop()
	for n := 1; ; n++ {
		if err := s.tend(ctx, n); err != nil {
			return err
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// tend asks for the stamp, and sees that logs keep coming.
func (s *session) tend(ctx context.Context, n int) error {
	if s.Busy != nil && n%checkEvery == 0 {
		if err := s.Busy(); err != nil {
			return err
		}
	}
	if s.since(&s.logged) > quietAfter || s.since(&s.heard) > silentAfter {
		if err := s.enable(ctx); err != nil {
			return err
		}
	}
	if s.asked.Swap(0) != 0 { // one at a time, since replies are not numbered
		s.holds = true
		return s.nudge()
	}
	s.asked.Store(int64(s.sink.Now()))
	if err := s.send([]byte{diag.CommandStamp}); err != nil || !s.holds {
		return err
	}
	return s.nudge()
}
