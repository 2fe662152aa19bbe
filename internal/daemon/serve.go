package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/control"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/ntpserve"
)

var (
	errStopping     = errors.New("the daemon is stopping")
	errNeedsRestart = errors.New("a change to clock.mode, clock.earliest, ntp.listen, ntp.workers, nts.listen, [ptp], [record], [metrics], " +
		"the control socket, the state directory or a sim or replay source needs a restart")
)

func (d *Daemon) openSockets() (err error) {
	cfg := d.Config
	if path := cfg.Daemon.Control; path != "" {
		d.control, err = control.Listen(path)
		if _, failed := errors.AsType[*net.OpError](err); failed && path == config.DefaultControl {
			d.problems.report("control socket", fmt.Errorf("%w; name another with --control", err))
		} else if err != nil {
			return fmt.Errorf("control socket: %w", err)
		}
	}
	if err := d.openNTP(); err != nil {
		return err
	}
	if err := d.openNTS(); err != nil {
		return err
	}
	if cfg.Metrics.Listen != "" {
		if d.metrics, err = net.Listen("tcp", cfg.Metrics.Listen); err != nil && !notYet(err) {
			return fmt.Errorf("metrics: %w", err)
		}
	}
	return nil
}

// openNTP takes systemd's sockets if there are any, and else opens its own.
func (d *Daemon) openNTP() (err error) {
	d.conns = inheritedSockets()
	if d.conns == nil {
		present := slices.DeleteFunc(slices.Clone(d.Config.NTP.Listen), d.setAside)
		d.conns, err = ntpserve.Listen(present)
	}
	switch {
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w: run as root or with CAP_NET_BIND_SERVICE, or choose a port above 1023 with --listen", err)
	case errors.Is(err, unix.EADDRINUSE):
		return fmt.Errorf("%w: stop the other NTP server, or choose another address with --listen", err)
	}
	d.listen = []string{}
	for _, conn := range d.conns {
		d.listen = append(d.listen, conn.LocalAddr().String())
	}
	return err
}

// notYet reports whether an address may work later, once the network has been set up.
func notYet(err error) bool {
	_, unresolved := errors.AsType[*net.DNSError](err)
	return unresolved || errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EINVAL)
}

func (d *Daemon) setAside(address string) bool {
	conns, err := ntpserve.Listen([]string{address})
	for _, conn := range conns {
		conn.Close()
	}
	if notYet(err) {
		d.absent = append(d.absent, address)
	}
	return notYet(err)
}

// insist tries until it works or the daemon ends, and reports which.
func (d *Daemon) insist(subject string, try func() error) bool {
	const every = time.Second
	for {
		err := try()
		if err == nil {
			d.problems.report(subject, nil)
			return true
		}
		d.problems.report(subject, fmt.Errorf("%w; it is tried again", err))
		select {
		case <-d.ctx.Done():
			return false
		case <-time.After(every):
		}
	}
}

func (d *Daemon) serveLater(address string, workers int) {
	var conns []*net.UDPConn
	if d.insist("NTP on "+address, func() (err error) {
		conns, err = ntpserve.Listen([]string{address})
		return err
	}) {
		_ = d.call(d.ctx, func() { d.listen = append(slices.Clone(d.listen), conns[0].LocalAddr().String()) })
		d.problems.report("NTP server", d.server.Serve(d.ctx, conns[0], workers))
	}
}

// closeSockets undoes a start that failed.
func (d *Daemon) closeSockets() {
	for _, conn := range d.conns {
		conn.Close()
	}
	if d.control != nil {
		d.control.Close()
	}
	if d.metrics != nil {
		d.metrics.Close()
	}
	if d.nts != nil {
		for _, l := range d.nts.listeners {
			l.Close()
		}
	}
}

func (d *Daemon) serve() {
	workers := d.Config.NTP.Workers
	for _, conn := range d.conns {
		d.running.Go(func() { d.problems.report("NTP server", d.server.Serve(d.ctx, conn, workers)) })
	}
	if d.control != nil {
		d.running.Go(func() { control.Serve(d.ctx, d.control, d.answer) })
	}
	for _, address := range d.absent {
		d.running.Go(func() { d.serveLater(address, workers) })
	}
	if address := d.Config.Metrics.Listen; address != "" {
		d.running.Go(func() { d.serveMetrics(address) })
	}
}

func (d *Daemon) answer(ctx context.Context, r control.Request) error {
	switch r.Command {
	case "status":
		s, err := d.Status(ctx)
		if err != nil {
			return err
		}
		s.Ports = d.ports.get(d.now())
		return r.Send(s)
	case "clients":
		list := []status.Client{}
		for _, c := range d.server.Clients() {
			list = append(list, status.Client(c))
		}
		return r.Send(list)
	case "warnings":
		for _, a := range d.alerts.Recent() {
			if err := r.Send(a); err != nil {
				return err
			}
		}
		return nil
	case control.Follow:
		return d.Follow(ctx, r.Send)
	case "resync":
		if !r.Privileged {
			return errors.New("resync is for root and the daemon's own user")
		}
		return errors.Join(d.call(ctx, d.resync), r.Send(true))
	}
	return fmt.Errorf("the daemon does not know the command %q", r.Command)
}

// Follow sends the recent warnings and then each new one, as an alerts.Alert.
func (d *Daemon) Follow(ctx context.Context, send func(any) error) error {
	return d.alerts.Follow(ctx, send)
}
