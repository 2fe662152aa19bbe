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
	points []waiting // the latest, at most eight

	// The story so far, once it has been confirmed. Each is the median of its
	// neighbours, so that one late sample does not break the story.
	confirmed   bool
	first, last point
}

type waiting struct {
	point
	reach time.Duration // of the gate that it met; zero if there was none
}

// confirmation describes the samples that agree with the newest.
type confirmation struct {
	median   time.Duration // their offset from it
	spread   time.Duration
	interval time.Duration
}

func (c *candidate) add(p point, reach time.Duration, rate PPM) (confirmation, bool) {
	switch n := len(c.points); {
	case n >= 2 && p.at.Sub(c.points[n-2].at) < minSpan/3:
		c.points = c.points[:n-1] // or else eight from a fast source would never reach minSpan
	case n == 8:
		c.points = slices.Delete(c.points, 0, 1)
	}
	c.points = append(c.points, waiting{p, reach})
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
	slices.Sort(offsets)
	typical := p
	typical.tai = p.tai.Add(offsets[n/2])
	if !c.current(p.at) || !typical.agrees(c.last) {
		c.first = typical
	}
	c.confirmed, c.last = true, typical
	return confirmation{offsets[n/2], offsets[n-1] - offsets[0], p.at.Sub(since) / time.Duration(n-1)}, true
}

// narrow limits the gate for p to what it was for the waiting samples that agree
// with p, widened only by slip, the doubt about the learned frequency. Or else a
// wrong cell would only have to wait for the holdover bound to grow.
func (c *candidate) narrow(p point, reach time.Duration, slip PPM) time.Duration {
	for _, q := range c.points {
		if age := p.at.Sub(q.at); q.reach > 0 && age <= candidateGap && p.agrees(q.point) {
			reach = min(reach, q.reach+slip.of(age))
		}
	}
	return reach
}

func (c *candidate) current(now source.Raw) bool {
	return c.confirmed && now.Sub(c.last.at) <= candidateGap
}

// claim returns the newest recent sample that an earlier one bears out.
func (c *candidate) claim(now source.Raw) (point, bool) {
	for i, p := range slices.Backward(c.points) {
		if now.Sub(p.at) <= minSilence && slices.ContainsFunc(c.points[:i], func(q waiting) bool { return p.agrees(q.point) }) {
			return p.point, true
		}
	}
	return point{}, false
}

// length returns for how long the story has gone on.
func (c *candidate) length() time.Duration { return c.last.at.Sub(c.first.at) }

// keepsPace reports whether the story has run at a rate that the crystal could have.
func (c *candidate) keepsPace(known prior) bool {
	slack := crystalSwing
	if known.sigma > crystalSwing {
		slack = crystalRange
	}
	return c.last.ahead(c.first, known.rate).Abs() <= c.last.tolerance()+slack.of(c.length())
}

func (c *candidate) reset() { *c = candidate{points: c.points[:0]} }
