package ntske

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sib9timed/sib9timed/internal/pause"
	"github.com/sib9timed/sib9timed/internal/wire/nts"
)

const (
	maxConnections = 64
	maxPerClient   = 8
	timeout        = 5 * time.Second
	// Handshakes begin at least this far apart, and take at most one part in cpuShare of a core.
	leastGap = 20 * time.Millisecond
	cpuShare = 5
)

// Server hands out keys and cookies. Identity and Cookies must be set before it serves.
type Server struct {
	// Admit applies the NTP server's rules.
	Admit func(*net.TCPConn) bool
	// NTP lists the addresses on which that listens.
	NTP      func() []string
	Identity atomic.Pointer[Identity]
	Cookies  atomic.Pointer[nts.Cookies]

	mu     sync.Mutex
	open   []netip.Addr // the client of each connection
	silent []net.Conn   // that have not said hello, oldest first
	next   time.Time    // when a handshake may begin
	counts map[string]uint64
}

// Counts returns how many connections have had each outcome.
func (s *Server) Counts() map[string]uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return map[string]uint64{granted: s.counts[granted], denied: s.counts[denied], busy: s.counts[busy], failed: s.counts[failed]}
}

const (
	granted = "granted"
	denied  = "denied"
	busy    = "busy"
	failed  = "failed"
)

func (s *Server) count(outcome string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.counts == nil {
		s.counts = map[string]uint64{}
	}
	s.counts[outcome]++
}

// Serve returns when ctx has ended, and closes l.
func (s *Server) Serve(ctx context.Context, l *net.TCPListener) {
	defer context.AfterFunc(ctx, func() { l.Close() })()
	var running sync.WaitGroup
	defer running.Wait()
	for ctx.Err() == nil {
		conn, err := l.AcceptTCP()
		switch {
		case err != nil:
			time.Sleep(leastGap) // perhaps for want of descriptors
		case !s.Admit(conn):
			s.count(denied)
			conn.Close()
		case !s.enter(conn, clientOf(conn)):
			s.count(busy)
			conn.Close()
		default:
			running.Go(func() { s.count(s.handle(ctx, conn)) })
		}
	}
}

func clientOf(conn net.Conn) netip.Addr {
	return conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
}

// enter finds a place, if need be that of a connection which has said nothing.
func (s *Server) enter(conn net.Conn, client netip.Addr) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	own := 0
	for _, other := range s.open {
		if other == client {
			own++
		}
	}
	if own >= maxPerClient && !client.IsLoopback() {
		return false
	}
	if len(s.open) >= maxConnections {
		if len(s.silent) == 0 {
			return false
		}
		s.silent[0].Close()
		s.silent = slices.Delete(s.silent, 0, 1)
	}
	s.open = append(s.open, client)
	s.silent = append(s.silent, conn)
	return true
}

func (s *Server) spoke(conn net.Conn) {
	s.silent = slices.DeleteFunc(s.silent, func(c net.Conn) bool { return c == conn })
}

var errBusy = errors.New("too many handshakes")

// awaitTurn holds a client that has said hello back from the costly part.
func (s *Server) awaitTurn(ctx context.Context, conn net.Conn, cost time.Duration) error {
	s.mu.Lock()
	s.spoke(conn)
	wait := max(time.Until(s.next), 0)
	inTime := wait < timeout/2
	if inTime {
		s.next = time.Now().Add(wait + max(leastGap, cpuShare*cost))
	}
	s.mu.Unlock()
	if !inTime {
		return errBusy
	}
	if !pause.For(ctx, wait) {
		return ctx.Err()
	}
	return nil
}

func (s *Server) handle(ctx context.Context, conn net.Conn) (outcome string) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	context.AfterFunc(ctx, func() { conn.Close() })
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.spoke(conn)
		i := slices.Index(s.open, clientOf(conn))
		s.open = slices.Delete(s.open, i, i+1)
	}()
	identity := s.Identity.Load()
	secure, keys, err := identity.accept(conn, func() error { return s.awaitTurn(ctx, conn, identity.cost) })
	if errors.Is(err, errBusy) {
		return busy
	} else if err != nil {
		return failed
	}
	defer secure.Close()
	response, refusal := nts.Respond(secure, func() nts.Grant { return s.grant(keys, conn.LocalAddr()) })
	if _, err := secure.Write(response); err != nil || refusal != nil {
		return failed
	}
	return granted
}

func (s *Server) grant(keys *nts.Keys, asked net.Addr) nts.Grant {
	g := whereNTP(s.NTP(), asked.(*net.TCPAddr).AddrPort().Addr().Unmap())
	cookies := s.Cookies.Load()
	for range nts.FullJar {
		var nonce [nts.NonceSize]byte
		_, _ = rand.Read(nonce[:]) // it never fails
		g.Cookies = append(g.Cookies, cookies.Append(nil, keys, &nonce))
	}
	return g
}

// whereNTP names the port on the address that was asked, or else another address that the client may reach.
func whereNTP(listening []string, asked netip.Addr) nts.Grant {
	var other netip.AddrPort
	// [::] has IPv4 too, unless another address has that on the same port.
	both := func(port uint16) bool {
		return !slices.ContainsFunc(listening, func(text string) bool {
			a, _ := netip.ParseAddrPort(text)
			return a.Addr().Is4() && a.Port() == port
		})
	}
	for _, text := range listening {
		a, err := netip.ParseAddrPort(text)
		switch addr := a.Addr(); {
		case err != nil:
		case addr == asked, addr == netip.IPv6Unspecified() && (asked.Is6() || both(a.Port())), addr == netip.IPv4Unspecified() && asked.Is4():
			return nts.Grant{Port: a.Port()}
		case !other.IsValid() && !addr.IsUnspecified() && addr.IsLoopback() == asked.IsLoopback():
			other = a
		}
	}
	g := nts.Grant{Port: cmp.Or(other.Port(), 123)}
	if other.IsValid() {
		g.Server = other.Addr().WithZone("").String()
	}
	return g
}
