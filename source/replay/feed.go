package replay

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/sib9timed/sib9timed/internal/pause"
	"github.com/sib9timed/sib9timed/source"
)

// Play delivers what r holds at the speed at which it was recorded, with its
// instants moved to the present. It returns nil at the end of the input.
func Play(ctx context.Context, r source.Reader, sink source.Sink) error {
	var shift time.Duration
	started := false
	source.Tell(sink, source.Link{})
	for ctx.Err() == nil {
		record, err := r.Next()
		if _, ok := errors.AsType[*source.BadInput](err); ok {
			source.Tell(sink, source.Notice("skipped "+err.Error()))
			continue
		} else if errors.Is(err, io.EOF) {
			source.Tell(sink, source.Link{Fault: "the recording has ended"})
			return nil
		} else if err != nil {
			return err
		}
		switch p := record.Payload.(type) {
		case source.Start:
			if p.Untimed {
				return errors.New("this input has no arrival times, so it cannot be a source")
			}
			started = started && p.Continued
			continue
		case source.Memory, source.Resync, source.Suspend:
			continue // these belong to the daemon that made the recording
		}
		if !started {
			shift, started = sink.Now().Sub(record.At), true
		}
		record = moved(record, shift)
		for wait := record.At.Sub(sink.Now()); wait > 0 && ctx.Err() == nil; wait = record.At.Sub(sink.Now()) {
			if !pause.For(ctx, wait) {
				return ctx.Err()
			}
		}
		sink.Put(record)
	}
	return ctx.Err()
}

func moved(r source.Record, by time.Duration) source.Record {
	r.At = r.At.Add(by)
	switch p := r.Payload.(type) {
	case source.Earlier:
		inner := moved(source.Record{At: p.At, Payload: p.Payload}, by)
		r.Payload = source.Earlier{At: inner.At, Payload: inner.Payload}
	case source.AT:
		p.Sent.Value = p.Sent.Value.Add(by)
		r.Payload = p
	case source.StampRead:
		p.Sent = p.Sent.Add(by)
		r.Payload = p
	case source.MBIM:
		p.Sent.Value = p.Sent.Value.Add(by)
		r.Payload = p
	case source.NetworkTime:
		p.Sent.Value = p.Sent.Value.Add(by)
		r.Payload = p
	case source.QMI:
		p.Sent.Value = p.Sent.Value.Add(by)
		r.Payload = p
	}
	return r
}
