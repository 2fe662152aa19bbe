package guest

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
)

var standInPort = flag.String("stand-in", "", "the port for TestStandIn")

// besideScripts has a program that no file names drive the daemon off a port, as root and as another user.
func (g *gateway) besideScripts(t *testing.T) {
	g.newNetwork(t, "2027-02-01T18:00:00Z")
	go g.modem.ServeQMI(t.Context(), newQMIGadget(t))
	go g.modem.ServeAT(t.Context(), gadget(t, "scripts", 1, "2c7c", "0125", 3))
	appears(t, "/dev/cdc-wdm0")
	appears(t, "/dev/ttyUSB2")
	sh(t, install)
	for _, c := range []struct{ endpoint, user string }{{"qmi:/dev/cdc-wdm0", "root"}, {"at:/dev/ttyUSB2", "nobody"}} {
		g.await(t, "time by "+c.endpoint, func(s *status.Status) bool {
			return s.Sources[0].Via == c.endpoint && s.Sources[0].Up && s.Sources[0].Age != nil
		})
		_, path, _ := strings.Cut(c.endpoint, ":")
		expect(t, fmt.Sprintf("chmod 666 %s; setpriv --reuid %s /guest.test -test.run TestStandIn -stand-in %[1]s", path, c.user), "PASS")
		g.await(t, "the other program to be named", func(s *status.Status) bool { return strings.Contains(s.Problems["auto"], path) })
	}
	sh(t, "dpkg --purge sib9timed")
}

// TestStandIn opens a port for each command, at random moments.
func TestStandIn(t *testing.T) {
	if *standInPort == "" {
		t.Skip("besideScripts runs this as a program of its own")
	}
	ask := askAT
	if strings.Contains(*standInPort, "wdm") {
		ask = askQMI
	}
	for n := range uint16(1000) {
		time.Sleep(rand.N(3 * time.Millisecond))
		f, err := port.OpenAlone(*standInPort)
		must(t, err)
		must(t, f.SetDeadline(time.Now().Add(5*time.Second)))
		if err := ask(f, n); err != nil {
			t.Fatalf("command %d: %v", n, err)
		}
		f.Close()
	}
}

func askAT(f *os.File, _ uint16) error {
	if _, err := f.WriteString("AT+CGMI\r"); err != nil {
		return err
	}
	lines, answered := bufio.NewScanner(f), false
	for lines.Scan() && (!answered || lines.Text() != "OK") {
		answered = answered || strings.Contains(strings.ToLower(lines.Text()), "mediatek")
	}
	return lines.Err()
}

func askQMI(f *os.File, n uint16) error {
	request := qmux.Message{ID: qmux.VersionInfo, Transaction: n%255 + 1}
	_, err := f.Write(request.Frame())
	for frames := qmux.NewReader(f); err == nil; {
		var frame []byte
		if frame, err = frames.Frame(); errors.Is(err, io.EOF) { // cdc-wdm passes an empty response on as a read of nothing
			frames, err = qmux.NewReader(f), nil
		}
		if reply, _ := qmux.Parse(frame); reply.Is(qmux.CTL, request.ID) && reply.Transaction == request.Transaction {
			break
		}
	}
	return err
}
