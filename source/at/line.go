package at

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/source"
)

const (
	replyTimeout = 2 * time.Second
	// nudgeAfter is when a line feed is sent. Some modems end a command there, and
	// some hold a reply until more comes.
	nudgeAfter = 300 * time.Millisecond
	// settleFor is the silence which shows that no late reply is left.
	settleFor    = 100 * time.Millisecond
	mostTimeouts = 3 // in a row
	maxReply     = 16
)

var (
	errRefused = errors.New("refused")
	errTimeout = errors.New("the modem does not answer")
	// These are refusals too.
	errSIM     = fmt.Errorf("%w", errRefused)
	errIgnored = fmt.Errorf("%w", errRefused)
)

// terminal runs commands on a port, and passes on the reports that come between them.
type terminal struct {
	framer
	port   source.Port
	sink   source.Sink
	parser atline.Parser
	cclk   atline.Basis
	// heard, if set, sees each line that answers no command.
	heard func(text string) (pass bool)

	lines   chan line
	err     error                  // why lines was closed
	stray   atomic.Pointer[string] // the start of something that could not be read
	lineEnd string
	ignores bool // the modem says nothing to a command that it does not know
}

func (t *terminal) read() {
	defer close(t.lines)
	t.err = readLines(t.port, t.sink.Now, t.lines, func(b []byte) { t.stray.Store(new(string(b[:min(len(b), 24)]))) })
}

// next returns a whole reply line or report. It fails with errTimeout at the deadline.
func (t *terminal) next(ctx context.Context, deadline time.Time) (line, error) {
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	for len(t.ready) == 0 {
		expired := timer.C
		if t.inPage { // a reply may be waiting behind it
			expired = time.After(pageQuiet)
		}
		select {
		case <-ctx.Done():
			return line{}, ctx.Err()
		case <-expired:
			if !t.inPage {
				return line{}, errTimeout
			}
			t.endPage(true)
		case l, ok := <-t.lines:
			if !ok {
				return l, t.err
			}
			t.add(l)
		}
	}
	l := t.ready[0]
	t.ready = slices.Delete(t.ready, 0, 1)
	if l.text == "RDY" || l.text == "POWERED DOWN" {
		return l, errors.New("the modem restarted")
	}
	return l, nil
}

// unsolicited passes a report on if it is of a shape that we want. Nothing else
// may reach a recording.
func (t *terminal) unsolicited(l line) bool {
	if !t.heard(l.text) {
		return true
	}
	reg, isCell := atline.ParseRegistration(l.text)
	_, _, isUpdate := atline.ParseUpdate(l.text)
	warning, err := atline.ParseWarning(l.text)
	if !isCell && !isUpdate && warning == nil && err == nil && !t.parser.Timed(l.text) {
		return false
	}
	for _, command := range clockPolls {
		if atline.Answers(l.text, command) {
			return true // a reply that outlived its command
		}
	}
	t.sink.Put(source.Record{At: l.at, Payload: source.AT{Line: l.text}})
	return !reg.Reply && !isUpdate
}

// idle passes reports on for a while, or until wake says so.
func (t *terminal) idle(ctx context.Context, d time.Duration, wake func() bool) error {
	for deadline := time.Now().Add(d); !wake(); {
		l, err := t.next(ctx, deadline)
		if errors.Is(err, errTimeout) {
			break
		} else if err != nil {
			return err
		}
		t.unsolicited(l)
	}
	return nil
}

func (t *terminal) write(text string) error {
	_ = t.port.SetWriteDeadline(time.Now().Add(replyTimeout)) // not every device has deadlines
	_, err := io.WriteString(t.port, text)
	return err
}

// reply is the lines that answer a command.
type reply struct {
	lines  []line
	result string
	sent   source.Raw
}

// ask runs a command. With errRefused the port is still good. The time lines
// that answer a poll go to the sink.
func (t *terminal) ask(ctx context.Context, command string, poll bool) (reply, error) {
	return t.askWithin(ctx, command, poll, replyTimeout)
}

