package ntpserve

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/beevik/ntp"
	"golang.org/x/sys/unix"
)

func TestVersionsAndModes(t *testing.T) {
	t.Parallel()
	clock := synced(time.Hour)
	_, client := start(t, clock.read, Policy{})
	for _, test := range []struct{ version, mode, want byte }{
		{1, 0, 4}, {1, 3, 4}, {2, 3, 4}, {3, 3, 4}, {4, 3, 4}, {3, 1, 2}, {4, 1, 2},
	} {
		// Nothing but the version, mode, poll and transmit field may matter.
		request := packet(bytes.Repeat([]byte{0xfe}, headerSize)).with(atTransmit, 0x0123456789abcdef)
		request[0] = 3<<6 | test.version<<3 | test.mode
		before := clock.now()
		reply := client.ask(request)
		inOrder(t, "exchange", reply.at(atReference), before, reply.at(atReceive), reply.at(atTransmit), clock.now())
		if reply[0] != test.version<<3|test.want || reply[1] != 1 || reply[2] != 0xfe || string(reply[12:16]) != "SIB9" ||
			reply.at(atOrigin) != request.at(atTransmit) || int8(reply[3]) > -9 || int8(reply[3]) < -30 {
			t.Errorf("%+v got %x", test, reply)
		}
	}
}

func TestEveryShapeOnTheWire(t *testing.T) {
	t.Parallel()
	keys := testKeys()
	s, client := start(t, synced(0).read, Policy{Keys: keys})
	v4 := func() packet { return newRequest(4, modeClient, 1) }
	for _, shape := range append(shapes(),
		shape{"too long", v4().extended(maxRequest - headerSize).extended(28), Malformed},
		shape{"unknown key", v4().signed(3, keys.byID[1]), BadKey},
		shape{"wrong key", v4().signed(1, keys.byID[2]), BadKey},
		shape{"altered", v4().signed(1, keys.byID[1]).with(atTransmit, 2), BadKey},
	) {
		t.Log(shape.name)
		if shape.want != Served {
			client.ignored(s, shape.packet, shape.want)
			continue
		}
		reply := client.ask(shape.packet)
		want := packet(bytes.Clone(reply[:headerSize]))
		if r, _ := parse(shape.packet); r.signed > 0 {
			want = want.signed(1, keys.byID[1])
		}
		if !bytes.Equal(reply, want) {
			t.Errorf("%s got %x, want %x", shape.name, reply, want)
		}
	}
	if stats := s.Stats(); stats.Packets[Served] != 8 || stats.Authenticated != 3 || stats.Unsent != 0 {
		t.Errorf("counted %+v", stats)
	}
}

func TestBeevik(t *testing.T) {
	t.Parallel()
	era := time.Date(2036, 2, 7, 6, 28, 16, 0, time.UTC)
	for name, test := range map[string]struct {
		at      time.Time
		options ntp.QueryOptions
	}{
		"version 3":   {time.Now().Add(time.Hour), ntp.QueryOptions{Version: 3}},
		"version 4":   {time.Now().Add(-time.Hour), ntp.QueryOptions{}},
		"AES128":      {time.Now(), ntp.QueryOptions{Auth: ntp.AuthOptions{Type: ntp.AuthAES128, KeyID: 1, Key: "HEX:" + secret128}}},
		"AES256":      {time.Now(), ntp.QueryOptions{Auth: ntp.AuthOptions{Type: ntp.AuthAES256, KeyID: 2, Key: "HEX:" + secret256}}},
		"end of era":  {era.Add(-time.Minute), ntp.QueryOptions{}},
		"era 1 began": {era.Add(time.Second), ntp.QueryOptions{}}, // the reference time is still in era 0
		"after 2038":  {era.AddDate(5, 0, 0), ntp.QueryOptions{}},
	} {
		t.Run(name, func(t *testing.T) {
			offset := time.Until(test.at)
			clock := synced(offset)
			_, client := start(t, clock.read, Policy{Keys: testKeys()})
			test.options.Timeout = patience
			began := time.Now()
			r := must(ntp.QueryWithOptions(client.server.String(), test.options))
			if err := r.Validate(); err != nil || (r.ClockOffset-offset).Abs() > time.Since(began) {
				t.Errorf("offset is %v, want %v; error %v", r.ClockOffset, offset, err)
			}
			clock.change(func(c *testClock) { c.state.Synced = false })
			if r := must(ntp.QueryWithOptions(client.server.String(), test.options)); r.Validate() == nil || r.Leap != ntp.LeapNotInSync {
				t.Errorf("unsynchronised time was accepted: %+v", r)
			}
		})
	}
}

