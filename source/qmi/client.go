package qmi

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
	"github.com/sib9timed/sib9timed/source"
)

const replyTimeout = 3 * time.Second

var (
	errSilent = errors.New("the modem does not answer")
	errReset  = errors.New("the modem was reset")
	errShared = errors.New("another program is using the device")
)

// client outlives its connections, so that a client id which a silent modem
// could not take back is used again and not leaked.
type client struct {
	Options
	proxied string // the device's path, if qmi-proxy is in between

	link transport
	sink source.Sink
	// broken is closed when the reader has stopped, and err says why.
	broken      chan struct{}
	err         error
	transaction uint8

	mu      sync.Mutex
	ids     map[qmux.Service]uint8
	pending *request
	heard   map[uint16]source.Raw // when each NAS indication last came
}

type request struct {
	qmux.Message
	sent  source.Raw
	reply chan qmux.Message
}

func newFeed(o Options, proxied string, open func() (transport, error)) source.Feed {
	c := &client{Options: o, proxied: proxied, ids: map[qmux.Service]uint8{}}
	return func(ctx context.Context, sink source.Sink) (err error) {
		if err := c.busy(); err != nil {
			return err
		}
		if c.link, err = open(); err != nil {
			return err
		}
		c.sink = sink
		c.broken = make(chan struct{})
		c.heard = map[uint16]source.Raw{}
		go func() {
			c.err = c.read()
			close(c.broken)
		}()
		s := session{client: c, lacks: map[uint16]bool{}}
		err = s.run(ctx)
		if !errors.Is(err, errSilent) {
			s.leave(context.WithoutCancel(ctx))
		}
		c.link.Close()
		<-c.broken
		// After a reset, or behind a proxy that let go, the ids may be someone else's.
		if errors.Is(err, errReset) || proxied != "" && !errors.Is(err, errSilent) {
			clear(c.ids)
		}
		return err
	}
}

func (c *client) busy() error {
	if c.Busy == nil {
		return nil
	}
	return c.Busy()
}

// kept lists the NAS messages that go on to the sink, besides those with a time.
// None holds a subscriber's identity.
var kept = []uint16{qmux.SyncLost, qmux.SetPulse, qmux.ServingSystem, qmux.SystemInfo, qmux.GetSystemInfo, qmux.CellLocation}

func (c *client) read() error {
	for {
		frame, err := c.link.read()
		record := source.Record{At: c.sink.Now()}
		if errors.Is(err, io.EOF) {
			return errors.New("the modem has gone")
		} else if err != nil {
			return err
		}
		m, err := qmux.Parse(frame)
		if err != nil {
			continue // damaged, and there is no telling whose it was
		}
		asked, ours, err := c.route(m, record.At)
		if err != nil {
			return err
		}
		payload := source.QMI{Frame: frame}
		if asked != nil {
			payload.Sent = convert.Some(asked.sent)
		}
		broadcast, isWarning := m.OnlyBroadcast()
		if isWarning {
			payload.Frame = broadcast.Frame()
		}
		record.Payload = payload
		if ours && (isWarning || m.Service == qmux.NAS && (qmux.CarriesTime(m.ID) || slices.Contains(kept, m.ID))) {
			c.sink.Put(record)
		}
		if asked != nil {
			asked.reply <- m
		}
	}
}

// route finds out whether a message is ours, and which request it answers.
func (c *client) route(m qmux.Message, at source.Raw) (asked *request, ours bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	id, have := c.ids[m.Service]
	switch {
	case m.Kind == qmux.Response && c.pending.answeredBy(m):
		asked, c.pending = c.pending, nil
		return asked, true, nil
	case m.Kind == qmux.Response && m.Service != qmux.CTL && (!have || m.Client != id) && c.Busy != nil:
		return nil, false, errShared
	case m.Kind != qmux.Indication:
		return nil, false, nil
	case m.Service == qmux.CTL:
		return nil, false, c.revocation(m)
	}
	ours = have && (m.Client == id || m.Client == qmux.Broadcast)
	if ours && m.Service == qmux.NAS && qmux.CarriesTime(m.ID) && !m.NoSIB9() {
		c.heard[m.ID] = at
	}
	return nil, ours, nil
}

