package ntpserve

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
)

// host is a network namespace, held by a thread of its own. Sockets and programs
// that the thread makes are inside it, and no such program can set the clock.
type host struct {
	t      testing.TB
	thread int
	work   chan func()
}

func newHost(t testing.TB) *host {
	t.Helper()
	needSockets(t)
	testenv.Namespaces(t)
	h := &host{t: t, work: make(chan func())}
	t.Cleanup(func() { close(h.work) })
	go func() {
		runtime.LockOSThread() // never unlocked, so that the thread ends with the goroutine
		for f := range h.work {
			f()
		}
	}()
	h.do(func() error { h.thread = unix.Gettid(); return unix.Unshare(unix.CLONE_NEWNET) })
	h.do(func() error { return unix.Prctl(unix.PR_CAPBSET_DROP, unix.CAP_SYS_TIME, 0, 0, 0) })
	h.ip("link set lo up")
	return h
}

func (h *host) do(f func() error) {
	h.t.Helper()
	result := make(chan error)
	h.work <- func() { result <- f() }
	if err := <-result; err != nil {
		h.t.Fatal(err)
	}
}

// run returns a program's output and whether it succeeded.
func (h *host) run(env []string, program string, args ...string) (out string, ok bool) {
	h.t.Helper()
	ctx, cancel := context.WithTimeout(h.t.Context(), 2*patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = append(cmd.Environ(), env...)
	h.do(func() error {
		b, err := cmd.CombinedOutput()
		out, ok = string(b), err == nil
		if cmd.ProcessState == nil {
			return err
		}
		return nil
	})
	return out, ok
}

func (h *host) ip(commands ...string) {
	h.t.Helper()
	for _, command := range commands {
		if out, ok := h.run(nil, testenv.Program(h.t, "ip"), strings.Fields(command)...); !ok {
			h.t.Fatalf("ip %s: %s", command, out)
		}
	}
}

func (h *host) serve(s *Server, addresses ...string) {
	h.t.Helper()
	var conns []*net.UDPConn
	h.do(func() (err error) { conns, err = Listen(addresses); return err })
	for _, conn := range conns {
		serveOn(h.t, s, conn, 1)
	}
}

// dial returns a client at one address that asks port 123 of another.
func (h *host) dial(from, to string) *peer {
	h.t.Helper()
	var conn *net.UDPConn
	h.do(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(from), 0)))
		return err
	})
	return newPeer(h.t, conn, netip.AddrPortFrom(netip.MustParseAddr(to), 123))
}

// cable joins two hosts. Both ends have the same name and index. The index also
// serves as an IPv6 zone, since Go caches names across namespaces.
func cable(a, b *host, name string, index int, ofA, ofB string) {
	a.t.Helper()
	a.ip(fmt.Sprintf("link add name %s index %d type veth peer name %[1]s index %[2]d netns %d", name, index, b.thread))
	for h, addresses := range map[*host]string{a: ofA, b: ofB} {
		h.ip("link set " + name + " up")
		for address := range strings.FieldsSeq(addresses) {
			if strings.Contains(address, ":") {
				address += " nodad"
			}
			h.ip("address add dev " + name + " " + address)
		}
	}
	for _, h := range []*host{a, b} {
		eventually(a.t, "a carrier", func() bool {
			out, _ := h.run(nil, testenv.Program(a.t, "ip"), "link", "show", name)
			return strings.Contains(out, "state UP")
		})
	}
}

func lan(t *testing.T) (gateway, laptop *host) {
	gateway, laptop = newHost(t), newHost(t)
	cable(gateway, laptop, "lan0", 10,
		"10.9.0.1/24 10.9.0.2/24 10.9.0.3/24 192.0.2.1/24 fd09::1/64 fd09::2/64 fd09::3/64 fe80::1/64 fe80::2/64 2001:db8::1/64",
		"10.9.0.9/24 192.0.2.9/24 fd09::9/64 fe80::9/64 2001:db8::9/64")
	return gateway, laptop
}

func TestReplyLeavesFromAddressAsked(t *testing.T) {
	t.Parallel()
	for name, listen := range map[string][]string{
		"one socket":   {":123"},
		"two families": {"0.0.0.0:123", "[::]:123"},
		"each address": {"10.9.0.1:123", "10.9.0.2:123", "10.9.0.3:123", "[fd09::1]:123", "[fd09::2]:123", "[fd09::3]:123",
			"[fe80::1%10]:123", "[fe80::2%10]:123"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			gateway, laptop := lan(t)
			gateway.serve(New(synced(0).read, Policy{}), listen...)
			for _, pair := range [][2]string{
				{"10.9.0.9", "10.9.0.1"}, {"10.9.0.9", "10.9.0.2"}, {"10.9.0.9", "10.9.0.3"},
				{"fd09::9", "fd09::1"}, {"fd09::9", "fd09::2"}, {"fd09::9", "fd09::3"},
				{"fe80::9%10", "fe80::1%10"}, {"fe80::9%10", "fe80::2%10"},
				{"fe80::9%10", "fd09::2"}, {"fd09::9", "fe80::2%10"},
			} {
				client := laptop.dial(pair[0], pair[1]) // which checks where replies come from
				eventually(t, "a kernel transmit stamp from "+pair[1], func() bool {
					basic := client.ask(following(client.ask(newRequest(4, modeClient, 1))))
					next := client.ask(following(basic))
					return next.at(atOrigin) == interleavedOrigin && next.at(atTransmit).sub(basic.at(atTransmit)) > 0
				})
			}
		})
	}
}