// A worker reads the clock after it takes a request. Slowing that down shows
// whether the receive time is the kernel's.
func TestKernelReceiveStamp(t *testing.T) {
	t.Parallel()
	const delay = 20 * time.Millisecond
	clock := synced(time.Hour)
	_, client := start(t, func() Reading { time.Sleep(delay); return clock.read() }, Policy{})
	eventually(t, "a receive time from before the delay", func() bool {
		reply := client.ask(newRequest(4, modeClient, 1))
		return reply.at(atTransmit).sub(reply.at(atReceive)) >= delay
	})
}

func TestKernelTransmitStamp(t *testing.T) {
	t.Parallel()
	needSockets(t)
	keys := testKeys()
	for _, test := range []struct {
		listen string
		signed bool
	}{{"127.0.0.1:0", false}, {"127.0.0.1:0", true}, {"[::1]:0", false}} {
		conns, err := Listen([]string{test.listen})
		if err != nil && test.listen[0] == '[' {
			t.Skip("no IPv6:", err)
		}
		clock := synced(time.Hour)
		client := dial(t, serveOn(t, New(clock.read, Policy{Keys: keys}), must(conns, err)[0], 1))
		ask := func(p packet) packet {
			if test.signed {
				p = p.signed(1, keys.byID[1])
			}
			return client.ask(p)
		}
		// The stamp is rightly dropped if the server is held up for long.
		eventually(t, "a transmit time later than the one in the packet", func() bool {
			basic := ask(following(ask(newRequest(4, modeClient, 1))))
			arrived := clock.now()
			next := ask(following(basic))
			if basic.at(atOrigin) != basicOrigin || next.at(atOrigin) != interleavedOrigin {
				t.Fatalf("%+v: replies are %x and %x", test, basic, next)
			}
			inOrder(t, "interleaved", basic.at(atReceive), next.at(atTransmit), arrived, next.at(atReceive))
			return next.at(atTransmit).sub(basic.at(atTransmit)) > 0
		})
	}
}

func TestSetPolicy(t *testing.T) {
	t.Parallel()
	var asked atomic.Int32
	s, client := start(t, synced(0).read, Policy{Refuse: func(name string) bool { asked.Add(1); return name == "lo" }})
	request := newRequest(4, modeClient, 1)
	for range 5 {
		client.ignored(s, request, Denied)
	}
	if n := asked.Load(); n < 1 || n > 2 {
		t.Errorf("the policy was asked %d times about one interface", n)
	}
	s.SetPolicy(Policy{Refuse: func(string) bool { return false }})
	client.ask(request)
	s.SetPolicy(Policy{Deny: prefixes("127.0.0.0/8")})
	client.ignored(s, request, Denied)
}

