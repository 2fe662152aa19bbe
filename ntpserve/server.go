// Package ntpserve is an NTP server for Linux, over anything that can say what
// time it is and how well. It allocates nothing for a request without NTS, and logs nothing.
package ntpserve

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/sib9timed/sib9timed/internal/wire/nts"
)

// Reading is the time at one instant, and how good it is.
type Reading struct {
	// System is time.Now() at that instant, with its monotonic reading.
	System time.Time
	// UnixNano is the time to serve for that instant.
	UnixNano int64

	// The rest means nothing unless Synced.
	Synced    bool
	Bound     time.Duration // on the error of UnixNano
	RootDelay time.Duration // half of it is already in Bound, so no more than twice Bound is stated
	Age       time.Duration // since the last update
	Stratum   uint8
	ID        [4]byte
	Leap      int // +1 or −1 on a day that ends with a leap second
	// Fine says that microseconds matter, as with a pulse. Replies then never share a system call.
	Fine bool
}

// usable is false also for a stratum that the wire cannot carry: 0 would be
// read as a kiss-o'-death, and 16 means unsynchronised.
func (r *Reading) usable() bool { return r.Synced && r.Stratum >= 1 && r.Stratum <= 15 }

// Clock is called once for each batch of requests, from several goroutines.
type Clock func() Reading

// Policy says who is served. The zero value serves loopback and private
// addresses, without a rate limit.
type Policy struct {
	// Allow replaces the private addresses; loopback stays. Deny wins over both.
	Allow, Deny []netip.Prefix
	// Refuse is asked about each interface, by name, every ten seconds at most.
	Refuse func(name string) bool
	// OnLink, if set, is asked in the same way for an interface's own IPv6 prefixes.
	// Without Allow, those are served on it too.
	OnLink func(name string) []netip.Prefix
	// A client may send Burst requests at once, and one per Interval in the long
	// run. Loopback is exempt.
	Interval time.Duration
	Burst    int
	Keys     Keys
	// SilentWhenUnsynced is for small clients, which take any reply for the time.
	SilentWhenUnsynced bool
}

func contains(prefixes []netip.Prefix, a netip.Addr) bool {
	for _, prefix := range prefixes {
		if prefix.Contains(a) {
			return true
		}
	}
	return false
}

func (p *Policy) admits(a netip.Addr, onLink []netip.Prefix) bool {
	switch {
	case contains(p.Deny, a):
		return false
	case a.IsLoopback():
		return true
	case len(p.Allow) > 0:
		return contains(p.Allow, a)
	}
	return a.IsPrivate() || a.IsLinkLocalUnicast() || contains(onLink, a)
}

// Outcome is what became of a packet.
type Outcome uint8

// The outcomes. Only Served, Kissed and BadCookie get a reply.
const (
	Served     Outcome = iota
	Kissed             // over the rate limit, and told so
	Limited            // over the rate limit
	Denied             // by address or interface, or sent to a broadcast address
	Malformed          // too short, too long, or of an unknown version
	Control            // mode 6 or 7
	NotRequest         // a reply or a broadcast
	BadKey             // signed with an unknown key, or wrongly
	Withheld           // there is no time, and the policy is silence
	BadCookie          // protected by NTS with a cookie that is not ours, or wrongly
	outcomes
)

func (o Outcome) String() string {
	return [...]string{"served", "kissed", "limited", "denied", "malformed", "control", "not_request", "bad_key", "withheld", "bad_cookie"}[o]
}

// Stats counts packets since the server started.
type Stats struct {
	Packets map[Outcome]uint64
	// These are among the packets served.
	Interleaved, Authenticated, NTS uint64
	// Unsent is replies that the kernel would not take.
	Unsent uint64
}

// Server answers on any number of sockets. Its methods are safe for concurrent use.
// The zero value has no clock, so it answers that it is unsynchronised.
type Server struct {
	prepared  sync.Once
	clock     Clock
	precision int8
	began     time.Time

	mu         sync.Mutex // not held during system calls
	policy     Policy
	cookies    *nts.Cookies
	clients    clientTable
	exchanges  exchangeTable
	interfaces interfaceTable
	counts     [outcomes]uint64
	stats      Stats
}

// New returns a server that is not yet listening.
func New(clock Clock, policy Policy) *Server {
	s := &Server{clock: clock, policy: policy}
	s.prepared.Do(s.prepare)
	return s
}

func (s *Server) prepare() {
	if s.clock == nil {
		s.clock = func() Reading {
			now := time.Now()
			return Reading{System: now, UnixNano: now.UnixNano()}
		}
	}
	s.began = time.Now()
	s.interfaces.links = map[uint32]link{}
	s.clients.seed = [2]uint64{rand.Uint64(), rand.Uint64()}
	// Precision is the time that it takes to read the clock (RFC 5905).
	quickest := time.Millisecond
	for range 16 {
		start := time.Now()
		s.clock()
		quickest = min(quickest, max(time.Since(start), 4))
	}
	s.precision = int8(math.Ceil(math.Log2(quickest.Seconds())))
}

// SetPolicy changes the policy at once.
func (s *Server) SetPolicy(p Policy) {
	s.prepared.Do(s.prepare)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.policy = p
	clear(s.interfaces.links)
}

// SetCookies makes the server answer NTS. It is for the daemon, which makes the cookies.
func (s *Server) SetCookies(c *nts.Cookies) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cookies = c
}

// Stats returns the counters.
func (s *Server) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.stats
	stats.Packets = map[Outcome]uint64{}
	for o, n := range s.counts {
		stats.Packets[Outcome(o)] = n
	}
	return stats
}
