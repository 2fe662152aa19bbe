package qmi

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/sib9timed/sib9timed/internal/wire/qmux"
)

// ID is a client id that the modem has handed out. It has few, and frees one only when told to.
type ID struct {
	Service uint8 `json:"service"`
	Client  uint8 `json:"client"`
}

// Ledger keeps a device's client ids where they outlive the process, so that a
// crash leaks none. It must forget them when the device is replaced or the host boots.
type Ledger interface {
	Load() []ID
	Store([]ID)
}

// skipped is how many ids are passed over. Another program's CTL sync frees every id
// without a word to us, and that program then gets the lowest. Ours stays invalid,
// which shows us what has happened, and is not taken for theirs.
const skipped = 2

func (c *client) recall() {
	if _, routed := c.link.(router); routed { // there the socket is the client
		c.held = nil
	} else if c.Ledger != nil {
		c.held = c.Ledger.Load()
	}
}

func (c *client) change(f func([]ID) []ID) {
	c.mu.Lock()
	held := f(slices.Clone(c.held))
	changed := !slices.Equal(held, c.held)
	c.held = held
	c.mu.Unlock()
	if changed && c.Ledger != nil {
		c.Ledger.Store(held)
	}
}

func (c *client) forget(which func(ID) bool) {
	c.change(func(held []ID) []ID { return slices.DeleteFunc(held, which) })
}

// ids returns those of a service, the one in use last.
func (c *client) ids(service qmux.Service) []ID {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.held), func(id ID) bool { return id.Service != uint8(service) })
}

func (c *client) id(service qmux.Service) (uint8, bool) {
	ids := c.ids(service)
	if len(ids) == 0 {
		return 0, false
	}
	return ids[len(ids)-1].Client, true
}

// revocation returns an error if a CTL indication takes an id of ours away.
func (c *client) revocation(m qmux.Message) error {
	if _, have := c.id(qmux.NAS); m.ID == qmux.Sync && have {
		return errReset
	}
	v := m.Get(0x01, 2)
	if m.ID != qmux.ClientRevoked && m.ID != qmux.ClientInvalid || v == nil {
		return nil
	}
	revoked := ID{v[0], v[1]}
	if !slices.Contains(c.ids(qmux.Service(v[0])), revoked) {
		return nil
	}
	c.forget(func(id ID) bool { return id == revoked })
	return errors.New("the modem revoked our client")
}

// allocate leaves us with exactly one id for a service.
func (c *client) allocate(ctx context.Context, service qmux.Service) error {
	if r, routed := c.link.(router); routed {
		if _, ok := r.servers[service]; !ok {
			return qmux.ErrInvalidService
		}
		c.forget(func(id ID) bool { return id.Service == uint8(service) })
		c.change(func(held []ID) []ID { return append(held, ID{uint8(service), routerClient}) })
		return nil
	}
	if _, have := c.id(service); !have {
		for i := range skipped + 1 {
			if err := c.allocateOne(ctx, service); err != nil && (i == 0 || fatal(err) != nil) {
				return fmt.Errorf("allocating a client: %w", err)
			}
		}
	}
	ids := c.ids(service)
	return c.release(ctx, ids[:max(len(ids)-1, 0)])
}

func (c *client) allocateOne(ctx context.Context, service qmux.Service) error {
	// Not to be cut short: the modem would hand out an id that nobody knows.
	m, err := c.ask(context.WithoutCancel(ctx), qmux.CTL, qmux.AllocateClient, qmux.Field(0x01, service))
	if err != nil {
		return err
	}
	v := m.Get(0x01, 2)
	if v == nil || v[0] != uint8(service) {
		return errors.New("the response has no id")
	}
	c.change(func(held []ID) []ID { return append(held, ID{v[0], v[1]}) })
	return nil
}

func (c *client) release(ctx context.Context, ids []ID) error {
	for _, id := range ids {
		// Forgotten first: a low id is soon someone else's, so a crash must not release it twice.
		c.forget(func(held ID) bool { return held == id })
		if _, routed := c.link.(router); routed {
			continue
		}
		if _, err := c.ask(ctx, qmux.CTL, qmux.ReleaseClient, qmux.Field(0x01, id.Service, id.Client)); fatal(err) != nil {
			c.change(func(held []ID) []ID { return append([]ID{id}, held...) })
			return err
		}
	}
	return nil
}
