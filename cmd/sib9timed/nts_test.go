//go:build !nonts

package main

import (
	"cmp"
	"fmt"
	"math"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/testkit/certs"
	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
)

const ntsServer = "[nts]\nlisten = '127.0.0.1:0'\ncert_file = 'DIR/nts.crt'\nkey_file = 'DIR/nts.key'\n"

func portOf(address string) string { return address[strings.LastIndex(address, ":")+1:] }

// chronyArgs keep chronyd off the machine's own files and sockets.
func chronyArgs(s *service, more ...string) []string {
	return append([]string{"-u", "root", "-f", "/dev/null", "cmdport 0", "bindcmdaddress /", "pidfile " + s.path("chrony.pid")}, more...)
}

// relay passes datagrams from 127.0.0.2 to the same port of 127.0.0.1, and changes a time stamp in those that spoil says.
func relay(t *testing.T, port string, spoil func(reply bool) bool) {
	front, err := net.ListenPacket("udp", "127.0.0.2:"+port)
	must(t, err)
	back, err := net.Dial("udp", "127.0.0.1:"+port)
	must(t, err)
	t.Cleanup(func() { _, _ = front.Close(), back.Close() })
	pass := func(b []byte, reply bool) []byte {
		if spoil(reply) {
			b[20] ^= 1
		}
		return b
	}
	go func() {
		for b := make([]byte, 2048); ; {
			n, from, err := front.ReadFrom(b)
			if err != nil {
				return
			}
			_, _ = back.Write(pass(b[:n], false))
			_ = back.SetReadDeadline(time.Now().Add(time.Second))
			if n, err = back.Read(b); err == nil {
				_, _ = front.WriteTo(pass(b[:n], true), from)
			}
		}
	}()
}

func TestChronyAsNTSClient(t *testing.T) {
	t.Parallel()
	chronyd := testenv.Program(t, "chronyd")
	s := newService(t, ntsServer)
	certs.Good(t, s.path("nts"))
	certs.Good(t, s.path("other"))
	pty, _ := plug(t, newModem().ServeQMI)
	now := s.start("--source", "qmi:"+pty).awaitState(clock.Synced)
	// -Q measures and sets nothing.
	ask := func(trusted, limit string) result {
		return outside(t, chronyd, append([]string{"-Q", "-t", limit}, chronyArgs(s, "port 0", "ntstrustedcerts "+s.path(trusted+".crt"),
			"server 127.0.0.1 nts xleave minpoll -4 maxpoll -4 ntsport "+portOf(now.NTS.Listen[0]))...)...)
	}
	wantTime := func(r result) {
		t.Helper()
		seconds, _ := strconv.ParseFloat(regexp.MustCompile(`wrong by (\S+)`).FindStringSubmatch(r.want(t, 0, "wrong by").err)[1], 64)
		if math.Abs(seconds-threeDays.Seconds()) > 0.1 {
			t.Errorf("chronyd found an offset of %f s", seconds)
		}
	}
	wantTime(ask("nts", "30"))
	s.await("the counts", func(now *status.Status) bool {
		return now.NTS.Served == now.NTP.Packets["served"] && now.NTP.Interleaved > 0 && now.NTS.Handshakes["granted"] == 1
	})
	ask("other", "3").want(t, 1, "certificate")

	must(t, os.Rename(s.path("other.key"), s.path("nts.key")))
	must(t, os.Link(s.path("other.crt"), s.path("new.crt")))
	must(t, os.Rename(s.path("new.crt"), s.path("nts.crt")))
	s.signal(unix.SIGHUP)
	s.awaitText("log", "reloaded")
	for range 200 { // which say nothing
		conn, err := net.Dial("tcp", now.NTS.Listen[0])
		must(t, err)
		defer conn.Close()
	}
	wantTime(ask("other", "30"))
}

