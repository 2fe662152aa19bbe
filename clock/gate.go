package clock

import (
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

	leapQuiet = 2 * time.Second
	// lateLeap is how long after a leap second a cell may still be behind with it.
	lateLeap = 7 * 24 * time.Hour
)

func nearLeap(leaps *convert.LeapTable, u convert.UTC) bool {
	return u.Sub(leaps.Last(u.Add(leapQuiet)).At).Abs() <= leapQuiet
}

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
		s.usedCell = sample.Cell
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
	return t.offer(s, p, doubt)
}

// read puts a sample on the TAI scale. A cell whose leap second count is not the
// table's has either UTC or GPS time wrong, and doubt is what that leaves open.
func (t *Tracker) read(s *stream, sample source.Sample) (p point, doubt time.Duration) {
	p = point{at: sample.At, tai: t.cfg.Leaps.TAI(sample.UTC), early: sample.Early, late: sample.Late, width: sample.Width}
	leap := t.cfg.Leaps.Last(sample.UTC)
	justLeapt := sample.UTC.Sub(leap.At) < lateLeap
	extra := -leap.Step // what a cell that missed the leap is out by
	if sample.LeapSeconds.Present {
		extra = sample.LeapSeconds.Value - t.cfg.Leaps.GPSMinusUTC(sample.UTC)
	} else if !justLeapt || s.rank() != rankBroadcast {
		return p, 0
	}
	if extra == 0 {
		return p, 0
	}
	shift := time.Duration(extra) * time.Second
	viaGPS := p
	viaGPS.tai = p.tai.Add(shift)
	continues := s.track != nil && s.track.admits(viaGPS, s.track.reach(viaGPS))
	switch {
	case continues && justLeapt && extra == -leap.Step:
		return viaGPS, s.track.doubt // late with the leap, which explains it
	case !sample.LeapSeconds.Present:
		return p, 0
	case t.cfg.UTCFromGPS:
		return viaGPS, 0
	case continues:
		return viaGPS, shift.Abs()
	}
	return p, shift.Abs()
}

// addPulse finds the second that a pulse marks. Only a live broadcast may name
// it, because a modem that has lost its cell may go on pulsing by itself.
func (t *Tracker) addPulse(s *stream, sample source.Sample) Verdict {
	s.sample = sample
	copy(s.edges[:], s.edges[1:])
	s.edges[len(s.edges)-1] = sample.At
	var namer *track
	for _, other := range t.streams {
		if k := other.track; other.rank() == rankBroadcast && k != nil && k.fresh(sample.At) &&
			(namer == nil || k.boundAt(sample.At) < namer.boundAt(sample.At)) {
			namer = k
		}
	}
	if namer == nil {
		return Unnamed
	}
	l, bound := namer.estimate(), namer.boundAt(sample.At)
	if s.track != nil {
		l = s.track.line
	}
	const second = convert.TAI(time.Second)
	p := point{at: sample.At, tai: (l.time(sample.At) + second/2) / second * second, early: sample.Early, late: sample.Late, pulse: true}

	if s.track != nil {
		if p.at.Sub(s.track.heard) < time.Second/2 {
			return Glitch
		}
	} else {
		// Messages can be later than their allowance, and a pulse is how we find out.
		early := -p.lateness(l)
		switch busy := s.edges[0] != 0 && sample.At.Sub(s.edges[0]) < time.Second; {
		case busy || early < -bound || early > max(bound, levelLimit):
			return Glitch
		case time.Second-early.Abs() <= bound:
			return Unnamed
		}
	}
	if v := t.offer(s, p, namer.doubt); v != Disagrees {
		return v
	}
	return Glitch
}

// offer gives a point to its stream's track, or else to its candidate.
func (t *Tracker) offer(s *stream, p point, doubt time.Duration) Verdict {
	refusal := Unconfirmed
	if k := s.track; k != nil {
		reach := k.reach(p)
		if c := &s.candidate; len(c.points) > 0 && p.agrees(c.points[len(c.points)-1]) && p.at.Sub(c.points[len(c.points)-1].at) <= candidateGap {
			reach = min(reach, c.reach)
		}
		if k.admits(p, reach) {
			if s.usedCell != s.sample.Cell {
				k.filters.loosen(handover.Seconds())
			}
			k.add(p, &t.cfg)
			k.doubt = doubt
			return t.taken(s)
		}
		if s.candidate.reach, refusal = reach, Disagrees; k.dragged {
			refusal = Dragged
		}
	} else if !t.fits(s, p, doubt) {
		refusal = Disagrees
	}
	c, confirmed := s.candidate.add(p, t.known.rate)
	if !confirmed {
		return refusal
	}
	if v := t.judge(s, p, doubt, refusal); v != Used {
		return v
	}
	s.track = newTrack(newEstimator(p, c, t.known, t.cfg.Wander), c.interval)
	s.track.doubt = doubt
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
	l, queue := other.track.estimate(), queueLimit
	if other.rank() == rankPulse {
		queue = levelLimit
	}
	r, bound := p.lateness(l), l.boundAt(p.at)+doubt
	return -bound-p.early <= r && r <= bound+p.width+p.late+queue
}
