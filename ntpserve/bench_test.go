package ntpserve

import (
	"crypto/tls"
	"crypto/x509"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/internal/testkit/certs"
	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
	"github.com/sib9timed/sib9timed/internal/wire/nts"
)

var daemonFlag = flag.String("daemon", "", "benchmark this `binary` instead of building one")

var echoPort = flag.Int("echo", 0, "the `port` of BenchmarkEcho")

// rival is a server under measurement, with each round's figures by name.
type rival struct {
	name         string
	pid          int
	load, client *loader
	protected    []packet
	figures      map[string][]float64
}

func (r *rival) note(name string, value float64) { r.figures[name] = append(r.figures[name], value) }

// cpu returns the seconds that all its threads have run, in the kernel too.
func (r *rival) cpu() float64 {
	var t unix.Timespec
	if err := unix.ClockGettime(int32(^r.pid<<3|2), &t); err != nil { // what clock_getcpuclockid returns
		panic(err)
	}
	return float64(t.Nano()) / 1e9
}

func (r *rival) peakMegabytes() float64 {
	status := must(os.ReadFile(fmt.Sprintf("/proc/%d/status", r.pid)))
	return must(strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64)) * 1024 / 1e6
}

func startRival(b *testing.B, h *host, name string, core int, port uint16, command ...string) *rival {
	var out lockedBuffer
	cmd := exec.Command(testenv.Program(b, "taskset"), append([]string{"-c", strconv.Itoa(core)}, command...)...)
	cmd.Stdout, cmd.Stderr = &out, &out
	h.do(cmd.Start)
	b.Cleanup(func() {
		stop(cmd)
		if b.Failed() {
			b.Log(out.String())
		}
	})
	r := &rival{name: name, pid: cmd.Process.Pid, figures: map[string][]float64{}}
	h.do(func() (err error) { r.load, err = newLoader(port, 0); return err })
	h.do(func() (err error) { r.client, err = newLoader(port, probeStamps); return err })
	b.Cleanup(func() { _, _ = unix.Close(r.load.fd), unix.Close(r.client.fd) })
	eventually(b, name+" to synchronise", func() bool {
		p, err := r.client.probe(newRequest(4, modeClient, 1), time.Second)
		return err == nil && p.reply[0]>>6 != leapUnknown
	})
	return r
}

func (r *rival) heavy() error { return r.flood("", nil) }

func (r *rival) heavyNTS() error { return r.flood("NTS ", r.protected) }

// fetchKeys prepares the requests of a LAN's clients, which each ask for one new cookie.
func (r *rival) fetchKeys(address, certificate string) error {
	const sessions = 128
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(certificate)))
	r.protected = make([]packet, loadClients)
	for first := range sessions {
		conn, err := tls.Dial("tcp", address, &tls.Config{RootCAs: roots, NextProtos: []string{nts.ALPN}})
		if err != nil {
			return err
		}
		grant, err := nts.Ask(conn)
		conn.Close()
		if err != nil {
			return err
		}
		session := conn.ConnectionState()
		keys := must(nts.Export(session.ExportKeyingMaterial))
		for i := first; i < loadClients; i += sessions {
			request := nts.Request{Keys: keys, Cookie: grant.Cookies[i/sessions%len(grant.Cookies)]}
			be.PutUint32(request.ID[:], uint32(i))
			r.protected[i] = request.Append(newRequest(4, modeClient, loadMark|timestamp(i)))
		}
	}
	return nil
}

// BenchmarkEcho is no benchmark, but the least that a server could do: BenchmarkBesideChrony runs it.
func BenchmarkEcho(b *testing.B) {
	if *echoPort == 0 {
		b.Skip("it needs -echo")
	}
	fd := must(unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0))
	if err := unix.Bind(fd, &unix.SockaddrInet4{Port: *echoPort, Addr: [4]byte{127, 0, 0, 1}}); err != nil {
		b.Fatal(err)
	}
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO)
	l := &loader{fd: fd}
	for {
		n := l.fetch(batchSize, 0)
		if n == 0 {
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, -1)
			continue
		}
		for i := range n {
			m := &l.messages[i]
			m.data[0], m.data[1] = 4<<3|modeServer, 1
			copy(m.data[atOrigin:atReceive], m.data[atTransmit:])
			m.iov.SetLen(headerSize)
		}
		transfer(unix.SYS_SENDMMSG, fd, l.headers[:n], 0)
	}
}

func (r *rival) flood(kind string, protected []packet) error {
	r.load.protected = protected
	before, began := r.cpu(), time.Now()
	sent, answered := r.load.flood(time.Second)
	if answered == 0 {
		return fmt.Errorf("%s answered nothing", r.name)
	}
	r.note(kind+"replies/CPU-s", float64(answered)/(r.cpu()-before))
	r.note(kind+"replies/s", float64(answered)/time.Since(began).Seconds())
	r.note(kind+"unanswered %", 100*float64(sent-answered)/float64(sent))
	return nil
}

// light asks about 200 times a second. The simulated source is not the system
// clock, so a basic exchange's offset is taken against the next, interleaved one.
func (r *rival) light() error {
	const samples = 40
	for r.client.fetch(1, 0) > 0 { // late replies, from while the server was starting
	}
	for range samples {
		var p [3]probe
		request := newRequest(4, modeClient, 1)
		for i := range p {
			time.Sleep(5 * time.Millisecond)
			var err error
			if p[i], err = r.client.probe(request, patience); err != nil {
				return fmt.Errorf("%s: %w", r.name, err)
			}
			request = following(p[i].reply)
		}
		if p[2].reply.at(atOrigin) != interleavedOrigin {
			continue
		}
		offset, delay := p[0].measure(p[0].reply.at(atTransmit))
		exactOffset, exactDelay := p[1].measure(p[2].reply.at(atTransmit))
		r.note("basic delay µs", delay)
		r.note("basic offset µs", offset-exactOffset)
		r.note("interleaved delay µs", exactDelay)
	}
	return nil
}

