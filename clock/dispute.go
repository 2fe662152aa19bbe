package clock

import (
	"fmt"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/source"
)

// mostPatience caps, in multiples of ResyncAfter, how long a disagreement must last.
const mostPatience = 6

// judge decides whether samples that agree among themselves may start an
// estimate. refusal is Unconfirmed if nothing that we believe contradicts them.
func (t *Tracker) judge(s *stream, p point, doubt time.Duration, refusal Verdict) Verdict {
	if t.tightest(p.at, nil) == nil {
		if friends, foes := t.votes(s, p); friends <= foes {
			return Contested
		}
		if s.sample.UTC < t.lastGood && s.rank() != rankWitness && s.candidate.length() < t.cfg.ResyncAfter {
			return BeforeSaved
		}
		if old := t.lapsed; old != nil && s.rank() <= old.rank() && !p.within(old.track.estimate(), doubt, levelLimit) &&
			s.candidate.length() < t.patience(old.track.heard) {
			return Disagrees
		}
		t.startAfresh(p.at, "")
		return Used
	}
	if refusal == Unconfirmed {
		return Used
	}
	cause := t.overrules(s, p, doubt)
	if cause == "" {
		return refusal
	}
	t.startAfresh(p.at, cause)
	return Used
}

// overrules returns why a stream that contradicts the clock is to be believed
// all the same, or nothing.
func (t *Tracker) overrules(s *stream, p point, doubt time.Duration) string {
	if p.pulse {
		return ""
	}
	var top rank         // of all that back the present time
	var heard source.Raw // when it was last backed
	backers := map[string]bool{}
	for _, other := range t.streams {
		if k := other.track; k != nil {
			top, heard = max(top, other.rank()), max(heard, k.heard)
			if other.rank() == rankPulse { // it stands for the cell that named it
				top = max(top, rankBroadcast)
			}
			if other.rank() >= s.rank() && k.fresh(p.at) {
				backers[other.sample.Source] = true
			}
		}
	}
	friends, _ := t.votes(s, p)
	patience := t.patience(heard)
	switch k := s.track; {
	case s.rank() > top:
		return fmt.Sprintf("%s time from %s outranks what the clock was set by", s.sample.Kind, s.name())
	case k != nil && doubt == 0 && k.doubt != 0 && (p.lateness(k.line)+k.doubt).Abs() <= k.reach(p)+queueLimit:
		return "a cell with the right leap second count settled the doubt"
	case k == nil && s.rank() == top && len(backers) > 0 && friends > len(backers) && p.at.Sub(t.since) < t.cfg.ResyncAfter:
		return "a majority of sources says otherwise"
	case len(backers) == 0 && s.rank() >= min(top, rankBroadcast) && s.candidate.length() >= patience &&
		(s.candidate.keepsPace(t.known) || k != nil && k.home.seen > 0 && s.candidate.keepsPace(prior{k.homeRate, crystalSwing})):
		return fmt.Sprintf("%s has disagreed steadily for %v", s.name(), patience.Round(time.Second))
	}
	return ""
}

// patience returns how long a disagreement must last against a time that was
// backed until heard: as long as that time had held, within limits.
func (t *Tracker) patience(heard source.Raw) time.Duration {
	return min(max(heard.Sub(t.since), t.cfg.ResyncAfter), mostPatience*t.cfg.ResyncAfter)
}

// votes counts the sources, s included, whose waiting samples are with p and
// against it. Only those of the same or a higher rank have a vote.
func (t *Tracker) votes(s *stream, p point) (friends, foes int) {
	with := map[string]bool{}
	for _, other := range t.streams {
		q, ok := other.candidate.claim(p.at)
		if ok && other.track == nil && other.sample.Source != s.sample.Source && other.rank() >= s.rank() {
			slack := p.allowance() + q.allowance() + p.tolerance() + q.tolerance()
			with[other.sample.Source] = with[other.sample.Source] || p.ahead(q, t.known.rate).Abs() <= slack
		}
	}
	for _, agrees := range with {
		if agrees {
			friends++
		} else {
			foes++
		}
	}
	return friends + 1, foes
}

func (t *Tracker) startAfresh(now source.Raw, cause string) {
	for _, s := range t.streams {
		s.track = nil
	}
	t.since, t.lastGood, t.lapsed, t.counted, t.news = now, 0, nil, false, cause
	t.snapshot.Era++
}

// taken does what follows from a stream's new estimate: it checks the others
// against it, and learns from it. It returns the verdict on the sample.
func (t *Tracker) taken(s *stream) Verdict {
	s.candidate.reset()
	k := s.track
	if k.ranAway() && !t.witnessed(k.at) {
		t.goHome(s)
		return Dragged
	}
	for _, other := range t.streams {
		o := other.track
		if o == nil || other == s {
			continue
		}
		if s.rank() == rankPulse || other.rank() == rankPulse {
			if other.rank() == rankBroadcast && !k.suspect && k.count >= recentSamples/4 && o.fresh(k.at) {
				o.bias = k.tai.Sub(o.time(k.at))
			}
			continue
		}
		mine, theirs := k.estimate(), o.estimate()
		if mine.time(k.heard).Sub(theirs.time(k.heard)).Abs() <= mine.boundAt(k.heard)+theirs.boundAt(k.heard) {
			continue
		}
		// One of the two bounds is false. A server beats a cell, and an elder its equal.
		if o.fresh(k.heard) && (other.rank() > s.rank() || other.rank() == s.rank() && o.began <= k.began) ||
			s.rank() == rankNITZ && other.rank() > rankNITZ {
			t.drop(s, other)
			return Contested
		}
		t.drop(other, s)
	}
	if k.rateSigma < crystalSwing/sigmas && !k.suspect && t.tightest(k.at, nil) == s {
		t.known = prior{k.rate, crystalSwing}
	}
	return Used
}

// witnessed reports whether a server backs the present time.
func (t *Tracker) witnessed(now source.Raw) bool {
	return slices.ContainsFunc(t.streams, func(s *stream) bool {
		return s.rank() == rankWitness && s.track != nil && s.track.fresh(now)
	})
}

// goHome gives up all that was learned during a long drag, and holds over from
// before it.
func (t *Tracker) goHome(s *stream) {
	k := s.track
	for _, other := range t.streams {
		other.track = nil
	}
	s.track = newTrack(k.home, k.interval)
	s.track.lost, s.track.doubt = true, k.doubt
	t.known, t.news = prior{k.homeRate, crystalSwing}, s.name()+" has drifted further than a crystal can"
	t.snapshot.Era++
}

func (t *Tracker) drop(loser, winner *stream) {
	if t.tightest(winner.track.at, nil) == loser {
		t.news = fmt.Sprintf("%s contradicts %s", winner.name(), loser.name())
		t.snapshot.Era++
	}
	loser.track = nil
}