func (r *request) answeredBy(m qmux.Message) bool {
	return r != nil && m.Is(r.Service, r.ID) && m.Client == r.Client && m.Transaction == r.Transaction
}

// revocation returns an error if a CTL indication takes an id of ours away.
func (c *client) revocation(m qmux.Message) error {
	switch m.ID {
	case qmux.Sync:
		if len(c.ids) > 0 {
			return errReset
		}
	case qmux.ClientRevoked, qmux.ClientInvalid:
		if v := m.Get(0x01, 2); v != nil && v[1] != 0 && c.ids[qmux.Service(v[0])] == v[1] {
			delete(c.ids, qmux.Service(v[0]))
			return errors.New("the modem revoked our client")
		}
	}
	return nil
}

// ask sends a request and waits for its response. A qmux.Error is the modem's
// refusal; any other error ends the connection.
func (c *client) ask(ctx context.Context, service qmux.Service, id uint16, tlvs ...qmux.TLV) (qmux.Message, error) {
	c.transaction = c.transaction%255 + 1
	r := &request{reply: make(chan qmux.Message, 1), sent: c.sink.Now()}
	c.mu.Lock()
	r.Message = qmux.Message{Service: service, Client: c.ids[service], Transaction: uint16(c.transaction), ID: id, TLVs: tlvs}
	c.pending = r
	c.mu.Unlock()
	if r.Is(qmux.NAS, qmux.SetPulse) { // the reports cannot be read without it
		source.Tell(c.sink, source.QMI{Frame: r.Frame(), Request: true})
	}
	if err := c.link.write(r.Frame()); err != nil {
		return qmux.Message{}, err
	}
	timeout := time.NewTimer(replyTimeout)
	defer timeout.Stop()
	select {
	case m := <-r.reply:
		if errors.Is(m.Err(), qmux.ErrInvalidClient) && service != qmux.CTL {
			return m, errReset
		}
		return m, m.Err()
	case <-c.broken:
		return qmux.Message{}, c.err
	case <-timeout.C:
		return qmux.Message{}, errSilent
	case <-ctx.Done():
		return qmux.Message{}, ctx.Err()
	}
}

// fatal drops a refusal, which leaves the connection usable.
func fatal(err error) error {
	if _, refused := errors.AsType[qmux.Error](err); refused {
		return nil
	}
	return err
}

func (c *client) id(service qmux.Service) (uint8, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	id, ok := c.ids[service]
	return id, ok
}

func (c *client) allocate(ctx context.Context, service qmux.Service) error {
	if _, ok := c.id(service); ok {
		return nil
	}
	id := uint8(routerClient)
	if r, ok := c.link.(router); !ok {
		// Not to be cut short: the modem would hand out an id that nobody knows.
		m, err := c.ask(context.WithoutCancel(ctx), qmux.CTL, qmux.AllocateClient, qmux.Field(0x01, service))
		v := m.Get(0x01, 2)
		if err != nil {
			return fmt.Errorf("allocating a client: %w", err)
		} else if v == nil {
			return errors.New("allocating a client: the response has no id")
		}
		id = v[1]
	} else if _, ok := r.servers[service]; !ok {
		return qmux.ErrInvalidService
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ids[service] = id
	return nil
}

func (c *client) release(ctx context.Context, service qmux.Service) {
	id, ok := c.id(service)
	if _, routed := c.link.(router); ok && !routed {
		if _, err := c.ask(ctx, qmux.CTL, qmux.ReleaseClient, qmux.Field(0x01, service, id)); fatal(err) != nil {
			return
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.ids, service)
}