func TestWorkersAnswerEachRequestOnce(t *testing.T) {
	t.Parallel()
	needSockets(t)
	const clients, rounds, burst = 3, 50, 40
	s := New(synced(0).read, Policy{})
	addr := serveOn(t, s, must(Listen([]string{"127.0.0.1:0"}))[0], 4)
	var running sync.WaitGroup
	for c := range timestamp(clients) {
		client := dial(t, addr)
		running.Go(func() {
			for round := range timestamp(rounds) {
				open := map[timestamp]bool{}
				for i := range timestamp(burst) {
					id := c<<32 | round<<16 | i
					open[id] = true
					_, _ = client.conn.WriteToUDPAddrPort(newRequest(4, modeClient, id), addr) // a failure shows below
				}
				for len(open) > 0 {
					reply, _, err := client.read(patience)
					if err != nil || !open[reply.at(atOrigin)] {
						t.Errorf("reply %x, error %v", reply, err)
						return
					}
					delete(open, reply.at(atOrigin))
				}
			}
		})
	}
	running.Wait()
	if n := s.Stats().Packets[Served]; n != clients*rounds*burst {
		t.Errorf("counted %d", n)
	}
}

// The service manager keeps its own copy of the socket, and hands it to the next run.
func TestInheritedSocket(t *testing.T) {
	t.Parallel()
	needSockets(t)
	conn := must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer conn.Close()
	file := must(conn.File())
	defer file.Close()
	// This is what PassPacketInfo=yes does.
	if err := unix.SetsockoptInt(int(file.Fd()), unix.IPPROTO_IP, unix.IP_PKTINFO, 1); err != nil {
		t.Fatal(err)
	}
	client := dial(t, conn.LocalAddr().(*net.UDPAddr).AddrPort())
	for run := range timestamp(2) {
		// The request that starts the service is there before it.
		client.send(newRequest(4, modeClient, run))
		ctx, cancel := context.WithCancel(t.Context())
		done := make(chan error, 1)
		go func() { done <- New(synced(0).read, Policy{}).Serve(ctx, must(net.FileConn(file)).(*net.UDPConn), 2) }()
		reply := client.receive()
		cancel()
		if err := <-done; err != nil || reply.at(atOrigin) != run {
			t.Fatalf("run %d: reply %x, error %v", run, reply, err)
		}
	}
}

func TestListenFailsWhole(t *testing.T) {
	needSockets(t)
	taken := must(Listen([]string{"127.0.0.1:0"}))[0]
	defer taken.Close()
	port := taken.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	free := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.2"), port).String()
	for _, bad := range []string{taken.LocalAddr().String(), "127.0.0.1"} {
		if _, err := Listen([]string{free, bad}); err == nil {
			t.Fatalf("listening on %s", bad)
		}
	}
	must(Listen([]string{free}))[0].Close()
}

func TestNoAllocation(t *testing.T) {
	keys := testKeys()
	s, client := start(t, synced(0).read, Policy{Keys: keys, Refuse: func(string) bool { return false }, Interval: time.Second})
	plain := newRequest(4, modeClient, 1)
	junk := packet{0x16, 2}
	signed := newRequest(4, modeClient, 1).signed(1, keys.byID[1])
	chained := following(plain)
	reply := make(packet, 128)
	_ = client.conn.SetReadDeadline(time.Now().Add(patience))
	// AllocsPerRun counts the whole process, and so the server's goroutine.
	allocations := testing.AllocsPerRun(200, func() {
		must(client.conn.WriteToUDPAddrPort(junk, client.server))
		for _, request := range [...]packet{plain, signed, chained} {
			must(client.conn.WriteToUDPAddrPort(request, client.server))
			must(client.conn.Read(reply))
		}
		chained.with(atOrigin, reply.at(atReceive))
	})
	if stats := s.Stats(); allocations != 0 || stats.Interleaved == 0 || stats.Authenticated == 0 {
		t.Errorf("%v allocations for four packets; counted %+v", allocations, stats)
	}
}

func TestLastingErrorEndsWorker(t *testing.T) {
	needSockets(t)
	fd := must(unix.Eventfd(1, unix.EFD_CLOEXEC))
	defer unix.Close(fd)
	if err := newWorker(New(synced(0).read, Policy{}), fd).run(t.Context()); !errors.Is(err, unix.ENOTSOCK) {
		t.Errorf("a worker without a socket returned %v", err)
	}
}
