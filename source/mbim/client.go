package mbim

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/mbim"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// maxPending is how many commands may be unanswered. The oldest is then forgotten.
	maxPending = 32
	// maxUnread is how many messages may wait for a tunnel's reader.
	maxUnread = 64
)

// refusal is a status other than success. It leaves the connection usable.
type refusal uint32

func (r refusal) Error() string { return fmt.Sprintf("MBIM status %d", uint32(r)) }

func fatal(err error) error {
	if _, refused := errors.AsType[refusal](err); refused {
		return nil
	}
	return err
}

// client is one connection to the proxy. It reads all the time, because the proxy's writes block.
type client struct {
	port source.Port
	sink source.Sink
	// broken is closed when the reader has stopped, and err says why.
	broken chan struct{}
	err    error

	mu          sync.Mutex
	transaction uint32
	pending     map[uint32]request
	qmi         *tunnel // gets the QMI indications
}

type request struct {
	sent   source.Raw
	answer func(mbim.Message)
}

func newClient(p source.Port, sink source.Sink) *client {
	c := &client{port: p, sink: sink, broken: make(chan struct{}), pending: map[uint32]request{}}
	go func() {
		c.err = c.read()
		close(c.broken)
	}()
	return c
}

func (c *client) close() {
	c.port.Close()
	<-c.broken
}

func (c *client) read() error {
	for in := bufio.NewReader(c.port); ; {
		m, err := mbim.Read(in)
		at := c.sink.Now()
		switch {
		case errors.Is(err, io.EOF):
			return errors.New("the proxy or the modem has gone")
		case err != nil:
			return err
		case m.Type == mbim.FunctionError && m.Code == mbim.NotOpened:
			return errors.New("the modem was reset") // and the proxy has forgotten our subscriptions
		}
		c.mu.Lock()
		asked, isReply := c.pending[m.Transaction]
		delete(c.pending, m.Transaction)
		qmi := c.qmi
		c.mu.Unlock()

		// The proxy also sends the subscriber's identity and SMS. Only these go further.
		if m.Topic == mbim.NITZ || m.Topic == mbim.RegisterState {
			sent := convert.Optional[source.Raw]{Value: asked.sent, Present: isReply}
			c.sink.Put(source.Record{At: at, Payload: source.MBIM{Message: m.Bytes(), Sent: sent}})
		}
		if isReply {
			asked.answer(m)
		} else if m.Type == mbim.Indication && m.Topic == mbim.QMI && qmi != nil {
			qmi.deliver(m.Payload)
		}
	}
}

// send writes a command. answer is called by the reader, and must not wait.
func (c *client) send(topic mbim.Topic, code uint32, payload []byte, answer func(mbim.Message)) error {
	c.mu.Lock()
	c.transaction = max(c.transaction+1, 1) // zero is for indications
	m := mbim.Message{Type: mbim.Command, Transaction: c.transaction, Topic: topic, Code: code, Payload: payload}
	c.pending[c.transaction] = request{c.sink.Now(), answer}
	delete(c.pending, c.transaction-maxPending)
	c.mu.Unlock()
	_ = c.port.SetWriteDeadline(time.Now().Add(replyTimeout)) // a socket always has deadlines
	_, err := c.port.Write(m.Bytes())
	return err
}

func (c *client) ask(ctx context.Context, topic mbim.Topic, code uint32, payload []byte) (m mbim.Message, err error) {
	reply := make(chan mbim.Message, 1)
	if err := c.send(topic, code, payload, func(m mbim.Message) { reply <- m }); err != nil {
		return m, err
	}
	select {
	case m = <-reply:
		if m.Code != mbim.Success {
			return m, refusal(m.Code)
		}
		return m, nil
	case <-c.broken:
		return m, c.err
	case <-time.After(replyTimeout):
		return m, errors.New("the modem does not answer")
	case <-ctx.Done():
		return m, ctx.Err()
	}
}

// tunnel is a source.Port on which each write is one command.
type tunnel struct {
	*client
	write  func([]byte) error
	unread chan []byte
	rest   []byte
	closed chan struct{}
}

func (c *client) newTunnel() *tunnel {
	return &tunnel{client: c, unread: make(chan []byte, maxUnread), closed: make(chan struct{})}
}

func (c *client) qmiPort() source.Port {
	t := c.newTunnel()
	t.write = func(frame []byte) error {
		return c.send(mbim.QMI, mbim.Set, frame, func(m mbim.Message) { t.deliver(m.Payload) })
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.qmi = t
	return t
}

func (c *client) atPort(via mbim.Tunnel) source.Port {
	t := c.newTunnel()
	t.write = func(line []byte) error {
		if len(bytes.TrimSpace(line)) == 0 { // a nudge, which only a serial line needs
			return nil
		}
		return c.send(via.Topic, via.Code, via.Wrap(string(bytes.TrimSpace(line))), func(m mbim.Message) {
			if m.Code == mbim.Success {
				t.deliver(slices.Concat(via.Unwrap(m.Payload), []byte("\r\n")))
			} else {
				t.deliver([]byte("ERROR\r\n"))
			}
		})
	}
	return t
}

func (t *tunnel) deliver(b []byte) {
	select {
	case t.unread <- b:
	default:
	}
}

func (t *tunnel) Read(b []byte) (int, error) {
	for len(t.rest) == 0 {
		select {
		case t.rest = <-t.unread:
		case <-t.closed:
			return 0, io.EOF
		case <-t.broken:
			return 0, t.err
		}
	}
	n := copy(b, t.rest)
	t.rest = t.rest[n:]
	return n, nil
}

func (t *tunnel) Write(b []byte) (int, error) { return len(b), t.write(b) }

func (t *tunnel) SetWriteDeadline(time.Time) error { return nil }

func (t *tunnel) Close() error {
	close(t.closed)
	return nil
}
