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

// Add judges a sample and, if it passes, improves the estimate with it. A lone
// live sample that has to wait may still be taken: see Adopted.
func (t *Tracker) Add(sample source.Sample) Verdict {
	s := t.stream(sample)
	if s == nil {
		return Crowded
	}
	t.review(sample.At)
	if sample.Kind == source.KindPulse {
		s.verdict = t.addPulse(s, sample)
	} else {
		s.verdict = t.addMessage(s, sample)
	}
	return s.verdict
}

func (t *Tracker) addMessage(s *stream, sample source.Sample) Verdict {
	repeat := sample.Named == s.sample.Named && sample.Named != 0
	s.sample = sample
	if !repeat {
		s.newsAt = sample.At
	}
	switch age := sample.At.Sub(s.newsAt); {
	case sample.UTC < max(firstPlausible, t.earliest) || sample.UTC >= lastPlausible:
		return Implausible
	case repeat && age >= sample.Width:
		if age >= minSpan { // a prompt repeat is the same message, delivered twice
			t.doubtLone(s, s.name()+" repeats a time that does not advance")
		}
		return NotAdvancing
	case nearLeap(t.cfg.Leaps, sample.UTC):
		return NearLeap
	}
	p, doubt := t.read(s, sample)
	if sample.Kind == source.KindNTP && sample.Named != 0 {
		// The round trip holds the server's clock from both sides, and the shortest ways win.
		half := min(sample.UTC.Sub(sample.Named), p.early, p.late)
		p.tai, p.width = p.tai.Add(-half), 2*half
		p.early -= half
		p.late -= half
		p.twoWay = true
	}
	return t.offer(s, p, doubt)
}

// offer gives a point to its stream's track, or else to its candidate.
func (t *Tracker) offer(s *stream, p point, doubt time.Duration) Verdict {
	k, c := s.track, &s.candidate
	s.doubt = doubt
	refusal := Unconfirmed
	var reach time.Duration
	if k != nil {
		reach = c.narrow(p, k.line, k.reach(p))
		switch {
		case !k.admits(p, reach), t.defiesCount(s, p.line(doubt)), p.counted && s.standing == contested:
			refusal = Disagrees
		case k.outruns(p):
			refusal = Dragged
		case s.standing != contested && !k.silent(p.at): // after a gap the gate is wide, and proves little
			return t.take(s, []point{p})
		}
	}
	c.add(p, reach)
	c.due = 0
	t.doubtCounts(s, p.line(doubt))
	found := t.claim(s)
	if k == nil && len(t.rivals(s, found)) > 0 {
		refusal = Disagrees
	}
	switch {
	case found.support == minAgreeing:
		return t.hear(s)
	case found.support > 0 && !p.pulse && !p.counted && !s.sample.Polled:
		c.due = p.at.Add(loneWait)
	}
	return refusal
}

func (t *Tracker) claim(s *stream) claim {
	found := s.candidate.claim(t.known.Value)
	found.doubt = s.doubt
	return found
}

// hear decides on a stream's waiting samples.
func (t *Tracker) hear(s *stream) Verdict {
	k, c := s.track, &s.candidate
	found := t.claim(s)
	c.due = 0
	c.prolong(found)
	refusal := Disagrees
	if found.counted && s.standing == contested {
		return Disagrees
	}
	if k != nil && !t.defiesCount(s, found.line()) {
		reach := c.narrow(found.point, k.line, k.reach(found.point))
		points := slices.DeleteFunc(slices.Clone(found.points), func(p point) bool { return !k.admits(p, reach) })
		if k.outruns(found.point) && len(points) > 0 {
			refusal = Dragged
		} else if k.admits(found.point, reach) && len(points) > 0 {
			return t.take(s, points)
		}
	}
	return t.judge(s, found, refusal)
}

// take adds points to a stream's track, and checks the other tracks against it.
func (t *Tracker) take(s *stream, points []point) Verdict {
	k := s.track
	for _, p := range points {
		k.add(p, t.cfg.Wander)
	}
	k.doubt = s.doubt
	s.candidate.reset()
	s.used = s.sample
	t.counted = t.counted || s.sample.LeapSeconds.Present
	if s.sample.Counted {
		k.support = t.evidenceFor(s)
	}
	if k.support < minAgreeing {
		t.set(s, unconfirmed, "")
	} else {
		t.set(s, confirmed, "")
	}
	if s.rank() != rankPulse && !t.reconcile(s) {
		return Contested
	}
	if k.baseline.skew < crystalSwing && s == t.chosen {
		t.known = convert.Some(k.rate)
	}
	return Used
}
