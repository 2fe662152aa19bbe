package capture

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

var (
	errCut   = errors.New("the file ends within it")
	errStamp = errors.New("its time stamp is out of range")
)

// fatal is an error after which the next packet cannot be found.
type fatal struct{ error }

// reader turns packets into records, with the capture's clock as the raw one.
type reader struct {
	// next returns a record without an instant, or without a payload if it is of no interest.
	next func() (source.Record, convert.UTC, error)
	// step, if set, says by how much the clock has jumped just before a record.
	step  func(source.Record) time.Duration
	unit  string
	doubt string

	number  int64
	started bool
	first   convert.UTC
	held    *source.Record
}

func (r *reader) Place() string { return r.unit + " " + strconv.FormatInt(r.number, 10) }

func (r *reader) Next() (source.Record, error) {
	if held := r.held; held != nil {
		r.held = nil
		return *held, nil
	}
	for {
		r.number++
		record, stamp, err := r.next()
		if err != nil {
			return source.Record{}, r.explain(err)
		}
		if record.Payload == nil {
			continue
		}
		first := !r.started
		if first {
			r.started, r.first = true, stamp
		}
		record.At = source.Raw(stamp.Sub(r.first))
		start := source.Start{System: stamp, Doubt: r.doubt}
		if r.step != nil {
			start.Step = r.step(record)
		}
		if !first && start.Step == 0 {
			return record, nil
		}
		r.held = &record
		return source.Record{At: record.At, Payload: start}, nil
	}
}

// packets adapts a reader of RRC messages.
func packets(next func() (rrc.Packet, convert.UTC, error)) func() (source.Record, convert.UTC, error) {
	return func() (r source.Record, stamp convert.UTC, err error) {
		m, stamp, err := next()
		if m.Type != "" {
			r = m.Record(0)
		}
		return r, stamp, err
	}
}

func (r *reader) explain(err error) error {
	f, isFatal := errors.AsType[fatal](err)
	switch {
	case !isFatal:
		return &source.BadInput{Place: r.Place(), Err: err}
	case errors.Is(f.error, io.EOF) && !r.started:
		return fmt.Errorf("no system information among its %d %ss: want MAC-NR, GSMTAP, exported RRC PDUs or DIAG RRC logs",
			r.number-1, r.unit)
	case errors.Is(f.error, io.EOF):
		return io.EOF
	}
	return fmt.Errorf("%s: %w", r.Place(), f.error)
}
