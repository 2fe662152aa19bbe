// Package qmi takes time and warnings from a Qualcomm modem: on its device, through
// qmi-proxy, or over QRTR. It never sends CTL sync, which would cut off other programs.
package qmi

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/internal/host/proxy"
	"github.com/sib9timed/sib9timed/internal/host/qrtr"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
	"github.com/sib9timed/sib9timed/source"
)

// Options say what to ask of the modem besides the time.
type Options struct {
	// PulseLocked is nil unless the modem's pulse is wired to the host. Then it
	// reports whether the clock is following that pulse.
	PulseLocked func() bool
	// Warnings lists the first and last of each run of cell broadcast identifiers
	// to add to the modem's list. If it is empty, reception is left as it is.
	Warnings [][2]uint16
	// Busy, if set, reports another program on the device, which is then given up.
	Busy func() error
	// Ledger, if set, keeps the client ids across a crash.
	Ledger Ledger
}

// transport carries whole QMUX frames.
type transport interface {
	read() ([]byte, error)
	write(frame []byte) error
	Close() error
}

// stream is a device or a socket that carries QMUX as it is.
type stream struct {
	source.Port
	frames qmux.Reader
}

func newStream(p source.Port) transport { return stream{p, qmux.NewReader(p)} }

func (s stream) read() ([]byte, error) { return s.frames.Frame() }

func (s stream) write(frame []byte) error {
	_ = s.SetWriteDeadline(time.Now().Add(replyTimeout)) // not every device has deadlines
	_, err := s.Write(frame)
	return err
}

// Stream returns a feed from whatever open connects to.
func Stream(open func() (source.Port, error), o Options) source.Feed {
	return newFeed(o, "", func() (transport, error) {
		p, err := open()
		if err != nil {
			return nil, err
		}
		return newStream(p), nil
	})
}

// Device returns a feed from a character device such as /dev/cdc-wdm0.
func Device(path string, o Options) source.Feed {
	return Stream(func() (source.Port, error) { return port.Open(path) }, o)
}

// Proxy returns a feed from a device that qmi-proxy shares.
func Proxy(path string, o Options) source.Feed {
	return newFeed(o, path, func() (transport, error) {
		conn, err := proxy.Dial(proxy.QMI, path)
		if err != nil {
			return nil, err
		}
		return newStream(conn), nil
	})
}

func (c *client) openProxy(ctx context.Context) error {
	_, err := c.ask(ctx, qmux.CTL, qmux.ProxyOpen, qmux.Field(0x01, []byte(c.proxied)))
	switch {
	case err == nil || ctx.Err() != nil:
		return err
	case os.Geteuid() != 0:
		return fmt.Errorf("qmi-proxy admits only root, and this is user %d: run as root, or under systemd "+
			"enable sib9timed-broker.socket (%w)", os.Geteuid(), err)
	}
	return fmt.Errorf("qmi-proxy did not open %s: %w", c.proxied, err)
}

// router stands in for QMUX over QRTR, where the socket is the client.
type router struct {
	*qrtr.Socket
	servers map[qmux.Service]qrtr.Addr
	buffer  []byte
}

const routerClient = 1

// QRTR returns a feed from a node of the IPC router.
func QRTR(node uint32, o Options) source.Feed {
	return newFeed(o, "", func() (transport, error) {
		socket, err := qrtr.Open()
		if err != nil {
			return nil, err
		}
		r := router{socket, map[qmux.Service]qrtr.Addr{}, make([]byte, qmux.MaxFrame-qmux.HeaderSize)}
		for _, service := range []qmux.Service{qmux.NAS, qmux.WMS} {
			found, e := socket.Lookup(uint32(service))
			for _, a := range found {
				if a.Node == node {
					r.servers[service] = a
				}
			}
			err = errors.Join(err, e)
		}
		if _, ok := r.servers[qmux.NAS]; !ok && err == nil {
			err = errors.New("QRTR node " + strconv.Itoa(int(node)) + " offers no network access service")
		}
		if err != nil {
			socket.Close()
			return nil, err
		}
		return r, nil
	})
}

func (r router) read() ([]byte, error) {
	for {
		b, from, err := r.Receive(r.buffer)
		if err != nil {
			return nil, err
		}
		for service, a := range r.servers {
			if from == a {
				return qmux.Wrap(service, routerClient, b), nil
			}
			if p := qrtr.ParsePacket(b); from.Port == qrtr.ControlPort &&
				(p.Command == qrtr.ServerGone && p.Node == a.Node && p.Port == a.Port || p.Command == qrtr.NodeGone && from.Node == a.Node) {
				return nil, errors.New("the QRTR service has gone")
			}
		}
	}
}

func (r router) write(frame []byte) error {
	_ = r.SetWriteDeadline(time.Now().Add(replyTimeout)) // a socket always has deadlines
	return r.Send(frame[qmux.HeaderSize:], r.servers[qmux.Service(frame[4])])
}
