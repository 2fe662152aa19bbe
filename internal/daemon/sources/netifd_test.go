package sources

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/internal/testkit/fakehost"
	"github.com/sib9timed/sib9timed/internal/testkit/feedtest"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
	"github.com/sib9timed/sib9timed/source"
)

// call does as uqmi does: it opens the port, asks, waits for its own reply, and closes it.
func call(path string, transaction uint16) error {
	f, err := port.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	if _, err := f.Write(qmux.Message{ID: qmux.VersionInfo, Transaction: transaction}.Frame()); err != nil {
		return err
	}
	_ = f.SetReadDeadline(time.Now().Add(5 * time.Second))
	for frames := qmux.NewReader(f); ; {
		frame, err := frames.Frame()
		if reply, _ := qmux.Parse(frame); err != nil || reply.Is(qmux.CTL, qmux.VersionInfo) && reply.Transaction == transaction {
			return err
		}
	}
}

func TestAutoTakesNoReplyOfUqmis(t *testing.T) {
	root := fakehost.New(t, append(fakehost.Quectel(), "/etc/config/network=config interface 'wan'\n option proto 'qmi'\n option device '/dev/cdc-wdm0'")...)
	b := feedtest.New(pipeline.Config{})
	modem := b.Modem(emulator.Config{USBPoll: 8 * time.Millisecond})
	for name, serve := range map[string]func(context.Context, source.Port){"cdc-wdm0": modem.ServeQMI, "ttyUSB2": modem.ServeAT} {
		pty, err := port.OpenPty()
		if err != nil {
			t.Fatal(err)
		}
		go serve(t.Context(), pty)
		_ = os.Remove(root + "/dev/" + name)
		if err := os.Symlink(pty.Path, root+"/dev/"+name); err != nil {
			t.Fatal(err)
		}
	}
	b.Keep(t, Endpoint{Kind: "auto"}.Open(Options{NoDiagnostic: true, Host: discover.Host(root), Quality: func(source.Raw) Quality { return Coarse }}))
	for i := range uint16(200) {
		if err := call(root+"/dev/cdc-wdm0", i+1); err != nil {
			t.Fatalf("call %d: %v", i, err)
		}
	}
	gateway{b, root}.awaitTime(t, "at:"+root+"/dev/ttyUSB2")
	if modem.Stats().Clients != 0 {
		t.Errorf("the modem has %+v", modem.Stats())
	}
}
