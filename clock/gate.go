package clock

import (
	"cmp"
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
	t.prepare()
	s := t.stream(sample)
	if s == nil {
		return Crowded
	}
	t.review(sample.At)
	t.now, t.stale = max(t.now, sample.At), true
	if s.isPulse() {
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
			t.withdrawLone(s)
		}
		return NotAdvancing
	case nearLeap(t.leaps, sample.UTC):
		return NearLeap
	}
	p, miscount := t.read(s, sample)
	s.ambiguities = ambiguities{miscount: miscount}
	if sample.Kind == source.KindNTP && sample.Named != 0 {
		// The round trip holds the server's clock from both sides, and the shortest ways win.
		half := min(sample.UTC.Sub(sample.Named), p.early, p.late)
		p.tai, p.width = p.tai.Add(-half), 2*half
		p.early -= half
		p.late -= half
		p.twoWay = true
		s.ambiguities.smear = t.hearLeap(s, sample)
	}
	return t.offer(s, p)
}

// withdrawLone gives up a time that a stream has given or is about to, unless it is confirmed.
func (t *Tracker) withdrawLone(s *stream) {
	s.candidate.due = 0
	if k := s.current(); k != nil && k.support < minAgreeing {
		if k == t.leader {
			t.news = s.name() + " repeats a time that does not advance"
		}
		k.contest()
	}
}

// match returns the track that a point continues, or else why there is none. A home track
// that is being heard goes first. Otherwise the nearer wins, or a wrong cell would only have
// to wait for the home track's gate to grow.
func (s *stream) match(p point) (*track, Verdict) {
	k := s.home()
	if k == nil {
		return nil, Unconfirmed
	}
	if !k.backer || k.pace.silent(p.at) || !k.admits(p) {
		k = slices.MinFunc(s.tracks, func(a, b *track) int { return cmp.Compare(p.lateness(a.line).Abs(), p.lateness(b.line).Abs()) })
	}
	switch {
	case !k.admits(p):
		return nil, Disagrees
	case k.outruns(p):
		return nil, Dragged
	}
	return k, Unconfirmed
}

// offer gives a point to one of its stream's tracks, or else to its candidate.
func (t *Tracker) offer(s *stream, p point) Verdict {
	k, refusal := s.match(p)
	if k != nil && !k.contested && !k.interrupted(p.at) { // after a gap the gate is wide, and proves little
		return t.take(s, k, []point{p})
	}
	s.candidate.add(p)
	s.candidate.due = 0
	switch found := t.claim(s); {
	case found.support == minAgreeing:
		return t.hear(s)
	case found.support > 0 && !p.pulse && !s.sample.Polled:
		s.candidate.due = p.at.Add(loneWait)
	}
	return refusal
}

func (t *Tracker) claim(s *stream) claim {
	found := s.candidate.claim(t.known.Value)
	found.ambiguity = s.ambiguities.miscount.Abs() + s.ambiguities.smear
	return found
}

// hear gives a stream's waiting samples to the track that they continue, or to a new one.
func (t *Tracker) hear(s *stream) Verdict {
	found := t.claim(s)
	s.candidate.due = 0
	k, refusal := s.match(found.point)
	if k != nil {
		if points := slices.DeleteFunc(slices.Clone(found.points), func(p point) bool { return !k.admits(p) }); len(points) > 0 {
			return t.take(s, k, points)
		}
	}
	home := s.home()
	if home != nil && (found.pulse || home.backer && found.merelyLate(home)) {
		return refusal
	}
	k = &track{estimator: newEstimator(t.known, t.cfg.Wander), began: found.points[0].at}
	switch {
	case home == nil:
		k.refutation = s.inherit()
	case home.backer && home.settledBy(found):
		t.news = "a cell with the right leap second count settled the matter"
		home.contest()
	case home.backer && s.ambiguities.smear == 0: // the source contradicts itself, and not by smearing over a leap
		t.decide(found.at)
		k.refutation = &refutation{offset: found.tai.Sub(home.base(found.at).carried(found.at).best).Abs(), by: t.choice.weight}
	case home.refutation != nil: // a jump is no evidence in its favour, unless it leads towards the time in use
		k.refutation = new(*home.refutation)
		k.refutation.jumped = true
	}
	verdict := t.take(s, k, found.points)
	if verdict == Disagrees && refusal == Dragged {
		return Dragged
	}
	return verdict
}

// take adds points to a track, and says whether that is believed.
func (t *Tracker) take(s *stream, k *track, points []point) Verdict {
	if k != s.current() || k.since == 0 {
		k.since = points[0].at
		s.adopt(k)
	}
	if k.pace.silent(points[0].at) { // a disagreement must be steady
		k.since = points[0].at
	}
	for _, p := range points {
		k.add(p, t.cfg.Wander)
	}
	s.candidate.reset()
	k.used, k.ambiguities = s.sample, s.ambiguities
	k.heard, k.contested, k.tooEarly = t.now, false, false
	if s.sample.Counted { // it is no new evidence
		k.support = 1
	}
	if k.carrier != nil && !k.carried.carried(k.at).overlaps(k.ownInterval()) {
		k.carriage = carriage{}
	}
	if s.isPulse() {
		return Used
	}
	t.decide(t.now)
	switch {
	case k.backer:
		t.counted = t.counted || s.sample.LeapSeconds.Present
		return Used
	case k.tooEarly:
		return BeforeSaved
	case k.refutation != nil:
		return Disagrees
	}
	return Contested
}
