package verdict

import (
	"cmp"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/lab/playback"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// jitter is how much a logger's own delay may vary.
	jitter = 50 * time.Millisecond
	// driftShare is how far a logger's clock may drift: one part in this many.
	driftShare = 5000
	// settled is how many messages in a row make a level, and not a stray.
	settled = 3
	// longestQueue is how late a message may be through a stall of the logger.
	longestQueue = time.Minute
	leastGap     = 10 * time.Second
	// modemSetting is how far a modem moves its clock when NITZ or another cell sets it.
	modemSetting = 2 * time.Second
)

// level is a run of messages with one offset from the input's clock.
type level struct {
	n         int
	began, at source.Raw
	recent    [settled]time.Duration // newest first
	play      time.Duration          // in placing the newest
	// phase is the cell's time minus the place in its cycle of frame numbers. No other clock has a part in it.
	phase convert.Optional[time.Duration]
	// unsure is set while it is one message, which may be a stored copy.
	unsure bool
}

func (l *level) add(next level) {
	if l.n == 0 {
		*l = next
		return
	}
	copy(l.recent[1:], l.recent[:])
	l.n = l.n + 1
	l.at = next.at
	l.recent[0] = next.recent[0]
	l.play = next.play
	l.phase = next.phase
	l.unsure = false
}

// offset is the median of the recent ones.
func (l *level) offset() time.Duration {
	a := l.recent[0]
	b := l.recent[1]
	c := l.recent[2]
	return max(min(a, b), min(max(a, b), c))
}

func (l *level) agrees(o *level) bool {
	return l.n > 0 && (l.offset()-o.offset()).Abs() <= jitter+max(l.play, o.play)+l.at.Sub(o.at).Abs()/driftShare
}

// framesAgree reports whether the cell's time kept pace with its frames from one level
// to the other. They cannot tell if the levels lie whole cycles apart.
func framesAgree(a, b *level) (agree, known bool) {
	slack := jitter + max(a.play, b.play)
	known = a.phase.Present && b.phase.Present && rrc.Nearest(a.offset()-b.offset()).Abs() > slack
	return rrc.Nearest(a.phase.Value-b.phase.Value).Abs() <= slack, known
}

// modemCouldStep reports whether a modem's setting its clock would explain the way from one level to the next.
func (j *Judge) modemCouldStep(from, to *level, leap time.Duration) bool {
	by := from.offset() - to.offset()
	small := by.Abs() <= modemSetting || (by.Abs()-leap).Abs() <= modemSetting
	return j.start.Stamper == source.ByModem && (small || by > 0 && by <= to.began.Sub(from.at))
}

// clockExplains reports whether it may be the input's clock that parts two levels of one cell.
func (j *Judge) clockExplains(c *cell, from, to *level) bool {
	if agree, known := framesAgree(from, to); known {
		return agree
	}
	return j.modemCouldStep(from, to, c.leap)
}

func (j *Judge) levelOf(m *playback.Message) level {
	s := m.Sample.Value
	offset, _ := m.Offset()
	l := level{
		n: 1, began: m.At, at: m.At, recent: [...]time.Duration{offset, offset, offset},
		play: s.Early + s.Late + s.Width + j.start.Resolution, unsure: mayBeStored(m),
	}
	if p, ok := m.Payload.(source.RRC); ok && p.SFN.Present {
		l.phase = convert.Some(time.Duration(j.Leaps.TAI(s.UTC)) - rrc.Place(source.Frame{SFN: p.SFN.Value}))
	}
	return l
}

func (j *Judge) checkTiming(c *cell, m *playback.Message) {
	s := m.Sample.Value
	here := j.levelOf(m)
	allowance := s.Allowance()
	c.allowance = min(cmp.Or(c.allowance, allowance), allowance)
	if j.timed == c {
		j.checkGap(c, m.At)
	} else if !c.other || j.timed == nil || j.timed.other {
		j.previous, j.timed = j.timed, c
	}
	// The input's clock may take a leap second or not.
	if leap := j.Leaps.Last(s.UTC.Add(2 * time.Second)); s.UTC.Sub(leap.At) < m.At.Sub(c.level.at)+2*time.Second {
		c.level = level{}
	}
	c.lastTime = m.At
	switch {
	case c.level.n == 0 || c.level.agrees(&here):
		j.endCandidate(c)
		c.level.add(here)
	case c.level.unsure && here.offset() > c.level.offset():
		c.stale.add(c.level.at, 0, "")
		c.level = here
	default:
		if !c.candidate.agrees(&here) {
			j.endCandidate(c)
		}
		c.candidate.add(here)
		if c.candidate.n < settled {
			return
		}
		j.changeLevel(c)
	}
	if c.level.n >= settled {
		j.settle(c)
	}
}

func (j *Judge) changeLevel(c *cell) {
	c.level, c.candidate = c.candidate, c.level
	if c.candidate.n < settled {
		j.endCandidate(c)
		return
	}
	by := c.level.offset() - c.candidate.offset()
	if j.clockExplains(c, &c.candidate, &c.level) {
		j.stepped(c.level.began, -by)
		j.previous = nil
	} else {
		_, c.sureJump = framesAgree(&c.candidate, &c.level)
		c.jumps.add(c.level.began, by, "")
	}
	c.candidate = level{}
}

// endCandidate counts the messages of a level that did not last.
func (j *Judge) endCandidate(c *cell) {
	stray := c.candidate
	c.candidate = level{}
	by := stray.offset() - c.level.offset()
	t := &c.wrong
	switch {
	case stray.n == 0:
	case by < 0 && stray.unsure:
		t = &c.stale
	case by < 0 && by > -longestQueue && j.start.Stamper != source.ByModem:
		t = &c.late
	case j.clockExplains(c, &c.level, &stray):
		j.steps.addLargest(stray.began, -by)
		return
	}
	for range stray.n {
		t.add(stray.began, by, "")
	}
}

// settle compares a level with the input's clock and with other cells.
func (j *Judge) settle(c *cell) {
	offset := c.level.offset()
	if c.level.unsure {
		return
	}
	if !c.first.Present && j.incomparable() == "" {
		c.first = convert.Some(offset)
		j.compared = append(j.compared, c)
	}
	if c.first.Present && offset.Abs() > c.worst.Abs() {
		c.worst = offset
	}
	other := j.previous
	if j.timed != c {
		other = j.timed
	}
	if other == nil || other.level.n == 0 || other.level.unsure || other.level.agrees(&c.level) {
		return
	}
	from, to := &other.level, &c.level
	if to.began < from.began {
		from, to = to, from
	}
	mine, theirs := &c.disagrees, &other.disagrees
	if from.at <= to.began && j.modemCouldStep(from, to, c.leap) {
		mine, theirs = &c.disagreeing, &other.disagreeing
	}
	if mine.n == 0 && theirs.text != c.name() {
		mine.add(c.level.at, offset-other.level.offset(), other.name())
	}
}

// checkGap notes an unusual gap, where no limit is given.
func (j *Judge) checkGap(c *cell, now source.Raw) {
	if j.MaxGap != 0 || j.start.Stamper == source.ByModem { // a modem reads the time only on entering a cell
		return
	}
	gap, limit := now.Sub(c.lastTime), max(leastGap, 10*c.interval)
	switch {
	case gap > limit && c.interval != 0:
		c.gaps.addLargest(c.lastTime, gap)
		c.interval += c.interval / 4 // it may be the new pace
	case c.interval == 0:
		c.interval = gap
	default:
		c.interval += (gap - c.interval) / 4
	}
}
