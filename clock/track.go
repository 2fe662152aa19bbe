package clock

import (
	"time"

	"github.com/sib9timed/sib9timed/source"
)

const (
	// guardEvery is how often the estimate is put aside to compare with later.
	guardEvery = 2 * time.Minute
	// crystalSlope is how fast a crystal's frequency can change, in ppm per second.
	crystalSlope = 0.02
	// crystalSwing is how far it can change between one temperature and another.
	crystalSwing PPM = 25
	// crystalSpan is how far it can change over the widest range of temperatures.
	crystalSpan PPM = 100

	// queueLimit is how late a message may be and still count as a sample.
	queueLimit = 20 * time.Millisecond
	// levelLimit is how far a stream's constant error may change.
	levelLimit = 100 * time.Millisecond

	minSilence = 15 * time.Second
)

// track is the estimate of one stream, and a guard against being led away in
// steps that are each too small to refuse.
type track struct {
	estimator
	began, heard source.Raw
	lost         bool          // the source has said that it stopped
	interval     time.Duration // typical time between samples

	// old is two to four minutes behind the estimate. Once the two part faster than
	// a crystal can, it stays put. The distance between them is part of the bound.
	old, next    estimator
	suspect      bool
	suspectSince source.Raw
	dragged      bool
	excess       time.Duration // the most by which that distance was beyond explaining

	// home is the latest estimate that ran at about homeRate, the first frequency
	// that was known well. It limits a drag that is too gentle for old to show.
	home     estimator
	homeRate PPM

	bias  time.Duration // the stream's constant error, as a pulse has shown it
	doubt time.Duration // to the other reading of a wrong leap second count
}

func newTrack(e estimator, interval time.Duration) *track {
	return &track{estimator: e, old: e, next: e, began: e.at, heard: e.at, interval: interval}
}

func (t *track) silence() time.Duration { return max(minSilence, 6*t.interval) }

func (t *track) fresh(now source.Raw) bool { return !t.lost && now.Sub(t.heard) <= t.silence() }

// estimate returns the line with every doubt in its bound.
func (t *track) estimate() line {
	l := t.line
	if t.origin.width == 0 { // so a drag shows before it is recognised
		l.bound, l.growth = l.bound+t.departure().Abs(), l.growth+(t.rate-t.old.rate).abs()
	}
	// A move within the allowance is a change of delay. Past it the samples may be
	// lies, and then all that is known is holdover from before they began.
	if t.suspect && t.departure().Abs() > t.allowance {
		l.bound += max(t.old.boundAt(t.at)-t.bound, 0)
	}
	l.tai, l.bound = l.tai.Add(t.bias), l.bound+t.bias.Abs()+t.doubt.Abs()
	return l
}

func (t *track) departure() time.Duration { return t.tai.Sub(t.old.time(t.at)) }

// reach returns how far from the estimate an honest sample at p.at can lie,
// leaving out the constant error, which it shares with the estimate.
func (t *track) reach(p point) time.Duration {
	level := max(t.allowance, p.allowance())
	if p.width == 0 {
		level = min(level, levelLimit)
	}
	return t.boundAt(p.at) - t.allowance + level
}

func (t *track) admits(p point, reach time.Duration) bool {
	r, queue := p.lateness(t.line), queueLimit
	if p.pulse || t.dragged {
		queue = 0
	}
	return -reach <= r && r <= reach+p.width+queue
}

// ranAway reports whether the frequency has gone further than a crystal's can.
func (t *track) ranAway() bool {
	return t.home.seen > 0 && (t.rate-t.homeRate).abs() > crystalSpan+sigmas*t.rateSigma
}

// backsOld reports whether p is on the side of the estimate from before a drag.
func (t *track) backsOld(p point) bool {
	r := p.lateness(t.old.line).Abs()
	return r <= t.old.boundAt(p.at) && r < p.lateness(t.line).Abs()/2
}

