package sources

import (
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/internal/testkit/fakehost"
	"github.com/sib9timed/sib9timed/internal/testkit/feedtest"
	"github.com/sib9timed/sib9timed/source"
)

func TestAutoGivesUpAPortThatBecomesSomebodyElses(t *testing.T) {
	for _, test := range []struct {
		kind, device string
		serve        func(*emulator.Modem, context.Context, source.Port)
	}{
		{"qmi", "cdc-wdm0", (*emulator.Modem).ServeQMI},
		{"at", "ttyUSB2", (*emulator.Modem).ServeAT},
		{"diag", "ttyUSB0", (*emulator.Modem).ServeDIAG},
	} {
		t.Run(test.kind, func(t *testing.T) {
			t.Parallel()
			root := fakehost.New(t, append(fakehost.Quectel(), "/etc/config/network=")...)
			b := feedtest.New(pipeline.Config{})
			pty, err := port.OpenPty()
			if err != nil {
				t.Fatal(err)
			}
			go test.serve(b.Modem(emulator.Config{}), t.Context(), pty)
			path := root + "/dev/" + test.device
			_ = os.Remove(path)
			if err := os.Symlink(pty.Path, path); err != nil {
				t.Fatal(err)
			}
			for _, other := range []string{"usbmisc/cdc-wdm0", "tty/ttyUSB0", "tty/ttyUSB1", "tty/ttyUSB2"} {
				if !strings.HasSuffix(other, test.device) {
					_ = os.RemoveAll(root + "/sys/class/" + other)
				}
			}
			auto := Endpoint{Kind: "auto"}.Open(Options{Host: discover.Host(root), Quality: func(source.Raw) Quality { return Broadcast }})
			b.Keep(t, auto)
			awaitLink(t, b, test.kind+":"+path+" in use", func(l source.Link) bool { return l.Via == test.kind+":"+path })
			dialler := "config interface 'wan'\n option proto 'ncm'\n option device '/dev/" + test.device + "'"
			if err := os.WriteFile(root+"/etc/config/network", []byte(dialler), 0o600); err != nil {
				t.Fatal(err)
			}
			awaitLink(t, b, "the port given up", func(l source.Link) bool { return strings.Contains(l.Fault, path+" is left alone") })
		})
	}
}

// awaitLink waits for less than surveyEvery.
func awaitLink(t *testing.T, b *feedtest.Bench, what string, wanted func(source.Link) bool) {
	t.Helper()
	for began := time.Now(); time.Since(began) < 20*time.Second; time.Sleep(50 * time.Millisecond) {
		for _, r := range b.Records() {
			if link, ok := r.Payload.(source.Link); ok && wanted(link) {
				return
			}
		}
	}
	t.Fatalf("waited in vain to see %s", what)
}
