package sources

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/sib9timed/sib9timed/internal/lab/input"
	"github.com/sib9timed/sib9timed/internal/pause"
	"github.com/sib9timed/sib9timed/source"
	"github.com/sib9timed/sib9timed/source/replay"
)

// A file's first record is taken to arrive now. A pipe or a capture that is still being written
// would therefore look like a live source, and be late by the unknown age of that record.
const (
	useGSMTAP = "replay: plays only a finished file. Relay live messages to a gsmtap: source"
	// stillFor is how long a file must have been left alone. It is above the longest period of SIB9, 5.12 s.
	stillFor = 6 * time.Second
)

// play runs a file once. Starting again would send the time backwards.
func play(path string) source.Feed {
	return func(ctx context.Context, sink source.Sink) error {
		info, err := os.Stat(path) // opening a pipe would wait for its writer
		if err != nil {
			return err
		}
		if !info.Mode().IsRegular() {
			source.Tell(sink, source.Link{Fault: path + " is not a regular file, and " + useGSMTAP})
			return nil
		}
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		if err := playFile(ctx, finished{file: file, size: info.Size()}, info.ModTime(), sink); err != nil && ctx.Err() == nil {
			source.Tell(sink, source.Link{Fault: err.Error()})
		}
		return nil
	}
}

func playFile(ctx context.Context, f finished, written time.Time, sink source.Sink) (err error) {
	age := max(time.Since(written), 0) // the host's clock may be wrong
	if !pause.For(ctx, stillFor-age) {
		return ctx.Err()
	}
	if err := f.check(); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { f.file.Close() })()
	f.Reader, _, err = input.Open(f.file, input.Hints{Name: f.file.Name()})
	if err != nil {
		return err
	}
	return replay.Play(ctx, f, sink)
}

// finished reads a file's records for as long as its size stays the same.
type finished struct {
	source.Reader
	file *os.File
	size int64
}

func (f finished) Next() (source.Record, error) {
	if err := f.check(); err != nil {
		return source.Record{}, err
	}
	return f.Reader.Next()
}

func (f finished) check() error {
	info, err := f.file.Stat()
	if err != nil {
		return err
	}
	if info.Size() != f.size {
		return fmt.Errorf("%s is still being written, and %s", f.file.Name(), useGSMTAP)
	}
	return nil
}
