package at

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/source"
)

const (
	replyTimeout = 2 * time.Second
	mostTimeouts = 3 // in a row
	maxReply     = 16
	// smsBurst is how long after its header a line may still be an SMS's text.
	smsBurst = 50 * time.Millisecond
)

var (
	errRefused = errors.New("the modem refused the command")
	errTimeout = errors.New("the modem does not answer")
)

type line struct {
	text string
	at   source.Raw
}

// terminal runs commands on a port, and passes on the reports that come between them.
type terminal struct {
	port   source.Port
	sink   source.Sink
	parser atline.Parser
	cclk   atline.Basis

	lines    chan line
	err      error // why lines was closed
	timeouts int
	report   line // one that is still short of some lines
	missing  int
	smsUntil source.Raw
}

// read stamps lines as they come. One over atline.MaxLine is dropped.
func (t *terminal) read() {
	defer close(t.lines)
	in := bufio.NewReader(t.port)
	for text := []byte(nil); ; {
		c, err := in.ReadByte()
		switch {
		case errors.Is(err, io.EOF):
			t.err = errors.New("the modem has gone")
			return
		case err != nil:
			t.err = err
			return
		case c == '\r' || c == '\n':
			if s := strings.Trim(string(text), " \x00"); s != "" && len(text) <= atline.MaxLine {
				t.lines <- line{s, t.sink.Now()}
			}
			text = text[:0]
		case len(text) <= atline.MaxLine:
			text = append(text, c)
		}
	}
}

// next returns a whole reply line or report. It fails with errTimeout at the deadline.
func (t *terminal) next(ctx context.Context, deadline <-chan time.Time) (line, error) {
	for {
		select {
		case <-ctx.Done():
			return line{}, ctx.Err()
		case <-deadline:
			return line{}, errTimeout
		case l, ok := <-t.lines:
			if !ok {
				return l, t.err
			}
			if l, ok = t.join(l); !ok {
				continue
			} else if l.text == "RDY" || l.text == "POWERED DOWN" {
				return l, errors.New("the modem restarted")
			}
			return l, nil
		}
	}
}

// join puts a report of several lines together. Anyone can send an SMS, so its
// text is dropped before it can pass for a report.
func (t *terminal) join(l line) (line, bool) {
	switch {
	case t.missing > 0 && l.at.Sub(t.report.at) < time.Second:
		t.report.text = t.report.text + "\n" + l.text
		t.missing = t.missing - 1
	case l.at < t.smsUntil && l.text != "OK":
		t.smsUntil = l.at.Add(smsBurst)
		return l, false
	default:
		t.report, t.missing = l, atline.MoreLines(l.text)
	}
	if strings.HasPrefix(t.report.text, "+CMT:") || strings.HasPrefix(t.report.text, "+CDS:") {
		t.smsUntil = l.at.Add(smsBurst)
		return l, false
	}
	return t.report, t.missing == 0
}

// unsolicited passes a report on if it is of a shape that we want. Nothing else
// may reach a recording.
func (t *terminal) unsolicited(l line) bool {
	reg, isCell := atline.ParseRegistration(l.text)
	warning, err := atline.ParseWarning(l.text)
	if !isCell && warning == nil && err == nil && !t.parser.Timed(l.text) {
		return false
	}
	for _, command := range clockPolls {
		if atline.Answers(l.text, command) {
			return true // a reply that outlived its command
		}
	}
	t.sink.Put(source.Record{At: l.at, Payload: source.AT{Line: l.text}})
	return !reg.Reply
}

// idle passes reports on for a while.
func (t *terminal) idle(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	for {
		l, err := t.next(ctx, timer.C)
		if errors.Is(err, errTimeout) {
			return nil
		} else if err != nil {
			return err
		}
		t.unsolicited(l)
	}
}

// reply is the lines that answer a command.
type reply struct {
	lines []line
	sent  source.Raw
}

// ask runs a command. With errRefused the port is still good. The time lines
// that answer a poll go to the sink.
func (t *terminal) ask(ctx context.Context, command string, poll bool) (r reply, err error) {
	_ = t.port.SetWriteDeadline(time.Now().Add(replyTimeout)) // not every device has deadlines
	r.sent = t.sink.Now()
	if _, err := io.WriteString(t.port, command+"\r"); err != nil {
		return r, err
	}
	timer := time.NewTimer(replyTimeout)
	defer timer.Stop()
	for {
		l, err := t.next(ctx, timer.C)
		switch {
		case errors.Is(err, errTimeout):
			return r, t.recover(ctx, command)
		case err != nil:
			return r, err
		case l.text == "OK":
			t.timeouts = 0
			return r, nil
		case l.text == "ERROR" || strings.HasPrefix(l.text, "+CME ERROR") || strings.HasPrefix(l.text, "+CMS ERROR"):
			t.timeouts = 0
			return r, fmt.Errorf("%w: %s gave %.60s", errRefused, command, l.text)
		case l.text == command:
			continue // echo
		case poll && t.parser.Timed(l.text) && (atline.Answers(l.text, command) || t.parser.Custom != nil && t.parser.Custom.MatchString(l.text)):
			t.sink.Put(source.Record{At: l.at, Payload: source.AT{Line: l.text, Command: command, Sent: convert.Some(r.sent), CCLK: string(t.cclk)}})
		case poll && atline.Answers(l.text, command):
		case t.unsolicited(l):
			continue
		}
		if len(r.lines) < maxReply {
			r.lines = append(r.lines, l)
		}
	}
}

// recover waits out a reply that may yet come, so that it cannot answer the next command.
func (t *terminal) recover(ctx context.Context, command string) error {
	t.timeouts++
	if t.timeouts >= mostTimeouts {
		return errTimeout
	}
	if err := t.idle(ctx, replyTimeout/2); err != nil {
		return err
	}
	return fmt.Errorf("%w: %s timed out", errRefused, command)
}

// fatal drops a refusal.
func fatal(err error) error {
	if errors.Is(err, errRefused) {
		return nil
	}
	return err
}
