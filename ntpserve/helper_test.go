package ntpserve

import (
	"context"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience is how long a test waits for what must come.
const patience = 20 * time.Second

// testClock is the system clock plus an offset, in a state that a test can change.
type testClock struct {
	mu     sync.Mutex
	offset time.Duration
	state  Reading
}

func synced(offset time.Duration) *testClock {
	return &testClock{offset: offset, state: Reading{
		Synced: true, Stratum: 1, ID: [4]byte{'S', 'I', 'B', '9'}, Bound: 5 * time.Millisecond, Age: 3 * time.Second,
	}}
}

func (c *testClock) read() Reading {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := c.state
	r.System = time.Now()
	r.UnixNano = r.System.UnixNano() + int64(c.offset)
	return r
}

func (c *testClock) change(f func(*testClock)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f(c)
}

func (c *testClock) now() timestamp { return toTimestamp(c.read().UnixNano) }

func (t timestamp) sub(u timestamp) time.Duration {
	return time.Duration(float64(int64(t-u)) / (1 << 32) * 1e9)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func needSockets(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("needs socket options that emulators lack")
	}
}

// serveOn serves until the test ends, and returns the socket's address.
func serveOn(t testing.TB, s *Server, conn *net.UDPConn, workers int) netip.AddrPort {
	addr := conn.LocalAddr().(*net.UDPAddr).AddrPort()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- s.Serve(ctx, conn, workers) }()
	t.Cleanup(func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return addr
}

// start returns a server on loopback and a client of it.
func start(t testing.TB, clock Clock, policy Policy) (*Server, *peer) {
	t.Helper()
	needSockets(t)
	s := New(clock, policy)
	return s, dial(t, serveOn(t, s, must(Listen([]string{"127.0.0.1:0"}))[0], 1))
}

// packet is a request or a reply.
type packet []byte

func newRequest(version, mode byte, transmit timestamp) packet {
	p := make(packet, headerSize)
	p[0], p[2] = version<<3|mode, 6
	return p.with(atTransmit, transmit)
}

func (p packet) at(offset int) timestamp { return timestamp(be.Uint64(p[offset:])) }

func (p packet) with(offset int, t timestamp) packet {
	be.PutUint64(p[offset:], uint64(t))
	return p
}

func (p packet) extended(size int) packet {
	field := make([]byte, size)
	be.PutUint32(field, 0x7777<<16|uint32(size))
	return append(p, field...)
}

func (p packet) padded(n int) packet { return append(p, make([]byte, n)...) }

func (p packet) signed(id uint32, key *cmac) packet {
	tag := make([]byte, 16)
	key.sum(tag, p)
	return append(be.AppendUint32(p, id), tag...)
}

const (
	secret128 = "000102030405060708090a0b0c0d0e0f"
	secret256 = secret128 + "101112131415161718191a1b1c1d1e1f"
	keyFile   = "1 AES128 HEX:" + secret128 + "\n2 AES256 HEX:" + secret256 + "\n"
)

func testKeys() Keys { return must(ParseKeys(strings.NewReader(keyFile))) }

// peer is a client's socket. It is not connected, so that it also sees a reply
// from the wrong address, and fails the test then.
type peer struct {
	t      testing.TB
	conn   *net.UDPConn
	server netip.AddrPort
}

func dial(t testing.TB, server netip.AddrPort) *peer {
	return newPeer(t, must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(server.Addr(), 0)))), server)
}

func newPeer(t testing.TB, conn *net.UDPConn, server netip.AddrPort) *peer {
	t.Cleanup(func() { conn.Close() })
	return &peer{t, conn, server}
}

func (p *peer) send(b packet) {
	p.t.Helper()
	if _, err := p.conn.WriteToUDPAddrPort(b, p.server); err != nil {
		p.t.Fatal(err)
	}
}

func (p *peer) read(wait time.Duration) (packet, netip.AddrPort, error) {
	b := make(packet, 2048)
	_ = p.conn.SetReadDeadline(time.Now().Add(wait))
	n, from, err := p.conn.ReadFromUDPAddrPort(b)
	return b[:n], from, err
}

func (p *peer) receive() packet {
	p.t.Helper()
	b, from, err := p.read(patience)
	if err != nil {
		p.t.Fatalf("no reply from %v: %v", p.server, err)
	}
	if from.Addr().Unmap().WithZone("") != p.server.Addr().WithZone("") || from.Port() != p.server.Port() {
		p.t.Fatalf("asked %v, and the reply came from %v", p.server, from)
	}
	return b
}

func (p *peer) ask(b packet) packet {
	p.t.Helper()
	p.send(b)
	reply := p.receive()
	if len(reply) > len(b) {
		p.t.Fatalf("%d octets got a reply of %d", len(b), len(reply))
	}
	return reply
}

// ignored checks that a packet is counted under want and gets no reply.
func (p *peer) ignored(s *Server, b packet, want Outcome) {
	p.t.Helper()
	before := s.Stats().Packets[want]
	p.send(b)
	eventually(p.t, "a count of "+want.String(), func() bool { return s.Stats().Packets[want] > before })
	if reply, _, err := p.read(20 * time.Millisecond); err == nil {
		p.t.Fatalf("a packet counted as %v got the reply %x", want, reply)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

// inOrder checks that times do not go backwards, across an era's end too.
func inOrder(t testing.TB, what string, times ...timestamp) {
	t.Helper()
	for i := 1; i < len(times); i++ {
		// The two clocks in a time.Time are not read at quite the same instant.
		if d := times[i].sub(times[i-1]); d < -time.Microsecond {
			t.Errorf("%s: time %d is %v before time %d", what, i+1, -d, i)
		}
	}
}

// lockedBuffer holds the output of a program that is still running.
type lockedBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func stop(cmd *exec.Cmd) {
	_ = cmd.Process.Kill()
	_ = cmd.Wait() // which reports the signal
}
