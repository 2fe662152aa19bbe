package sources

import (
	"context"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/testkit/feedtest"
	"github.com/sib9timed/sib9timed/source"
	"github.com/sib9timed/sib9timed/source/replay"
)

// appendPulse adds a record to a file, and dates the file by the test's clock.
func appendPulse(t *testing.T, path string, second int) {
	line, _ := replay.Append(nil, source.Record{At: source.Raw(second) * 1e9, Payload: source.Pulse{}})
	before, _ := os.ReadFile(path)
	if err := os.WriteFile(path, append(before, line...), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Chtimes(path, time.Now(), time.Now()); err != nil {
		t.Fatal(err)
	}
}

func TestReplayRefusesAFileThatGrows(t *testing.T) {
	for _, test := range []struct {
		growsAfter time.Duration
		played     int
		fault      string
	}{
		{5120 * time.Millisecond, 0, "gsmtap:"},
		{8500 * time.Millisecond, 4, "gsmtap:"},
		{time.Minute, 10, "has ended"},
	} {
		synctest.Test(t, func(t *testing.T) {
			path := t.TempDir() + "/capture"
			for second := range 10 {
				appendPulse(t, path, second)
			}
			b := feedtest.New(pipeline.Config{})
			b.Keep(t, Endpoint{"replay", path}.Open(Options{}))
			time.Sleep(test.growsAfter)
			appendPulse(t, path, 10)
			time.Sleep(time.Minute)
			played := 0
			for _, r := range b.Records() {
				if r.Payload == (source.Pulse{}) {
					played++
				}
			}
			if _, from := b.Snapshot(); played != test.played || !strings.Contains(from.Fault, test.fault) {
				t.Errorf("growing after %v, %d records were played, and the fault is %q", test.growsAfter, played, from.Fault)
			}
		})
	}
}

func TestReplayRefusesAPipeWithoutWaitingForItsWriter(t *testing.T) {
	path := t.TempDir() + "/pipe"
	if err := unix.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	b := feedtest.New(pipeline.Config{})
	ended := make(chan error, 1)
	go func() { ended <- Endpoint{"replay", path}.Open(Options{})(context.Background(), b) }()
	select {
	case err := <-ended:
		if _, from := b.Snapshot(); err != nil || !strings.Contains(from.Fault, "gsmtap:") {
			t.Errorf("it ended with %v, and the fault %q", err, from.Fault)
		}
	case <-time.After(5 * time.Second):
		t.Error("it waits for a writer")
	}
}
