package playback

import (
	"errors"
	"fmt"
	"time"

	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// slack is how far out of order records may be. Feeds stamp before they queue.
	slack = 2 * time.Second
	// lastingJump is how many records in a row must go back before we follow them.
	lastingJump = 3
)

// ordered drops records whose instant is damaged. One that lay far ahead would
// otherwise make all the rest look late.
type ordered struct {
	source.Reader
	started bool
	last    source.Raw
	start   source.Start
	startAt source.Raw
	behind  int

	queue []item
	place string // of the record last returned, if it came from the queue
}

type item struct {
	record source.Record
	err    error
	place  string
}

func inOrder(r source.Reader) source.Reader { return &ordered{Reader: r} }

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

func (o *ordered) Next() (source.Record, error) {
	r, err := o.pull()
	if err != nil {
		return r, err
	}
	if start, ok := r.Payload.(source.Start); !o.started || ok && !start.Continued {
		o.started = true
		o.last = r.At
		o.start = start
		o.startAt = r.At
		o.start.Continued = false
	}
	jump := r.At.Sub(o.last)
	switch {
	case jump < -slack:
		o.behind++
		if o.behind < lastingJump {
			return r, o.bad(fmt.Errorf("its arrival time lies %s before that of an earlier record", human.Duration(-jump)))
		}
		// The clock that stamped them was stepped, or two files were joined. Nothing
		// that was learned carries over.
		o.queue = append(o.queue, item{r, nil, o.Place()})
		o.start.System = o.start.System.Add(r.At.Sub(o.startAt))
		o.startAt = r.At
		o.last = r.At
		r = source.Record{At: r.At, Payload: o.start}
	case jump > 2*slack && len(o.queue) == 0: // believed only if the next record bears it out
		o.place = o.Place()
		next, err := o.Reader.Next()
		o.queue = append(o.queue, item{next, err, o.Reader.Place()})
		_, restart := next.Payload.(source.Start)
		if at := next.At; err == nil && !restart && at >= o.last.Add(-slack) && at < r.At.Add(-slack) {
			return r, o.bad(errors.New("its arrival time lies " + human.Duration(jump) + " ahead of the records around it"))
		}
	}
	o.last, o.behind = max(o.last, r.At), 0
	return r, nil
}

func (o *ordered) bad(err error) error { return &source.BadInput{Place: o.Place(), Err: err} }