func TestCookiesOutliveARestartAndStaleOnesAreRefused(t *testing.T) {
	t.Parallel()
	s := newService(t, strings.Replace(ntsServer, ":0", ":4460", 1))
	certs.Good(t, s.path("nts"))
	network := isolated(t, "sleep", "300")
	start := func() {
		cmd := s.command("--source", "sim")
		cmd.Args[slices.Index(cmd.Args, "127.0.0.1:0")] = "127.0.0.1:123"
		s.launch(within(t, network, cmd))
	}
	start()
	background(t, within(t, network, exec.Command(testenv.Program(t, "chronyd"), append([]string{"-x", "-n"},
		chronyArgs(s, "port 0", "ntstrustedcerts "+s.path("nts.crt"), "server 127.0.0.1 nts minpoll 0 maxpoll 0")...)...)))
	served := func(now *status.Status) bool { return now.NTS.Served > 2 }
	s.await("requests", served)
	s.stop()
	if info, err := os.Stat(s.path("nts-keys.json")); err != nil || info.Mode() != 0o600 {
		t.Fatalf("%v, %v", info, err)
	}

	start()
	if now := s.await("requests", served); now.NTP.Packets["bad_cookie"] != 0 || now.NTS.Handshakes["granted"] != 0 {
		t.Errorf("%+v", now.NTP)
	}
	s.stop()
	must(t, os.Remove(s.path("nts-keys.json")))
	start()
	if now := s.await("new keys", served); now.NTP.Packets["bad_cookie"] == 0 || now.NTS.Handshakes["granted"] == 0 {
		t.Errorf("%+v, %+v", now.NTP, now.NTS)
	}
}

// chronyServer serves the machine's time on loopback, and sends its NTS clients to 127.0.0.2.
func chronyServer(t *testing.T, s *service, port string, more ...string) *exec.Cmd {
	cmd := exec.Command(testenv.Program(t, "chronyd"), append([]string{"-x", "-n", "-4"}, chronyArgs(s, append(more, "local stratum 1", "allow 127.0.0.0/8",
		"bindaddress 127.0.0.1", "port "+port, "ntsport "+port, "ntsprocesses 0", "ntsntpserver 127.0.0.2",
		"ntsservercert "+s.path("nts.crt"), "ntsserverkey "+s.path("nts.key"))...)...)...)
	background(t, cmd)
	eventually(t, func() error {
		conn, err := net.Dial("tcp", "127.0.0.1:"+port)
		if err == nil {
			conn.Close()
		}
		return err
	})
	return cmd
}

func (s *service) awaitTrouble(words string) status.Status {
	s.t.Helper()
	return s.await(words, func(now *status.Status) bool { return strings.Contains(now.Sources[0].Trouble, words) })
}

func TestChronyAsNTSServer(t *testing.T) {
	t.Parallel()
	good := time.Now().AddDate(0, 6, 0)
	for name, c := range map[string]struct {
		until                time.Time
		trusted, more        string
		spoilAsk, spoilReply bool
		trouble              string
	}{
		"another authority":  {until: good, trusted: "other", trouble: "unknown authority"},
		"expired":            {until: good, more: "clock.earliest = " + good.AddDate(0, 1, 0).Format(time.DateOnly), trouble: "has expired"},
		"expired by its own": {until: time.Now().AddDate(0, 0, -2), trouble: "but it says that today is"},
		"a tampered reply":   {until: good, spoilReply: true, trouble: "fails authentication"},
		"a tampered request": {until: good, spoilAsk: true, trouble: "does not take our cookie"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			port, s := freePort(t), newService(t, "")
			write(t, s.path("config"), fmt.Sprintf("%s\n[[source]]\nfrom = 'nts:127.0.0.1:%s'\nca_file = '%s.crt'\n",
				cmp.Or(c.more, "clock.earliest = 2010-01-01"), port, s.path(cmp.Or(c.trusted, "nts"))))
			certs.Write(t, s.path("nts"), c.until)
			certs.Good(t, s.path("other"))
			chronyServer(t, s, port)
			relay(t, port, func(reply bool) bool { return reply && c.spoilReply || !reply && c.spoilAsk })
			if now := s.start().awaitTrouble(c.trouble); now.State != clock.Unsynced || now.Sources[0].Used != 0 {
				t.Errorf("%+v", now)
			}
		})
	}
}

