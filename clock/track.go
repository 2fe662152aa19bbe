package clock

import (
	"time"

	"github.com/sib9timed/sib9timed/source"
)

const (
	// largestMove is how far a feed's time may jump and still be followed, with
	// the jump in the bound. A precise feed gets moveFactor allowances at most.
	largestMove = 100 * time.Millisecond
	moveFactor  = 3
	// usualWait is how late a message may be without that meaning anything.
	usualWait = 20 * time.Millisecond

	// A feed is silent after silentIntervals of its usual ones, within these limits.
	silentIntervals = 6
	minSilence      = 15 * time.Second
	maxSilence      = 2 * time.Hour
)

// track is the estimate of one stream, and what the tracker notes beside it.
type track struct {
	estimator
	began    source.Raw
	samples  int           // up to minAgreeing
	support  int           // those of them that count
	lost     bool          // the source has said that it stopped
	interval time.Duration // typical time between samples

	bias  time.Duration // the stream's constant error, as a pulse has shown it
	doubt time.Duration // to the other reading of a wrong leap second count
}

func silence(interval time.Duration) time.Duration {
	return min(max(minSilence, silentIntervals*interval), maxSilence)
}

func (t *track) silent(now source.Raw) bool { return now.Sub(t.at) > silence(t.interval) }

func (t *track) fresh(now source.Raw) bool { return !t.lost && !t.silent(now) }

// estimate returns the line with every doubt in its bound.
func (t *track) estimate() line {
	l := t.line
	l.tai = l.tai.Add(t.bias)
	l.bound += t.disagreed + t.bias.Abs() + t.doubt.Abs()
	return l
}

// reach returns how far from the estimate a sample at p.at may lie. It goes by
// what a crystal can do, which is more than the bound expects of it.
func (t *track) reach(p point) time.Duration {
	allowance := max(t.allowance, p.allowance())
	drift := t.baseline.doubt(t.rate) + crystalSwing
	unsure := t.bound - t.allowance + t.disagreed + max(drift, t.growth).of(p.at.Sub(t.at).Abs())
	return unsure + allowance + min(moveFactor*allowance, largestMove)
}

func (t *track) admits(p point, reach time.Duration) bool {
	lateness := p.lateness(t.line)
	if p.pulse {
		return lateness.Abs() <= reach
	}
	return -reach <= lateness && lateness <= reach+p.width+usualWait
}

// outruns reports whether p has gained more on the raw clock than any crystal loses.
func (t *track) outruns(p point) bool {
	start := t.baseline.start
	start.growth = crystalRange
	return p.lateness(start).Abs() > start.boundAt(p.at)+t.reach(p)+p.width+usualWait
}

func (t *track) add(p point, wander PPM) {
	if t.support > 0 {
		p.tai = p.tai.Add(max(t.at.Sub(p.at), 0)) // never predict backwards
		p.at = max(p.at, t.at)
		t.learnInterval(p.at.Sub(t.at))
	}
	t.samples = min(t.samples+1, minAgreeing)
	t.support = support(t.samples, p.at.Sub(t.began))
	t.lost = false
	t.estimator.add(p, wander)
}

func (t *track) learnInterval(gap time.Duration) {
	const memory = 8 // samples
	if t.interval == 0 {
		t.interval = gap
	}
	t.interval += (min(gap, silence(t.interval)) - t.interval) / memory
}
