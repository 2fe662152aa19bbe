package at

import (
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// quickReads halve a second down to the round trip. Then slowReads keep it.
	quickReads = 20
	slowReads  = 8 * time.Second
	// edgeDrift is how fast the edge may move: one part in this many.
	edgeDrift = 10000
)

// edge times the reads of a whole-second clock. Each is aimed at the middle of
// where the second may turn, so that its answer rules out half.
type edge struct {
	early, late time.Duration // limits of the modem's clock minus the raw one
	at          source.Raw
	trip        time.Duration
	reads       int
}

func (e *edge) add(sent, at source.Raw, utc convert.UTC) {
	early := time.Duration(int64(utc) - int64(at))
	late := time.Duration(int64(utc)-int64(sent)) + time.Second
	slip := at.Sub(e.at) / edgeDrift
	e.early = max(e.early-slip, early)
	e.late = min(e.late+slip, late)
	if e.reads == 0 || e.early > e.late {
		e.early = early
		e.late = late
		e.reads = 0 // the clock was set
	}
	e.at = at
	e.trip = at.Sub(sent)
	e.reads = e.reads + 1
}

// next returns when to send the next read.
func (e *edge) next(now source.Raw) source.Raw {
	from := now.Add(time.Second / 2)
	if e.reads >= quickReads {
		from = from.Add(slowReads - time.Second)
	}
	reading := time.Duration(from) + e.early + (e.late-e.early)/2 + e.trip/2
	return from.Add(time.Second - reading%time.Second)
}
