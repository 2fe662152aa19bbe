package source

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sib9timed/sib9timed/internal/pause"
)

type nowhere struct{}

func (nowhere) Now() Raw   { return 0 }
func (nowhere) Put(Record) {}

// keep runs a feed that fails after a while, and counts the tries.
func keep(t *testing.T, after time.Duration, err error) *atomic.Int64 {
	var tries atomic.Int64
	go Keep(t.Context(), func(ctx context.Context, _ Sink) error {
		tries.Add(1)
		pause.For(ctx, after)
		return err
	}, nowhere{})
	return &tries
}

func TestOnlyACostlyFailureIsTriedSeldom(t *testing.T) {
	refused := errors.New("refused")
	for _, test := range []struct {
		name        string
		after       time.Duration
		err         error
		least, most int64
	}{
		{"cheap", 0, refused, 21600, 21610},
		{"costly", 0, Costly(refused, nil), 288, 350},
		{"costly after a time-out", 20 * time.Second, Costly(refused, nil), 288, 350},
		{"costly after working", time.Hour, Costly(refused, nil), 24, 24},
	} {
		synctest.Test(t, func(t *testing.T) {
			tries := keep(t, test.after, test.err)
			time.Sleep(24 * time.Hour)
			if n := tries.Load(); n < test.least || n > test.most {
				t.Errorf("%s: %d tries in a day", test.name, n)
			}
		})
	}
}

func TestAChangeInAnyCauseBringsQuickTriesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var replugged atomic.Bool
		first := Costly(errors.New("silent"), nil)
		second := Costly(errors.New("gone"), func() bool { return replugged.Swap(false) })
		tries := keep(t, 0, Costly(errors.Join(first, fmt.Errorf("second: %w", second)), nil))
		time.Sleep(5 * time.Hour)
		before := tries.Load()
		replugged.Store(true)
		time.Sleep(21 * time.Second) // a modem that is starting fails a few more times
		if n := tries.Load() - before; n < 5 {
			t.Errorf("%d tries", n)
		}
	})
}
