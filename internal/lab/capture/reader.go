package capture

import (
	"errors"
	"fmt"
	"io"
	"strconv"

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
	next  func() (rrc.Packet, convert.UTC, error)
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
		m, stamp, err := r.next()
		if err != nil {
			return source.Record{}, r.explain(err)
		}
		switch {
		case m.Type == "":
		case r.started:
			return m.Record(source.Raw(stamp.Sub(r.first))), nil
		default:
			r.started = true
			r.first = stamp
			r.held = new(m.Record(0))
			return source.Record{Payload: source.Start{System: stamp, Doubt: r.doubt}}, nil
		}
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