func (t *track) add(p point, cfg *Config) {
	p.at, p.tai = max(p.at, t.at), p.tai.Add(max(t.at.Sub(p.at), 0)) // never predict backwards
	t.estimator.add(p, !t.fresh(p.at), cfg.Wander)
	t.interval += (min(p.at.Sub(t.heard), t.silence()) - t.interval) / 8
	t.heard, t.lost = p.at, false
	if p.width == 0 { // whole seconds are too coarse to show a drag
		t.guard(cfg.ResyncAfter)
	}
}

// resume starts again after a long gap, in which the crystal may have changed.
// A suspicion outlives it.
func (t *track) resume(p point, c confirmation, cfg *Config) {
	before := t.line
	t.estimator = newEstimator(p, c, prior{t.rate, min(t.rateSigma+cfg.Wander/2, crystalRange/sigmas)}, cfg.Wander)
	t.inherit(before)
	t.heard, t.lost = p.at, false
}

func (t *track) guard(patience time.Duration) {
	// On a noisy feed the first minutes can give a wrong frequency that looks sure.
	life := t.at.Sub(t.origin.at)
	if t.seen <= recentSamples/2 || life < guardEvery/2 || life < longestLine && t.old.rateSigma > crystalSwing/sigmas {
		if !t.suspect {
			t.old, t.next = t.estimator, t.estimator // too young to be a yardstick
		}
		return
	}
	age, watched := t.at.Sub(t.old.at), t.at.Sub(t.old.at)
	if t.suspect {
		watched = t.suspectSince.Sub(t.old.at) // waiting does not make it innocent
	}
	// A jump makes the filters unsure, which must not excuse it.
	blur := sigmas * (min(t.offsetSigma, 3*t.old.offsetSigma) + t.old.offsetSigma)
	noise, turn := sigmas*(t.rateSigma+t.old.rateSigma), PPM(crystalSlope*watched.Seconds())
	moved, turned := t.departure().Abs(), (t.rate - t.old.rate).abs()
	unsure, bend := blur+(sigmas*t.old.rateSigma).of(age), PPM(0.5).of(age)+(turn/2).of(watched)
	leeway := unsure + bend
	if !t.suspect {
		t.excess = 0
	}
	switch t.excess = max(t.excess, moved-leeway); {
	case t.excess > t.allowance:
		leeway = min(leeway, t.excess/3) // it has to come back
	case t.suspect:
		leeway -= bend / 2 // or a drag at the edge would slip through in a quiet moment
	}
	natural := moved <= leeway && turned <= noise+turn && (!t.suspect || turned <= noise/2+turn)

	switch {
	case turned > noise+crystalSwing || moved > 2*(t.old.bound+queueLimit)+(noise+crystalSwing).of(age):
		if !t.suspect {
			t.suspect, t.suspectSince = true, t.at
		}
		t.estimator, t.dragged = t.old, true // no crystal does that
	case natural && !t.suspect:
		if t.at.Sub(t.next.at) >= guardEvery {
			t.old, t.next = t.next, t.estimator
			if t.home.seen == 0 && t.rateSigma < 1 {
				t.homeRate, t.home = t.rate, t.estimator
			} else if t.home.seen > 0 && (t.rate-t.homeRate).abs() < 1 {
				t.home = t.estimator
			}
			// A frequency that has only just changed is no firm ground to judge from.
			if unsure := (t.next.rate - t.old.rate).abs() / 3; unsure > t.next.rateSigma {
				t.next.growth, t.next.rateSigma = t.next.growth+sigmas*(unsure-t.next.rateSigma), unsure
			}
		}
	case !t.suspect:
		t.suspect, t.suspectSince = true, t.at
	case natural && !t.dragged:
		t.suspect, t.next = false, t.old
	case natural && t.count > t.old.count+recentSamples, t.at.Sub(t.suspectSince) > patience && !t.dragged,
		t.at.Sub(t.suspectSince) > 2*patience:
		t.suspect, t.dragged, t.old, t.next = false, false, t.estimator, t.estimator
	}
}