func TestPublicAndBroadcastAreRefused(t *testing.T) {
	t.Parallel()
	for _, listen := range [][]string{{":123"}, {"0.0.0.0:123", "[::]:123"}} {
		gateway, laptop := lan(t)
		s := New(synced(0).read, Policy{})
		request := newRequest(4, modeClient, 1)
		gateway.serve(s, listen...)
		public := []*peer{laptop.dial("192.0.2.9", "192.0.2.1"), laptop.dial("2001:db8::9", "2001:db8::1")}
		for _, client := range append(public, laptop.dial("10.9.0.9", "10.9.0.255"), laptop.dial("10.9.0.9", "255.255.255.255"),
			laptop.dial("fe80::9%10", "ff02::1%10")) {
			t.Log(listen, client.server)
			client.ignored(s, request, Denied)
		}
		s.SetPolicy(Policy{Allow: prefixes("192.0.2.0/24", "2001:db8::/32")})
		for _, client := range public {
			client.ask(request)
		}
		laptop.dial("10.9.0.9", "10.9.0.1").ignored(s, request, Denied)
	}
}

func TestRefusedInterface(t *testing.T) {
	t.Parallel()
	gateway, laptop := lan(t)
	carrier := newHost(t)
	cable(gateway, carrier, "wwan0", 74, "10.64.0.1/24 fd64::1/64", "10.64.0.9/24 fd64::9/64")
	carrier.ip("route add 10.9.0.0/24 via 10.64.0.1")
	s := New(synced(0).read, Policy{Refuse: func(name string) bool { return name == "wwan0" }})
	request := newRequest(4, modeClient, 1)
	gateway.serve(s, ":123")
	// The last asks for the LAN's address through the modem.
	outside := []*peer{carrier.dial("10.64.0.9", "10.64.0.1"), carrier.dial("fd64::9", "fd64::1"), carrier.dial("10.64.0.9", "10.9.0.1")}
	for _, client := range outside {
		client.ignored(s, request, Denied)
		laptop.dial("10.9.0.9", "10.9.0.1").ask(request)
	}
	s.SetPolicy(Policy{})
	for _, client := range outside {
		client.ask(request)
	}
}

func TestKissOnTheWire(t *testing.T) {
	t.Parallel()
	gateway, laptop := lan(t)
	keys := testKeys()
	s := New(synced(0).read, Policy{Interval: 1000 * patience, Burst: 2, Keys: keys})
	gateway.serve(s, ":123")
	client := laptop.dial("10.9.0.9", "10.9.0.1")
	for i, want := range []string{"SIB9", "SIB9", "RATE"} {
		reply := client.ask(newRequest(4, modeClient, 1).signed(2, keys.byID[2]))
		if string(reply[12:16]) != want || string(reply) != string(reply[:headerSize:headerSize].signed(2, keys.byID[2])) {
			t.Errorf("reply %d is %x, want %s and a MAC", i+1, reply, want)
		}
	}
	if stats := s.Stats(); stats.Packets[Kissed] != 1 || stats.Authenticated != 2 {
		t.Errorf("counted %+v", stats)
	}
}

func TestClientWithoutRoute(t *testing.T) {
	t.Parallel()
	gateway, laptop := lan(t)
	gateway.ip("route add prohibit 192.0.2.9/32")
	_, _ = gateway.run(nil, "sh", "-c", "for f in /proc/sys/net/ipv4/conf/*/rp_filter; do echo 0 >$f; done")
	lost := laptop.dial("192.0.2.9", "10.9.0.1")
	other := laptop.dial("10.9.0.9", "10.9.0.1")
	var conns []*net.UDPConn
	gateway.do(func() (err error) { conns, err = Listen([]string{":123"}); return err })
	// Nobody is serving yet, so these make one batch.
	for _, client := range []*peer{other, lost, other} {
		client.send(newRequest(4, modeClient, 1))
	}
	s := New(synced(0).read, Policy{Allow: prefixes("0.0.0.0/0")})
	serveOn(t, s, conns[0], 1)
	other.receive()
	other.receive()
	eventually(t, "one unsent reply", func() bool { return s.Stats().Unsent == 1 })
}
