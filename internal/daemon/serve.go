package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"

	"github.com/coreos/go-systemd/v22/activation"
	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/control"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/ntpserve"
)

var (
	errStopping     = errors.New("the daemon is stopping")
	errNeedsRestart = errors.New("a change to clock.mode, clock.earliest, ntp.listen, ntp.workers, [record], [metrics], " +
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
	if cfg.Metrics.Listen != "" {
		if d.metrics, err = net.Listen("tcp", cfg.Metrics.Listen); err != nil {
			return fmt.Errorf("metrics: %w", err)
		}
	}
	return nil
}

// openNTP takes systemd's sockets if there are any, and else opens its own.
func (d *Daemon) openNTP() error {
	inherited, err := activation.PacketConns()
	for _, conn := range inherited {
		if udp, ok := conn.(*net.UDPConn); ok {
			d.conns = append(d.conns, udp)
		}
	}
	if d.conns == nil && err == nil {
		d.conns, err = ntpserve.Listen(d.Config.NTP.Listen)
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
}

func (d *Daemon) serve() {
	workers := d.Config.NTP.Workers
	for _, conn := range d.conns {
		d.running.Go(func() { d.problems.report("NTP server", d.server.Serve(d.ctx, conn, workers)) })
	}
	if d.control != nil {
		d.running.Go(func() { control.Serve(d.ctx, d.control, d.answer) })
	}
	if d.metrics != nil {
		d.running.Go(d.serveMetrics)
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
	case "follow":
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
