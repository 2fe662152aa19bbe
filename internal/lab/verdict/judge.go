// Package verdict watches a playback and says, cell by cell, what is wrong with
// the time in it. It judges the messages themselves, not what the gate made of them.
package verdict

import (
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/lab/playback"
	"github.com/sib9timed/sib9timed/source"
)

const maxCells = 256

// Limits turn observations into faults. Zero means none was given.
type Limits struct{ MaxOffset, MaxGap time.Duration }

// Judge is a playback.Observer.
type Judge struct {
	Limits
	Leaps *convert.LeapTable

	cells    []*cell
	current  *cell
	previous *cell // the last other one that sent a time
	timed    *cell // the last that sent a time
	overflow bool
	start    source.Start
	startAt  source.Raw

	aligned, unaligned int // times that fit frames on GPS time, and that do not
}

type key struct {
	source, cell string
	other        bool // it holds NITZ or NTP, not broadcast time
}

// tally counts one kind of observation and keeps the first.
type tally struct {
	n    int
	at   source.Raw
	size time.Duration
	text string
}

func (t *tally) add(at source.Raw, size time.Duration, text string) {
	t.n++
	if t.n == 1 {
		t.at = at
		t.size = size
		t.text = text
	}
}

type cell struct {
	key
	identity         string
	kind             source.Kind
	times, sib1s     int
	unscheduled      bool
	zone             time.Duration
	leap             time.Duration // GPS−UTC by the table
	heard, lastTime  source.Raw
	interval         time.Duration
	named            convert.UTC
	namedAt          source.Raw
	repeats          int
	level, candidate level
	first            convert.Optional[time.Duration] // the first settled offset
	worst            time.Duration

	frozen, stale, jumps, wrong, late, gaps, disagrees tally
	leapCount, reference, reservedDST, implausible     tally
}

// Tick implements playback.Observer.
func (j *Judge) Tick(*playback.Tick) {}

func (j *Judge) find(k key) *cell {
	if j.current != nil && j.current.key == k {
		return j.current
	}
	for _, c := range j.cells {
		// What came before a source named its first cell belongs to that cell.
		if c.key == k || c.key == (key{k.source, "", k.other}) {
			c.key = k
			return c
		}
	}
	j.overflow = j.overflow || len(j.cells) == maxCells
	if j.overflow {
		return nil
	}
	j.cells = append(j.cells, &cell{key: k})
	return j.cells[len(j.cells)-1]
}

// Message implements playback.Observer.
func (j *Judge) Message(m *playback.Message) {
	if start, ok := m.Payload.(source.Start); ok && !start.Continued {
		j.previous, j.timed = nil, nil
		for _, c := range j.cells {
			c.endRepeats()
			c.endCandidate()
			c.level = level{}
		}
	}
	j.start, j.startAt = m.Start, m.StartAt
	if m.Aligned.Value {
		j.aligned++
	} else if m.Aligned.Present {
		j.unaligned++
	}
	if m.SIB1 == nil && !m.Time.Present && !m.Reference.Present {
		return
	}
	c := j.find(key{m.Source, m.Meaning.Cell, m.Kind == source.KindNITZ || m.Kind == source.KindNTP})
	j.current = c
	if c == nil {
		return
	}
	c.heard = m.At
	if m.SIB1 != nil {
		c.sib1s++
		c.identity = m.SIB1.Name
		c.unscheduled = m.SIB1.Schedule == nil
		return
	}
	c.times++
	c.kind = m.Kind
	if m.Time.Present {
		j.checkFields(c, m)
	}
	if m.Refusal == interpret.StoredCopy {
		c.stale.add(m.At, 0, "")
	} else if m.Refusal != interpret.Unproven && (!m.Time.Present || !j.repeated(c, m)) && m.Sample.Present {
		j.checkTiming(c, m)
	}
}

func (j *Judge) checkFields(c *cell, m *playback.Message) {
	t := m.Time.Value
	leap := j.Leaps.GPSMinusUTC(t.UTC)
	c.zone = time.Duration(t.OffsetMinutes.Value) * time.Minute
	c.leap = time.Duration(leap) * time.Second
	if t.ReservedDST {
		c.reservedDST.add(m.At, 0, "")
	}
	if year := t.UTC.Time().Year(); year < 2010 || year > 2073 {
		c.implausible.add(m.At, 0, t.UTC.Time().Format(time.DateOnly))
		return
	}
	if t.LeapSeconds.Present && t.LeapSeconds.Value != leap {
		text := leapText(t.LeapSeconds.Value, leap, t.UTC, j.Leaps)
		c.leapCount.add(m.At, 0, text)
		leap = t.LeapSeconds.Value
	}
	if gps, ok := m.Reference.Value.GPS(); ok && m.Reference.Present {
		if d := t.UTC.Sub(gps.UTC(leap)); d.Abs() >= convert.Tick+m.Reference.Value.Uncertainty.Value {
			c.reference.add(m.At, d, "")
		}
	}
}

const (
	// repeatLife is how long one time may be sent again: the longest SI window.
	repeatLife = 1300 * time.Millisecond
	// Up to two late repeats are stale copies. More are a clock that stands still.
	frozenRepeats = 3
)

// repeated follows runs of equal times, and reports whether m is in one.
func (j *Judge) repeated(c *cell, m *playback.Message) bool {
	utc := m.Time.Value.UTC
	if utc == c.named {
		if j.start.Untimed && !c.other || m.At.Sub(c.namedAt) > repeatLife+j.start.Resolution {
			c.repeats++
			c.lastTime = m.At // reported as frozen or stale, not as a gap too
		}
		return true
	}
	if j.start.Untimed && utc < c.named && utc.Sub(j.Leaps.Last(c.named.Add(time.Second)).At).Abs() > time.Second {
		c.jumps.add(m.At, utc.Sub(c.named), "")
	}
	c.endRepeats()
	c.named, c.namedAt = utc, m.At
	return false
}

func (c *cell) endRepeats() {
	t := &c.stale
	if c.repeats >= frozenRepeats {
		t = &c.frozen
	}
	for ; c.repeats > 0; c.repeats-- {
		t.add(c.namedAt, 0, c.named.Time().Format("2006-01-02 15:04:05.00"))
	}
}
