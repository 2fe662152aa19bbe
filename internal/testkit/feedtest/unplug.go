package feedtest

import (
	"context"
	"os"
	"runtime"
	"testing"

	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/source"
)

// onLink calls a function when the feed has been set up.
type onLink struct {
	*Bench
	then func()
}

func (o onLink) Put(r source.Record) {
	if _, ok := r.Payload.(source.Link); ok {
		o.then()
	}
}

// Unplug opens a device and unplugs it a thousand times, and fails if anything leaks.
func Unplug(t *testing.T, serve func(*emulator.Modem, context.Context, source.Port), device func(path string) source.Feed) {
	cycle := func() {
		pty, err := port.OpenPty()
		if err != nil {
			t.Skip(err)
		}
		ctx, unplug := context.WithCancel(t.Context())
		defer unplug()
		gone := make(chan struct{})
		go func() {
			serve(emulator.New(emulator.Config{}), ctx, pty)
			close(gone)
		}()
		if err := device(pty.Path)(t.Context(), onLink{New(pipeline.Config{}), unplug}); err == nil || ctx.Err() == nil {
			t.Fatalf("the feed ended with %v", err)
		}
		<-gone
	}
	count := func() (int, int) {
		fds, _ := os.ReadDir("/proc/self/fd")
		return len(fds), runtime.NumGoroutine()
	}
	cycle()
	fds, goroutines := count()
	for range 1000 {
		cycle()
	}
	if f, g := count(); f > fds || g > goroutines+2 { // the last two may be just ending
		t.Errorf("descriptors went from %d to %d, and goroutines from %d to %d", fds, f, goroutines, g)
	}
}
