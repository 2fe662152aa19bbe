package clock

import (
	"cmp"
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
	// A server keeps its vote through a few lost replies, and so does a source whose silence would break a tie.
	// A lone message keeps it for long enough to be judged.
	serverLife = time.Hour
	loneLife   = time.Minute
)

// pace follows how often something is heard.
type pace struct {
	at       source.Raw
	interval time.Duration // the typical one
	polled   bool          // we ask a server, as seldom as the operator likes
	lost     bool          // the source has said that it stopped
}

func silence(interval time.Duration) time.Duration {
	return min(max(minSilence, silentIntervals*interval), maxSilence)
}

func (p *pace) silence() time.Duration {
	if p.polled {
		return max(minSilence, silentIntervals*p.interval)
	}
	return silence(p.interval)
}

func (p *pace) silent(now source.Raw) bool { return now.Sub(p.at) > p.silence() }

func (p *pace) fresh(now source.Raw) bool { return !p.lost && !p.silent(now) }

func (p *pace) note(at source.Raw) {
	const memory = 8 // samples
	if p.at != 0 {
		gap := at.Sub(p.at)
		if p.polled && gap < p.interval/memory { // a burst or a second query says nothing of the pace
			gap = p.interval
		}
		p.interval = cmp.Or(p.interval, gap)
		p.interval += (min(gap, p.silence()) - p.interval) / memory
	}
	p.at, p.lost = at, false
}

// ambiguities are what a sample leaves open beyond its allowance.
type ambiguities struct {
	miscount time.Duration // to the other reading of a wrong leap second count
	smear    time.Duration // of a server that may be spreading a leap second
}

// track is the estimate of one time that one stream gives, and how far it is believed.
type track struct {
	estimator
	carriage
	pace        pace
	began       source.Raw
	samples     int           // up to minAgreeing
	support     int           // those of them that count
	used        source.Sample // the latest, which is its origin
	twoWay      bool
	ambiguities ambiguities
	bias        time.Duration // the stream's constant error, as a pulse has shown it

	// heard is when it last had a sample, and since when the stream has given no other time.
	heard, since source.Raw
	saved        bool          // it is from an earlier run of the daemon
	backer       bool          // of the time in use
	refutation   *refutation   // nil unless it has contradicted that time
	disputes     bool          // it has been one side of a tie since its last sample
	disputedBy   time.Duration // how far off the other side was at that sample
	balances     bool          // it takes a side in a tie that a higher class leaves open
	contested    bool          // it has no say until its next sample
	tooEarly     bool          // it lies before the last good time
	// limit is the bound at which its holdover ends, and serves says that it has not.
	limit  time.Duration
	serves bool
}

func (t *track) name() string { return cmp.Or(t.used.Source, string(t.used.Kind)) }

func (t *track) contest() { t.backer, t.contested = false, true }

// fallen reports whether it has been found wrong or withdrawn.
func (t *track) fallen() bool { return t.refutation != nil || t.contested }

// interrupted reports whether its samples have paused, so that the next must be confirmed.
// A server is asked ever more seldom, and one lost reply is no pause.
func (t *track) interrupted(now source.Raw) bool {
	return t.pace.silent(now) && (!t.twoWay || now.Sub(t.heard) > serverLife)
}

// alive reports whether it has a vote. Frames that carry it give it none.
func (t *track) alive(now source.Raw) bool {
	life := t.pace.silence()
	if t.twoWay || t.balances {
		life = max(life, serverLife)
	} else if t.support < minAgreeing {
		life = max(life, loneLife)
	}
	waiting := t.tooEarly || t.refutation != nil && t.refutation.until != 0 // it is heard when that ends
	return !t.saved && (now.Sub(t.heard) <= life || waiting)
}

// ownInterval returns what the samples alone say, without what is added to the bound afterwards.
func (t *track) ownInterval() interval {
	v := t.line.interval().widened(t.bias.Abs() + t.ambiguities.smear)
	v.best = v.best.Add(t.bias)
	return v
}

// base returns the narrower at now of its own interval and the one that frames have carried, as it was when last updated.
func (t *track) base(now source.Raw) interval {
	v := t.ownInterval()
	if t.isCarried(now) {
		v = t.carried
	}
	return v.widened(t.disagreed + t.ambiguities.miscount.Abs())
}

func (t *track) isCarried(now source.Raw) bool {
	return t.carrier != nil && t.carried.carried(now).width() < t.ownInterval().carried(now).width()
}

// reach returns how far from the estimate a sample at p.at may lie. It goes by
// what a crystal can do, which is more than the bound expects of it.
func (t *track) reach(p point) time.Duration {
	drift := t.baseline.skewOf(t.rate) + crystalSwing
	unsure := t.bound - t.allowance + t.disagreed + max(drift, t.growth).of(p.at.Sub(t.at).Abs())
	return unsure + t.followed(p)
}

// followed returns the largest jump of the feed's time that is followed.
func (t *track) followed(p point) time.Duration {
	allowance := max(t.allowance, p.allowance())
	return allowance + min(moveFactor*allowance, largestMove)
}

// admits reports whether p can be a reading of this track's time. After a long silence
// its own gate is wide, but frames that have carried it know better.
func (t *track) admits(p point) bool {
	lateness, reach := p.lateness(t.line), t.reach(p)
	if p.pulse {
		return lateness.Abs() <= reach
	}
	if t.isCarried(p.at) && p.at.Sub(t.at) > recent {
		lateness = p.lateness(t.carried.line())
		reach = min(reach, t.carried.carried(p.at).bound()+t.disagreed+t.followed(p))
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
	}
	t.pace.polled = p.twoWay
	t.pace.note(p.at)
	t.twoWay = p.twoWay
	t.samples = min(t.samples+1, minAgreeing)
	t.support = support(t.samples, p.at.Sub(t.began))
	t.estimator.add(p, wander)
}
