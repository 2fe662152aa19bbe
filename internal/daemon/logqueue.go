package daemon

import (
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"
)

// logBacklog is how many lines wait for a reader that has stopped. The rest are counted.
const logBacklog = 256

// LogQueue writes lines from a goroutine of its own, so that nobody who logs can be held up.
type LogQueue struct {
	lines chan func()
	to    io.Writer
	lost  atomic.Int32
}

// NewLogQueue starts a queue that lasts as long as the process.
func NewLogQueue(to io.Writer) *LogQueue {
	q := &LogQueue{lines: make(chan func(), logBacklog), to: to}
	go func() {
		for write := range q.lines {
			write()
			if len(q.lines) == 0 && q.lost.Load() > 0 {
				fmt.Fprintf(to, "%d lines of the log were lost, because nothing read it\n", q.lost.Swap(0))
			}
		}
	}()
	return q
}

func (q *LogQueue) Write(line []byte) (int, error) {
	line = slices.Clone(line)
	select {
	case q.lines <- func() { _, _ = q.to.Write(line) }:
	default:
		q.lost.Add(1)
	}
	return len(line), nil
}

// Flush waits up to a second for the lines so far.
func (q *LogQueue) Flush() {
	done, timeout := make(chan struct{}), time.After(time.Second)
	select {
	case q.lines <- func() { close(done) }:
	case <-timeout:
		return
	}
	select {
	case <-done:
	case <-timeout:
	}
}
