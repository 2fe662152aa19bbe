package clock

import (
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// Verdict is why a sample was not used.
type Verdict string

// The verdicts.
const (
	Used         Verdict = ""
	Unconfirmed  Verdict = "unconfirmed"
	Implausible  Verdict = "implausible-date"
	BeforeSaved  Verdict = "before-last-good"
	NotAdvancing Verdict = "not-advancing"
	Disagrees    Verdict = "disagrees"
	Dragged      Verdict = "dragged"
	Contested    Verdict = "contested"
	NearLeap     Verdict = "leap-second"
	Unnamed      Verdict = "unnamed-pulse"
	Glitch       Verdict = "glitch"
	Crowded      Verdict = "too-many-sources"
)

var explanations = map[Verdict]string{
	Unconfirmed:  "waiting for more samples that agree",
	Implausible:  "the date is implausible",
	BeforeSaved:  "the date is before the last good time",
	NotAdvancing: "the time does not advance",
	Disagrees:    "the time disagrees with the clock",
	Dragged:      "the time drifts faster than a crystal can",
	Contested:    "another source says otherwise",
	NearLeap:     "too near a leap second",
	Unnamed:      "no broadcast says which second the pulse marks",
	Glitch:       "the pulse is not on the second",
	Crowded:      "too many sources",
}

// Explain gives the verdict in words.
func (v Verdict) Explain() string {
	if text, ok := explanations[v]; ok {
		return text
	}
	return string(v)
}

const (
	// No cell sent SIB16 before 2010, and the last day of timeInfoUTC's range is
	// what a field of all ones looks like.
	firstPlausible = convert.UTC(1262304000 * time.Second) // 2010-01-01
	lastPlausible  = convert.UTC(3288556800 * time.Second) // 2074-03-18
)

// Add judges a sample and, if it passes, improves the estimate with it.
func (t *Tracker) Add(sample source.Sample) Verdict {
	s := t.stream(sample)
	if s == nil {
		return Crowded
	}
	t.expire(sample.At)
	if sample.Kind == source.KindPulse {
		s.verdict = t.addPulse(s, sample)
	} else {
		s.verdict = t.addMessage(s, sample)
	}
	if s.verdict == Used {
		s.usedCell, t.counted = sample.Cell, t.counted || sample.LeapSeconds.Present
	}
	return s.verdict
}

func (t *Tracker) addMessage(s *stream, sample source.Sample) Verdict {
	repeat := sample.Named == s.sample.Named && sample.Named != 0
	if s.sample = sample; !repeat {
		s.newsAt = sample.At
	}
	switch {
	case sample.UTC < max(firstPlausible, t.earliest) || sample.UTC >= lastPlausible:
		return Implausible
	case repeat && sample.At.Sub(s.newsAt) >= sample.Width:
		return NotAdvancing
	case nearLeap(t.cfg.Leaps, sample.UTC):
		return NearLeap
	}
	p, doubt := t.read(s, sample)
	if sample.Kind == source.KindNTP && sample.Named != 0 {
		// Half of this round trip is wrong either way. Half of the shortest leaves
		// only lateness, which the estimator knows how to remove.
		half := sample.UTC.Sub(sample.Named)
		if s.trips = append(s.trips, half); len(s.trips) > recentSamples/2 {
			s.trips = slices.Delete(s.trips, 0, 1)
		}
		p.tai = p.tai.Add(slices.Min(s.trips) - half)
	}
	return t.offer(s, p, doubt)
}

// offer gives a point to its stream's track, or else to its candidate.
func (t *Tracker) offer(s *stream, p point, doubt time.Duration) Verdict {
	k, c := s.track, &s.candidate
	refusal, reach := Unconfirmed, time.Duration(0)
	if k != nil {
		reach = c.narrow(p, k.reach(p), 4*k.rateSigma)
		switch {
		case k.admits(p, reach) && k.fresh(p.at):
			return t.extend(s, p, doubt, nil)
		case k.admits(p, reach): // after a gap the gate is wide, and one sample proves little
		case k.dragged:
			refusal = Dragged
		default:
			refusal = Disagrees
		}
	} else if !t.fits(s, p, doubt) {
		refusal = Disagrees
	}
	found, confirmed := c.add(p, reach, t.known.rate)
	if !confirmed {
		return refusal
	}
	switch typical := c.last; {
	case k == nil:
		if refusal == Unconfirmed && t.outweighed(s, typical, doubt) {
			refusal = Contested
		}
	case refusal == Unconfirmed && k.admits(typical, reach):
		if c.length() > minSilence && !k.suspect { // refused until the gate grew
			k.suspect, k.suspectSince, k.excess = true, p.at, 2*k.allowance
		}
		return t.extend(s, p, doubt, &found)
	case k.suspect && k.backsOld(p) && k.backsOld(typical):
		k.estimator, k.lost = k.old, true
		return t.extend(s, p, doubt, &found)
	case refusal == Unconfirmed: // a wrong time that arrived late enough to look right
		refusal = Disagrees
	}
	if v := t.judge(s, p, doubt, refusal); v != Used {
		return v
	}
	s.track = newTrack(newEstimator(p, found, t.known, t.cfg.Wander), found.interval)
	s.track.doubt = doubt
	return t.taken(s)
}

// extend adds a point to a track. found is what confirmed it, if it had to wait.
func (t *Tracker) extend(s *stream, p point, doubt time.Duration, found *confirmation) Verdict {
	k := s.track
	if s.usedCell != s.sample.Cell {
		k.filters.loosen(handover.Seconds())
	}
	if found != nil && p.width == 0 && p.at.Sub(k.at) > longestLine {
		k.resume(p, *found, &t.cfg)
	} else {
		k.add(p, &t.cfg)
	}
	k.doubt = doubt
	return t.taken(s)
}

// handover is how far the next cell's frames may sit from this one's: 3 km of air.
const handover = 10 * time.Microsecond

// fits reports whether a point can be true if the best other estimate is.
func (t *Tracker) fits(s *stream, p point, doubt time.Duration) bool {
	other := t.tightest(p.at, s)
	if other == nil || p.pulse {
		return true
	}
	queue := queueLimit
	if other.rank() == rankPulse {
		queue = levelLimit
	}
	return p.within(other.track.estimate(), doubt, queue)
}

// outweighed reports whether an estimate that started from p would be dropped for
// contradicting another as soon as its bound had narrowed.
func (t *Tracker) outweighed(s *stream, p point, doubt time.Duration) bool {
	for _, other := range t.streams {
		if k := other.track; k != nil && !p.pulse && other.rank() >= s.rank() && k.fresh(p.at) && !p.within(k.estimate(), doubt, 0) {
			return true
		}
	}
	return false
}

// within reports whether both p and l can be true.
func (p point) within(l line, doubt, queue time.Duration) bool {
	r, bound := p.lateness(l), l.boundAt(p.at)+doubt.Abs()
	return -bound-p.early <= r && r <= bound+p.width+p.late+queue
}
