package playback

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// slack is how far out of order records may be. Feeds stamp before they queue.
	slack = 2 * time.Second
	// lastingJump is how many records in a row must go back before we follow them.
	lastingJump = 3
	// longestGap between two stamps of a capture or a log. More is a clock being set.
	longestGap = 24 * time.Hour
)

// ordered tells a step of the input's clock, which it announces with a Start, from a
// record whose instant is damaged, which it drops. One that lay far ahead would
// otherwise make all the rest look late.
type ordered struct {
	source.Reader
	started bool
	last    source.Raw
	start   source.Start
	startAt source.Raw

	queue []item
	place string // of the record last returned
}

type item struct {
	record source.Record
	err    error
	place  string
}

func (o *ordered) Place() string {
	if o.place != "" {
		return o.place
	}
	return o.Reader.Place()
}

func (o *ordered) pull() (source.Record, error) {
	o.place = ""
	if len(o.queue) == 0 {
		return o.Reader.Next()
	}
	it := o.queue[0]
	o.queue, o.place = o.queue[1:], it.place
	return it.record, it.err
}

// returns reports whether one of the next n records passes.
func (o *ordered) returns(n int, passes func(source.Raw) bool) bool {
	if o.start.Stamper == source.ByModem { // it may be set twice in a row
		return false
	}
	o.place = o.Place()
	for i := range n {
		if i == len(o.queue) {
			next, err := o.Reader.Next()
			o.queue = append(o.queue, item{next, err, o.Reader.Place()})
		}
		next := o.queue[i]
		if _, restart := next.record.Payload.(source.Start); restart || next.err != nil {
			return false
		}
		if passes(next.record.At) {
			return true
		}
	}
	return false
}

func (o *ordered) Next() (source.Record, error) {
	r, err := o.pull()
	if err != nil {
		return r, err
	}
	if start, ok := r.Payload.(source.Start); !o.started || ok && !start.Continued {
		o.begin(r.At, start)
	}
	jump := r.At.Sub(o.last)
	inStep := func(at source.Raw) bool { return at >= o.last.Add(-slack) }
	switch {
	case jump < -slack && o.returns(lastingJump-1, inStep):
		return r, o.bad(fmt.Errorf("its arrival time lies %s before that of an earlier record", human.Duration(-jump)))
	case jump > 2*slack && o.returns(1, func(at source.Raw) bool { return inStep(at) && at < r.At.Add(-slack) }):
		return r, o.bad(errors.New("its arrival time lies " + human.Duration(jump) + " ahead of the records around it"))
	case jump < -slack, jump > longestGap && o.start.Stamper != source.ByRawClock:
		// The clock was stepped, or two files were joined.
		o.queue = slices.Insert(o.queue, 0, item{r, nil, o.Place()})
		start := o.start
		start.System = start.System.Add(r.At.Sub(o.startAt))
		start.Step = jump
		o.begin(r.At, start)
		return source.Record{At: r.At, Payload: o.start}, nil
	}
	o.last = max(o.last, r.At)
	return r, nil
}

func (o *ordered) begin(at source.Raw, start source.Start) {
	o.started = true
	o.last, o.startAt = at, at
	o.start = start
	o.start.Continued = false
}

func (o *ordered) bad(err error) error { return &source.BadInput{Place: o.Place(), Err: err} }

// CarriesOn reports whether a Start is only a step of the clock of a capture or a log, across which instants run on.
func CarriesOn(s source.Start) bool { return s.Step != 0 && s.Stamper != source.ByRawClock }

// unstepped takes the steps out of the instants of a capture or a log, so that they pass as a raw clock's would.
type unstepped struct {
	source.Reader
	shift time.Duration
	last  source.Raw
}

func (u *unstepped) Next() (source.Record, error) {
	r, err := u.Reader.Next()
	if err != nil {
		return r, err
	}
	switch p := r.Payload.(type) {
	case source.Start:
		if CarriesOn(p) {
			u.shift = max(u.shift-p.Step, u.last.Sub(r.At))
		}
	case source.AT:
		p.Sent.Value = p.Sent.Value.Add(u.shift)
		r.Payload = p
	}
	r.At = r.At.Add(u.shift)
	u.last = max(u.last, r.At)
	return r, nil
}

func inOrder(r source.Reader) source.Reader { return &unstepped{Reader: &ordered{Reader: r}} }