// lone takes the median of the CPU time around single requests, which leaves out
// the few that meet the daemon's work on its source.
func (r *rival) lone() error {
	for range 100 {
		before := r.cpu()
		if _, err := r.client.probe(newRequest(4, modeClient, 1), patience); err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
		time.Sleep(5 * time.Millisecond)
		r.note("CPU µs/lone reply", (r.cpu()-before)*1e6)
	}
	return nil
}

func quantile(values []float64, q float64) float64 {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

// BenchmarkBesideChrony measures the daemon and chronyd in turn, both pinned to
// one core, with the load on another. It needs root, for a network namespace.
//
//	go test ./ntpserve -run '^$' -bench BesideChrony -benchtime 15x
func BenchmarkBesideChrony(b *testing.B) {
	var allowed, own unix.CPUSet
	var cores []int
	_ = unix.SchedGetaffinity(0, &allowed) // a failure leaves no cores
	for i := 0; len(cores) < allowed.Count(); i++ {
		if allowed.IsSet(i) {
			cores = append(cores, i)
		}
	}
	if len(cores) < 2 {
		b.Skip("needs two cores")
	}
	h := newHost(b)
	dir := b.TempDir()
	daemon := *daemonFlag
	if daemon == "" {
		daemon = dir + "/sib9timed"
		build := exec.Command("go", "build", "-o", daemon, "./cmd/sib9timed")
		build.Dir = testenv.Root()
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
		if out, err := build.CombinedOutput(); err != nil {
			b.Fatalf("%v\n%s", err, out)
		}
	}
	certs.Good(b, dir+"/nts")
	theirs := write(b, dir, "chrony.conf", chronyBase(dir)+"port 1124\nbindaddress 127.0.0.1\nallow 127.0.0.0/8\nlocal stratum 1\n"+
		fmt.Sprintf("ntsport 4462\nntsprocesses 0\nntsservercert %s/nts.crt\nntsserverkey %[1]s/nts.key\n", dir))
	config := write(b, dir, "config", fmt.Sprintf("[nts]\nlisten = '127.0.0.1:4461'\ncert_file = '%s/nts.crt'\nkey_file = '%[1]s/nts.key'\n", dir))
	ours := startRival(b, h, "sib9timed", cores[1], 1123, daemon, "run", "--config", config, "--source", "sim", "--listen", "127.0.0.1:1123", "--control", dir+"/control")
	chrony := startRival(b, h, "chronyd", cores[1], 1124, testenv.Program(b, "chronyd"), "-x", "-d", "-4", "-u", "root", "-f", theirs)
	echo := startRival(b, h, "echo", cores[1], 1125, os.Args[0], "-test.run", "^$", "-test.bench", "Echo", "-echo", "1125")
	h.do(func() error { return ours.fetchKeys("127.0.0.1:4461", dir+"/nts.crt") })
	h.do(func() error { return chrony.fetchKeys("127.0.0.1:4462", dir+"/nts.crt") })
	own.Set(cores[0])
	h.do(func() error { return unix.SchedSetaffinity(0, &own) })

	for order := []*rival{ours, chrony}; b.Loop(); slices.Reverse(order) {
		h.do(echo.heavy)
		for _, step := range []func(*rival) error{(*rival).heavy, (*rival).heavyNTS, (*rival).light, (*rival).lone} {
			for _, r := range order {
				h.do(func() error { return step(r) })
			}
		}
	}

	var table strings.Builder
	fmt.Fprintf(&table, "%-22s %-30s %s", "median (10%, 90%)", ours.name, chrony.name)
	for _, name := range []string{"replies/CPU-s", "NTS replies/CPU-s", "replies/s", "unanswered %", "basic delay µs", "basic offset µs", "interleaved delay µs", "CPU µs/lone reply"} {
		fmt.Fprintf(&table, "\n%-22s", name)
		for _, r := range []*rival{ours, chrony} {
			v := r.figures[name]
			if len(v) == 0 {
				b.Fatalf("%s gave no figure for %s", r.name, name)
			}
			fmt.Fprintf(&table, " %-30s", fmt.Sprintf("%.1f (%.1f, %.1f)", quantile(v, 0.5), quantile(v, 0.1), quantile(v, 0.9)))
		}
	}
	b.Log(table.String())
	b.ReportMetric(0, "ns/op")
	compare := func(unit, figure string, other *rival) {
		var ratios []float64
		for round, v := range ours.figures[figure] {
			ratios = append(ratios, v/other.figures[figure][round])
		}
		b.ReportMetric(quantile(ratios, 0.5), unit)
		b.ReportMetric(slices.Min(ratios), unit+"-worst")
	}
	compare("x-chrony", "replies/CPU-s", chrony)
	compare("x-chrony-NTS", "NTS replies/CPU-s", chrony)
	compare("x-echo", "replies/CPU-s", echo)
	b.ReportMetric(ours.peakMegabytes(), "peak-MB")
	b.ReportMetric(chrony.peakMegabytes(), "chrony-peak-MB")
}
