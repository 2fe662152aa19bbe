// Package verdict watches a playback and says, cell by cell, what is wrong with
// the time in it. It judges the messages themselves, not what the gate made of them.
package verdict

import (
	"math"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/lab/playback"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

const maxCells = 4096

// Judge is a playback.Observer.
type Judge struct {
	Limits
	Leaps *convert.LeapTable
	// Reference names the source by which the cells are judged. If it is empty, that is
	// the input's servers and GNSS receivers, or else its own clock.
	Reference string
	// Skipped counts the damaged records, any of which may have held a time.
	Skipped int
	// Measured, if set, is told of each message once the reference for it is known.
	Measured func(Measurement)

	cells     []*cell
	byKey     map[key]*cell
	running   []*cell // that have sent a time since the last Start
	compared  []*cell // with the input's clock, since its last step
	previous  *cell   // the last other one that sent a time
	timed     *cell   // the last that sent a time
	overflow  bool
	inherited bool // the input begins with a time from an earlier broadcast
	start     source.Start
	startAt   source.Raw
	// runAt is when the input's clock last started or stepped.
	runAt, lastAt source.Raw

	reference      reference
	references     []string // the names of all that there have been
	referenceJumps tally
	unheard        tally // runs in which no cell was heard
	waiting        []reading
	receivers      map[string]*receiver
	nitz           map[string]lastNITZ
	nitzPairs      []nitzPair

	steps tally // of the input's clock, with the largest

	aligned, unaligned int // times that fit frames on GPS time, and that do not
}

type key struct {
	source, cell string
	other        bool // it holds NITZ, not broadcast time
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

// addLargest keeps the largest in place of the first.
func (t *tally) addLargest(at source.Raw, size time.Duration) {
	t.n++
	if size.Abs() > t.size.Abs() {
		t.at, t.size = at, size
	}
}

type cell struct {
	key
	id               int
	identity         string
	network          string
	kind             source.Kind
	running          bool
	times, sib1s     int
	schedule         *rrc.Schedule
	onDemand         bool
	listened         time.Duration // from SIB1 to SIB1, without a break
	allowance        time.Duration // the least of any message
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
	newerLeap, neverSet, disagreeing                   tally
	sureJump                                           bool // its frame numbers show it

	fresh, unmeasured int  // time messages that are no stored copies, and those of them without a reference
	readOnEntry       bool // it was heard through a modem's log
	offsets           offsets
	silences          silences
	result            Result
	why               string
}

// Tick implements playback.Observer.
func (j *Judge) Tick(*playback.Tick) {}

func (j *Judge) find(k key) *cell {
	// What came before a source named its first cell belongs to that cell.
	unnamed := key{k.source, "", k.other}
	if c := j.byKey[unnamed]; c != nil && j.byKey[k] == nil {
		delete(j.byKey, unnamed)
		c.key, j.byKey[k] = k, c
	}
	if c := j.byKey[k]; c != nil {
		return c
	}
	if len(j.cells) == maxCells {
		j.overflow = true
		return nil
	}
	if j.byKey == nil {
		j.byKey = map[key]*cell{}
	}
	j.byKey[k] = &cell{key: k, id: len(j.cells)}
	j.cells = append(j.cells, j.byKey[k])
	return j.byKey[k]
}

// restart ends all comparisons, since the input's clock starts afresh.
func (j *Judge) restart(at source.Raw, start source.Start) {
	j.endRun()
	j.runAt = at
	j.previous, j.timed = nil, nil
	for _, c := range j.running {
		c.endRepeats()
		j.endCandidate(c)
		c.level, c.running = level{}, false
	}
	j.running = nil
	if start.Step == 0 {
		j.startAt = at
		return
	}
	j.stepped(at, start.Step)
}

// endRun finishes all that rests on the input's clock.
func (j *Judge) endRun() {
	j.measureUntil(math.MaxInt64)
	j.stopListening()
	j.reference, j.nitz = nil, nil
	for _, c := range j.running {
		c.offsets.lag = lag{}
	}
}

// stepped notes a step of the input's clock. It was presumably wrong before, so offsets count from here.
func (j *Judge) stepped(at source.Raw, by time.Duration) {
	j.steps.addLargest(at, by)
	for _, c := range j.compared {
		c.first.Present, c.worst = false, 0
	}
	j.compared = nil
}

// Message implements playback.Observer.
func (j *Judge) Message(m *playback.Message) {
	if start, ok := m.Payload.(source.Start); ok && !start.Continued {
		j.restart(m.At, start)
	} else if m.Start.Step == 0 {
		j.startAt = m.StartAt
	}
	j.start, j.lastAt = m.Start, m.At
	j.runAt = max(j.runAt, m.StartAt)
	switch p := m.Payload.(type) {
	case source.Earlier:
		return // it is judged with its own file
	case source.Suspend: // the input's clock stood still
		j.restart(m.At, source.Start{Step: -time.Duration(p)})
	case source.Memory:
		j.inherited = j.inherited || fromBroadcast(p)
	}
	if j.isReference(m) {
		j.hearReference(m)
		return
	}
	if m.Kind == source.KindNTP || m.Kind == source.KindGNSS { // they are no cells
		return
	}
	if m.Aligned.Value {
		j.aligned++
	} else if m.Aligned.Present {
		j.unaligned++
	}
	if m.SIB1 == nil && !m.Time.Present && !m.Reference.Present {
		return
	}
	c := j.find(key{m.Source, m.Meaning.Cell, m.Kind == source.KindNITZ})
	if c == nil {
		return
	}
	p, _ := m.Payload.(source.RRC)
	c.readOnEntry = p.Logged || p.Relayed || m.Start.Stamper == source.ByModem
	fresh := c.fresh
	if m.SIB1 != nil {
		c.hearSIB1(m.At, m.SIB1)
	} else {
		j.hearTime(c, m)
	}
	j.listen(c, m.At, c.fresh > fresh)
}

// fromBroadcast reports whether a saved time goes back to SIB9 or SIB16.
func fromBroadcast(m source.Memory) bool {
	is := func(k source.Kind) bool { return k == source.KindSIB9 || k == source.KindSIB16 }
	return m.Resume != nil && is(m.Resume.Kind) || m.Count != nil && is(m.Count.Kind)
}

func (c *cell) hearSIB1(at source.Raw, sib1 *rrc.Cell) {
	if gap := at.Sub(c.heard); c.sib1s > 0 && gap > 0 && gap < longestPeriod {
		c.listened += gap
	}
	c.sib1s++
	c.heard = at
	c.identity = sib1.Name
	c.schedule, c.onDemand = sib1.Schedule, sib1.OnDemand
}

func (j *Judge) hearTime(c *cell, m *playback.Message) {
	c.heard = m.At
	c.times++
	c.kind = m.Kind
	if !c.running {
		c.running, j.running = true, append(j.running, c)
	}
	if m.Refusal == interpret.NeverSet {
		c.neverSet.add(m.At, 0, "")
		return
	}
	if m.Time.Present {
		j.checkFields(c, m)
	}
	switch {
	case m.Refusal == interpret.StoredCopy:
		c.stale.add(m.At, 0, "")
	case m.Refusal == interpret.Unproven:
	case m.Time.Present && j.repeated(c, m):
		if sentAgain(c, m) {
			j.enqueue(c, m, true)
		}
	default:
		c.fresh++
		j.enqueue(c, m, false)
		if m.Sample.Present {
			j.checkTiming(c, m)
		}
		if m.Sample.Present && c.other {
			j.compareNITZ(c, m)
		}
	}
}

// sentAgain reports whether a repeated time is the cell's own doing, and late enough to be judged.
func sentAgain(c *cell, m *playback.Message) bool {
	const usualWindow = 160 * time.Millisecond // within which a repeat is right
	return !c.other && !c.readOnEntry && !mayBeStored(m) && !m.Sample.Value.Polled && (m.Sample.Present && isRRC(m) || m.At.Sub(c.namedAt) > usualWindow)
}

func isRRC(m *playback.Message) bool {
	_, is := m.Payload.(source.RRC)
	return is
}

// mayBeStored reports whether a message is from a modem's log, and lacks the frame number that would tell.
func mayBeStored(m *playback.Message) bool {
	p, ok := m.Payload.(source.RRC)
	return ok && (p.Unnumbered || m.Start.Stamper == source.ByModem && !p.SFN.Present)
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
		wrong := &c.leapCount
		if t.UTC > j.Leaps.Expires() && (t.LeapSeconds.Value == leap+1 || t.LeapSeconds.Value == leap-1) {
			wrong = &c.newerLeap
		}
		wrong.add(m.At, 0, leapText(t.LeapSeconds.Value, leap, t.UTC, j.Leaps))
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
	// longestPeriod is the most that a cell leaves between two sendings of a SIB.
	longestPeriod = 512 * rrc.Frame
)

// repeated follows runs of equal times, and reports whether m is in one.
func (j *Judge) repeated(c *cell, m *playback.Message) bool {
	utc := m.Time.Value.UTC
	if utc == c.named {
		if j.start.Untimed && !c.other || m.At.Sub(c.namedAt) > repeatLife+j.start.Resolution {
			if mayBeStored(m) {
				c.stale.add(m.At, 0, "")
			} else {
				c.repeats++
			}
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
