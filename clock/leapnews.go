package clock

import (
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

const (
	day = 24 * time.Hour
	// mostSmear is how far from UTC a server is that spreads a leap second from noon to noon.
	mostSmear = time.Second / 2
)

// announcement returns the leap second that a server's sample announces for the coming
// midnight. Some servers announce for a whole month, so only its last day counts.
func announcement(sample source.Sample) convert.Leap {
	midnight := convert.UTC(time.Duration(sample.UTC).Truncate(day) + day)
	if sample.Leap == 0 || midnight.Time().Day() != 1 {
		return convert.Leap{}
	}
	return convert.Leap{At: midnight, Step: sample.Leap}
}

// hearLeap notes what a server says of a leap second, and returns how far it may be smearing one.
func (t *Tracker) hearLeap(s *stream, sample source.Sample) (smear time.Duration) {
	if sample.UTC.Sub(s.announced.At) < 0 || sample.UTC.Sub(s.announced.At) > day {
		s.announced = announcement(sample)
	}
	if t.announced.At == 0 || sample.UTC < t.announced.At && !t.hasLeapt() {
		t.countAnnouncements(sample.UTC)
	}
	leap := t.leaps.Last(sample.UTC.Add(day / 2))
	if sample.UTC.Sub(leap.At) < day/2 && s.announced.At != leap.At {
		return mostSmear
	}
	return 0
}

// countAnnouncements adds a leap second that an expired table may lack, while half of
// the believed servers announce it, or at least two, and fewer announce another.
func (t *Tracker) countAnnouncements(now convert.UTC) {
	servers, announcers, votes := 0, 0, map[convert.Leap]int{}
	for _, s := range t.streams {
		announces := s.announced.At > max(now, t.cfg.Leaps.Expires())
		if !s.believedServer() && (!announces || !s.asleep) {
			continue
		}
		servers++
		if announces {
			announcers++
			votes[s.announced]++
		}
	}
	var found convert.Leap
	for leap, n := range votes {
		if 2*n > announcers && (2*n >= servers || n >= 2) {
			found = leap
			t.leapDisputed = n == 1 && servers == 2
		}
	}
	if found != t.announced && servers > 0 {
		t.announced = found
		t.setLeaps()
	}
}

func (s *stream) believedServer() bool {
	k := s.current()
	return k != nil && k.backer && !k.saved && trustOf(k.used) >= trustServer
}

// leapAmbiguity returns what to add to the bound for a day after a leap second that one of two servers announced.
func (t *Tracker) leapAmbiguity() time.Duration {
	if t.announced.At == 0 || !t.leapDisputed {
		return 0
	}
	if since := t.leaps.UTC(t.choice.best).Sub(t.announced.At); since < -leapQuiet || since > day {
		return 0
	}
	return time.Second
}

// hasLeapt reports whether the time in use is past the announced leap second.
func (t *Tracker) hasLeapt() bool {
	return t.choice.leader != nil && t.leaps.UTC(t.choice.earliest()) >= t.announced.At
}

// leapToSave returns the latest leap second that is known only from servers.
func (t *Tracker) leapToSave() source.Leap {
	if t.announced.At == 0 {
		return t.restoredLeap
	}
	return source.Leap{At: t.announced.At, Step: t.announced.Step, Disputed: t.leapDisputed}
}

// restoreLeap takes a saved leap second, if it is one that a server could have announced.
// One that is long past makes room for the next announcement.
func (t *Tracker) restoreLeap(leap source.Leap, lastGood convert.UTC) {
	announced := announcement(source.Sample{UTC: leap.At.Add(-time.Second), Leap: leap.Step})
	switch {
	case leap.Step != 1 && leap.Step != -1 || announced.At != leap.At:
	case lastGood.Sub(leap.At) > day:
		t.restoredLeap = leap
	default:
		t.announced, t.leapDisputed = announced, leap.Disputed
	}
	t.setLeaps()
}

func (t *Tracker) forgetLeaps() {
	t.announced, t.restoredLeap = convert.Leap{}, source.Leap{}
	t.setLeaps()
}

func (t *Tracker) setLeaps() {
	t.leaps = t.cfg.Leaps
	if t.restoredLeap.At != 0 {
		t.leaps = t.leaps.With(t.restoredLeap.At, t.restoredLeap.Step)
	}
	if t.announced.At != 0 {
		t.leaps = t.leaps.With(t.announced.At, t.announced.Step)
	}
}

// Leaps returns the table in use: the configured one, with any leap second that servers have announced.
func (t *Tracker) Leaps() *convert.LeapTable { return t.leaps }
