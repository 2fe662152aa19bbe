package input

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"flag"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
)

var megabytes = flag.Int("capture-mb", 1000, "size of the capture in BenchmarkLargeCapture")

// writeCapture makes a base station's MAC-NR log: in every 0.5 ms slot a full
// downlink packet or a short uplink one, and SIB1 and SIB9 every 160 ms.
func writeCapture(b *testing.B, path string, size int) (times int) {
	f, err := os.Create(path)
	if err != nil {
		b.Fatal(err)
	}
	defer f.Close()
	le := binary.LittleEndian
	be := binary.BigEndian
	w := bufio.NewWriterSize(f, 1<<20)
	_, _ = w.Write(data(b, "captures/synthetic-ocudu-dlt252-udp.pcap")[:24]) // Flush reports any error
	noise := make([]byte, 1400)
	random := rand.NewChaCha8([32]byte{})
	sib1, _ := hex.DecodeString("6c000002080080400008c07aca0c020010470100213403000009a41c32c9212012c000") // SIB9 in frame 0 of 16
	var p, header []byte
	for slot := 0; size > 0; slot++ {
		now := time.Unix(1780308000, 0).Add(time.Duration(slot) * 500 * time.Microsecond)
		frame := be.AppendUint16(nil, uint16(slot/20%1024<<4|slot%20/2))
		p = append(p[:0], "\x00\x0c\x00\x04udp\x00\x00\x00\x00\x00\xbe\xef\xde\xad..\x00\x00mac-nr"...)
		switch slot % 320 {
		case 0:
			p = append(append(append(append(p, 2, 1, 4, 2, 0xff, 0xff, 4), frame...), 1), sib1...)
		case 2:
			p = append(append(append(p, 2, 1, 4, 2, 0xff, 0xff, 4), frame...), 1, 0, 0x1d)
			p = be.AppendUint64(p, uint64(convert.Ticks(convert.FromTime(now))+1)<<21) // after four bits for absent fields
			times++
		default:
			down, n := byte(1), len(noise)
			if slot%5 == 4 {
				down, n = 0, 80
			}
			_, _ = random.Read(noise[:n]) // it never fails
			p = append(append(append(p, 2, down, 3, 2, 0x46, 0x01, 3, 0, 1, 4), frame...), 1, 0x44)
			p = append(be.AppendUint16(p, uint16(n)), noise[:n]...)
		}
		be.PutUint16(p[16:], uint16(len(p)-12))
		header = le.AppendUint32(le.AppendUint32(header[:0], uint32(now.Unix())), uint32(now.Nanosecond()/1000))
		header = le.AppendUint32(le.AppendUint32(header, uint32(len(p))), uint32(len(p)))
		_, _ = w.Write(header)
		_, _ = w.Write(p)
		size -= len(header) + len(p)
	}
	if err := w.Flush(); err != nil {
		b.Fatal(err)
	}
	return times
}

// BenchmarkLargeCapture plays a capture, then has tshark take timeInfoUTC from
// the same file. The peak of memory is that of the whole test process.
func BenchmarkLargeCapture(b *testing.B) {
	tshark := testenv.Program(b, "tshark")
	path := filepath.Join(b.TempDir(), "large.pcap")
	times := writeCapture(b, path, *megabytes*1e6)
	b.SetBytes(int64(*megabytes) * 1e6)
	for b.Loop() {
		f, err := os.Open(path)
		if err != nil {
			b.Fatal(err)
		}
		summary, err := play(f)
		f.Close()
		if err != nil || summary.Times != times || summary.Bad != 0 || summary.State != clock.Synced {
			b.Fatalf("got %+v, %v; want %d times and a synced clock", summary, err, times)
		}
	}
	status, _ := os.ReadFile("/proc/self/status")
	if g := regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status); g != nil {
		b.ReportMetric(float64(atoi(string(g[1])))*1024/1e6, "peak-MB")
	}
	began := time.Now()
	out, err := exec.Command(tshark, "-n", "-r", path, "--enable-heuristic", "mac_nr_udp",
		"-Y", "nr-rrc.timeInfoUTC", "-T", "fields", "-e", "nr-rrc.timeInfoUTC").Output()
	theirs := time.Since(began)
	if n := bytes.Count(out, []byte("\n")); err != nil || n != times {
		b.Fatalf("tshark found %d times of %d: %v", n, times, err)
	}
	b.ReportMetric(theirs.Seconds(), "tshark-s")
	b.ReportMetric(theirs.Seconds()/b.Elapsed().Seconds()*float64(b.N), "times-as-fast")
}