// try is ask for a command that the modem may not know.
func (t *terminal) try(ctx context.Context, command string, poll bool) (reply, error) {
	if t.ignores {
		return t.askWithin(ctx, command, poll, nudgeAfter+settleFor)
	}
	return t.ask(ctx, command, poll)
}

func (t *terminal) askWithin(ctx context.Context, command string, poll bool, limit time.Duration) (reply, error) {
	r, err := t.exchange(ctx, command, poll, limit)
	if errors.Is(err, errTimeout) {
		if err = t.realign(ctx); err == nil {
			err = fmt.Errorf("%s was %w: it timed out", command, errIgnored)
		}
	}
	return r, err
}

func (t *terminal) exchange(ctx context.Context, command string, poll bool, limit time.Duration) (r reply, err error) {
	r.sent = t.sink.Now()
	began := time.Now()
	if err := t.write(command + t.lineEnd); err != nil {
		return r, err
	}
	err = t.collect(ctx, &r, command, poll, began.Add(nudgeAfter))
	if errors.Is(err, errTimeout) {
		if err := t.write("\n"); err != nil {
			return r, err
		}
		nudged := time.Now()
		err = t.collect(ctx, &r, command, poll, began.Add(limit))
		if r.result != "" && time.Since(nudged) < settleFor {
			t.lineEnd = "\r\n"
		}
	}
	// A bare OK to a query may be the end of an earlier command.
	if err == nil && len(r.lines) == 0 && (poll || strings.HasSuffix(command, "?")) {
		if late := t.collect(ctx, &r, command, poll, time.Now().Add(settleFor)); !errors.Is(late, errTimeout) {
			err = late
		}
	}
	return r, err
}

// collect reads up to a final result.
func (t *terminal) collect(ctx context.Context, r *reply, command string, poll bool, deadline time.Time) error {
	for {
		l, err := t.next(ctx, deadline)
		if err != nil {
			return err
		}
		if result := atline.ResultOf(l.text); result != atline.NoResult {
			r.result = l.text
			t.stray.Store(nil)
			if refusal := map[atline.Result]error{atline.Failed: errRefused, atline.SIMNotReady: errSIM}[result]; refusal != nil {
				return fmt.Errorf("%s was %w with %.60s", command, refusal, l.text)
			}
			return nil
		}
		answers := poll && (atline.Answers(l.text, command) || t.parser.Custom != nil && t.parser.Custom.MatchString(l.text))
		switch {
		case l.text == command: // an echo
			continue
		case answers && t.parser.Timed(l.text):
			t.sink.Put(source.Record{At: l.at, Payload: source.AT{Line: l.text, Command: command, Sent: convert.Some(r.sent), CCLK: string(t.cclk)}})
		case !answers && t.unsolicited(l):
			continue
		}
		if len(r.lines) < maxReply {
			r.lines = append(r.lines, l)
		}
	}
}

// realign waits out a reply that may yet come, so that it cannot answer the next command.
func (t *terminal) realign(ctx context.Context) error {
	var r reply
	for tries := range mostTimeouts {
		var err error
		r, err = t.exchange(ctx, "AT", false, replyTimeout)
		if errors.Is(err, errTimeout) {
			continue
		}
		results := 0
		for ; fatal(err) == nil; results++ {
			if results == maxReply {
				return errors.New("the modem keeps answering commands that we did not send")
			}
			err = t.collect(ctx, &r, "AT", false, time.Now().Add(settleFor))
		}
		if errors.Is(err, errTimeout) {
			t.ignores, err = tries == 0 && results == 1, nil
		}
		return err
	}
	return t.unreadable(r)
}

// unreadable explains a command that got no result.
func (t *terminal) unreadable(r reply) error {
	stray := t.stray.Load()
	if len(r.lines) > 0 {
		stray = &r.lines[0].text
	}
	if stray == nil {
		return errTimeout
	}
	return fmt.Errorf("the modem's replies cannot be read, such as %.24q: is this an AT port, and at the right speed?", *stray)
}

// fatal drops a refusal.
func fatal(err error) error {
	if errors.Is(err, errRefused) {
		return nil
	}
	return err
}
