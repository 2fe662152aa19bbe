package verdict

import (
	"time"

	"github.com/sib9timed/sib9timed/internal/lab/playback"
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
)

// level is a run of messages with one offset from the input's clock.
type level struct {
	n         int
	began, at source.Raw
	recent    [settled]time.Duration // newest first
	play      time.Duration          // in placing the newest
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

func (j *Judge) checkTiming(c *cell, m *playback.Message) {
	s := m.Sample.Value
	offset, _ := m.Offset()
	here := level{1, m.At, m.At, [...]time.Duration{offset, offset, offset}, s.Early + s.Late + s.Width + j.start.Resolution}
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
		c.endCandidate()
		c.level.add(here)
	case !c.candidate.agrees(&here):
		c.endCandidate()
		fallthrough
	default:
		c.candidate.add(here)
		if c.candidate.n < settled {
			return
		}
		c.level, c.candidate = c.candidate, c.level
		if c.candidate.n >= settled {
			c.jumps.add(c.level.began, c.level.offset()-c.candidate.offset(), "")
			c.candidate = level{}
		}
		c.endCandidate()
	}
	if c.level.n >= settled {
		j.settle(c)
	}
}

// endCandidate counts the messages of a level that did not last.
func (c *cell) endCandidate() {
	by, t := c.candidate.offset()-c.level.offset(), &c.wrong
	if by < 0 && by > -longestQueue {
		t = &c.late
	}
	for ; c.candidate.n > 0; c.candidate.n-- {
		t.add(c.candidate.began, by, "")
	}
}

// settle compares a level with the input's clock and with other cells.
func (j *Judge) settle(c *cell) {
	offset := c.level.offset()
	if !c.first.Present {
		c.first.Value, c.first.Present = offset, true
	}
	if offset.Abs() > c.worst.Abs() {
		c.worst = offset
	}
	other := j.previous
	if j.timed != c {
		other = j.timed
	}
	if other != nil && other.level.n > 0 && !other.level.agrees(&c.level) && c.disagrees.n == 0 && other.disagrees.text != c.name() {
		c.disagrees.add(c.level.at, offset-other.level.offset(), other.name())
	}
}

func (j *Judge) checkGap(c *cell, now source.Raw) {
	gap, limit := now.Sub(c.lastTime), j.MaxGap
	if limit == 0 {
		limit = max(leastGap, 10*c.interval)
	}
	switch {
	case gap > limit && (j.MaxGap != 0 || c.interval != 0):
		c.gaps.add(c.lastTime, gap, "")
		if gap > c.gaps.size {
			c.gaps.at, c.gaps.size = c.lastTime, gap
		}
		c.interval += c.interval / 4 // it may be the new pace
	case c.interval == 0:
		c.interval = gap
	default:
		c.interval += (gap - c.interval) / 4
	}
}
