package clock

import (
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/source"
)

const (
	minAgreeing = 3
	// minSpan keeps a burst of queued messages from confirming itself.
	minSpan = 1500 * time.Millisecond
	// candidateGap is the longest silence across which a claim goes on.
	candidateGap = 10 * time.Minute
)

// tolerance is how far apart two samples of one stream may lie and still agree.
func (p point) tolerance() time.Duration {
	switch {
	case p.pulse:
		return p.allowance()
	case p.width > 0:
		return p.width + levelLimit
	}
	return min(max(50*time.Millisecond, p.allowance()), levelLimit)
}

// ahead returns by how much p is ahead of q, if the raw clock is off by rate.
func (p point) ahead(q point, rate PPM) time.Duration {
	return p.tai.Sub(line{at: q.at, tai: q.tai, rate: rate}.time(p.at))
}

// agrees reports whether p and q can be readings of the same clock.
func (p point) agrees(q point) bool {
	return p.ahead(q, 0).Abs() <= max(p.tolerance(), q.tolerance())+crystalRange.of(p.at.Sub(q.at).Abs())
}

// candidate collects the samples that no estimate has taken, to see whether they
// tell one story.
type candidate struct {
	points []point // the latest, at most eight

	// The story so far, once it has been confirmed.
	confirmed   bool
	first, last point

	// reach is the gate's width at the first refusal. It is kept, or else a wrong
	// cell would only have to wait for the holdover bound to grow.
	reach time.Duration
}

// confirmation describes the samples that agree with the newest.
type confirmation struct {
	median   time.Duration // their offset from it
	spread   time.Duration
	interval time.Duration
}

func (c *candidate) add(p point, rate PPM) (confirmation, bool) {
	if len(c.points) == 8 {
		c.points = slices.Delete(c.points, 0, 1)
	}
	c.points = append(c.points, p)
	var buffer [8]time.Duration
	offsets, since := buffer[:0], p.at
	for _, q := range c.points {
		if q.agrees(p) {
			offsets, since = append(offsets, q.ahead(p, rate)), min(since, q.at)
		}
	}
	n := len(offsets)
	if n < minAgreeing || 2*n <= len(c.points) || p.at.Sub(since) < minSpan {
		return confirmation{}, false
	}
	if !c.current(p.at) || !p.agrees(c.last) {
		c.first = p
	}
	c.confirmed, c.last = true, p
	slices.Sort(offsets)
	return confirmation{offsets[n/2], offsets[n-1] - offsets[0], p.at.Sub(since) / time.Duration(n-1)}, true
}

func (c *candidate) current(now source.Raw) bool {
	return c.confirmed && now.Sub(c.last.at) <= candidateGap
}

// claim returns the newest sample, if it is recent and the one before agrees.
func (c *candidate) claim(now source.Raw) (point, bool) {
	n := len(c.points)
	if n < 2 {
		return point{}, false
	}
	p := c.points[n-1]
	return p, now.Sub(p.at) <= minSilence && p.agrees(c.points[n-2])
}

// lasted reports whether the story has gone on this long, at a pace that a
// crystal running at rate could explain.
func (c *candidate) lasted(d time.Duration, rate PPM) bool {
	length := c.last.at.Sub(c.first.at)
	return length >= d && c.last.ahead(c.first, rate).Abs() <= c.last.tolerance()+crystalSwing.of(length)
}

func (c *candidate) reset() { *c = candidate{points: c.points[:0]} }