func TestNTSOutranksACellAndOutlivesNewKeys(t *testing.T) {
	t.Parallel()
	port := freePort(t)
	pty, _ := plug(t, newModem().ServeQMI)
	s := newService(t, fmt.Sprintf("[[source]]\nfrom = 'nts:127.0.0.1:%s'\nca_file = 'DIR/nts.crt'\n[[source]]\nfrom = 'qmi:%s'\n", port, pty))
	certs.Good(t, s.path("nts"))
	server := chronyServer(t, s, port)
	relay(t, port, func(bool) bool { return false })
	now := s.start().await("the server's time", func(now *status.Status) bool {
		return now.State == clock.Synced && !now.Unconfirmed && strings.HasPrefix(*now.Source, "nts:")
	})
	if now.Offset.Abs() > *now.Bound {
		t.Errorf("%v out, with a bound of %v", *now.Offset, *now.Bound)
	}
	must(t, server.Process.Signal(unix.SIGTERM))
	must(t, server.Wait())
	chronyServer(t, s, port) // to which our cookies are stale
	used := s.await("the status", func(*status.Status) bool { return true }).Sources[0].Used
	s.await("a sample", func(now *status.Status) bool { return now.Sources[0].Used > used })
}

func TestASourceWithAKey(t *testing.T) {
	t.Parallel()
	const key = "1 AES128 HEX:000102030405060708090a0b0c0d0e0f\n"
	port := freePort(t)
	s := newService(t, "ntp.key_file = 'DIR/keys'\n[[source]]\nfrom = 'ntp:127.0.0.2:"+port+"'\nkey = 1\n")
	certs.Good(t, s.path("nts"))
	chronyServer(t, s, port, "keyfile "+write(t, s.path("keys"), key))
	var honest atomic.Bool
	relay(t, port, func(reply bool) bool { return reply && !honest.Load() })
	s.start().awaitTrouble("verification failed")
	honest.Store(true)
	s.awaitState(clock.Synced)
	write(t, s.path("keys"), "")
	cli(t, "check-config", s.path("config")).want(t, 78, "has no AES key 1")
}

func TestKeyEstablishmentFollowsTheAccessRules(t *testing.T) {
	t.Parallel()
	gateway, network := twoLinks(t)
	s := newService(t, strings.Replace(ntsServer, "127.0.0.1:0", ":4460", 1))
	certs.Good(t, s.path("nts"))
	s.launch(within(t, gateway, s.command("--source", "sim")))
	ip(t, gateway, "address add 10.0.0.3/24 dev lan0")
	ip(t, network, "route add 10.0.0.1/32 via 10.0.1.1") // the LAN's address, through the cellular side
	var denied, failed uint64
	for address, admitted := range map[string]bool{"10.0.0.1": false, "10.0.1.1": false, "2001:db8:1::1": false, "2001:db8::1": true, "10.0.0.3": true} {
		finish(t, within(t, network, exec.Command(testenv.Program(t, "bash"), "-c", ": >/dev/tcp/"+address+"/4460"))).want(t, 0)
		if admitted {
			failed++ // since it says nothing
		} else {
			denied++
		}
		s.await(address, func(now *status.Status) bool {
			return now.NTS.Handshakes["denied"] == denied && now.NTS.Handshakes["failed"] == failed
		})
	}
}

func TestNTSListensWhereverNTPDoes(t *testing.T) {
	t.Parallel()
	s := newService(t, "[nts]\ncert_file = 'DIR/nts.crt'\nkey_file = 'DIR/nts.key'\n")
	certs.Good(t, s.path("nts"))
	s.launch(within(t, isolated(t, "sleep", "300"), s.command("--source", "sim", "--listen", "[::]:123")))
	s.cli("status").want(t, 0, "on 127.0.0.1:4460, [::]:4460")
}
