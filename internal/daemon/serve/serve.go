// Package serve has the daemon's servers: NTP, NTS key establishment, the control socket
// and the metrics. They see the published View, and nothing else of the loop.
package serve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/control"
	"github.com/sib9timed/sib9timed/internal/daemon/part"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/ntpserve"
)

// Requests is what the daemon does for a client. Each is safe for concurrent use.
type Requests struct {
	Status func(context.Context) (*status.Status, error)
	Resync func(context.Context) error
	// Recent sends the recent warnings, and Follow each new one too.
	Recent, Follow func(ctx context.Context, send func(any) error) error
}

// Servers is all of them. It is an output of the daemon, since the keys of NTS turn with the time.
type Servers struct {
	env      *part.Env
	requests Requests
	ntp      *ntpserve.Server
	nts      *ntsServer // nil without [nts]
	ports    portCache

	// What Open has taken, for Start.
	control *net.UnixListener
	conns   []*net.UDPConn
	absent  []string // NTP addresses that the host does not have yet

	listening addresses
}

// addresses are those on which a server listens. It is safe for concurrent use.
type addresses struct {
	mu   sync.Mutex
	list []string
}

func (a *addresses) add(address net.Addr) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.list = append(a.list, address.String())
}

func (a *addresses) all() []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return append([]string{}, a.list...)
}

// Open takes the sockets without which the daemon must not start: if one of them is in
// use, another time daemon is probably running. Either Start or Abandon must follow.
func Open(env *part.Env, cfg *config.Config, requests Requests) (*Servers, error) {
	s := &Servers{env: env, requests: requests}
	s.ntp = ntpserve.New(s.read, ntpserve.Policy{})
	if cfg.NTS.CertFile != "" {
		s.nts = newNTS(s, cfg)
	}
	err := s.openControl(cfg.Daemon.Control)
	if err == nil {
		err = s.openNTP(cfg.NTP.Listen)
	}
	if err != nil {
		s.Abandon()
		return nil, err
	}
	return s, nil
}

func (s *Servers) openControl(path string) (err error) {
	if path == "" {
		return nil
	}
	s.control, err = control.Listen(path)
	if _, failed := errors.AsType[*net.OpError](err); failed && path == config.DefaultControl {
		s.env.Report("control socket", fmt.Errorf("%w; name another with --control", err))
	} else if err != nil {
		return fmt.Errorf("control socket: %w", err)
	}
	return nil
}

// Abandon undoes a start that failed.
func (s *Servers) Abandon() {
	for _, conn := range s.conns {
		conn.Close()
	}
	if s.control != nil {
		s.control.Close()
	}
}

// Start begins to serve. An address that cannot be had yet is a problem, and is tried again.
func (s *Servers) Start(cfg *config.Config) {
	env := s.env
	serveNTP := func(conn *net.UDPConn) { env.Report("NTP server", s.ntp.Serve(env.Context, conn, cfg.NTP.Workers)) }
	for _, conn := range s.conns {
		s.listening.add(conn.LocalAddr())
		env.Running.Go(func() { serveNTP(conn) })
	}
	for _, address := range s.absent {
		listen(env, "NTP on "+address, serveNTP, func() (*net.UDPConn, error) {
			conns, err := ntpserve.Listen([]string{address})
			if err != nil {
				return nil, err
			}
			s.listening.add(conns[0].LocalAddr())
			return conns[0], nil
		})
	}
	if s.nts != nil {
		s.nts.start(cfg.NTS.Listen)
	}
	if s.control != nil {
		env.Running.Go(func() { control.Serve(env.Context, s.control, s.answer) })
	}
	if address := cfg.Metrics.Listen; address != "" {
		listen(env, "metrics", s.serveMetrics, func() (net.Listener, error) { return net.Listen("tcp", address) })
	}
}

// listen serves on a socket as soon as that can be opened.
func listen[T any](env *part.Env, subject string, serve func(T), open func() (T, error)) {
	env.KeepTrying(subject, part.Soon, func() error {
		socket, err := open()
		if err == nil {
			env.Running.Go(func() { serve(socket) })
		}
		return err
	})
}

// Grant changes who is served, and with which secrets.
func (s *Servers) Grant(a Access) {
	s.ntp.SetPolicy(a.Policy)
	if s.nts != nil && a.identity != nil {
		s.nts.Identity.Store(a.identity)
	}
}

// Listening returns the addresses of the NTP server.
func (s *Servers) Listening() []string { return s.listening.all() }

// Configure implements output.Output. What a reload can change comes through Grant.
func (*Servers) Configure(*part.View) {}

// Update implements output.Output.
func (s *Servers) Update(v *part.View) {
	if utc, _, ok := v.Snapshot.At(v.At); ok && s.nts != nil {
		s.nts.update(utc)
	}
}

// Close implements output.Output. The servers end with the daemon's context.
func (*Servers) Close(*part.View) {}

// Describe implements output.Describer.
func (s *Servers) Describe(st *status.Status) {
	stats := s.ntp.Stats()
	st.NTP = status.NTP{
		Listen: s.Listening(), Stratum: int(s.read().Stratum), Packets: map[string]uint64{},
		Interleaved: stats.Interleaved, Authenticated: stats.Authenticated, Unsent: stats.Unsent,
	}
	for outcome, n := range stats.Packets {
		st.NTP.Packets[outcome.String()] = n
	}
	if s.nts != nil {
		st.NTS = s.nts.status(stats.NTS)
	}
}
