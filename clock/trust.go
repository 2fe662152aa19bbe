package clock

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/source"
)

// mostPatience caps, in multiples of ResyncAfter, how long a disagreement must last.
const mostPatience = 6

// standing is how far a stream is believed. Only Tracker.set changes it.
type standing int

const (
	listening   standing = iota // it has no estimate
	contested                   // its estimate was unconfirmed, and something as good contradicts it
	unconfirmed                 // its estimate rests on fewer than minAgreeing samples
	confirmed
)

// set changes a stream's standing. The cause is told if that changes the time in use.
func (t *Tracker) set(s *stream, to standing, cause string) {
	from := s.standing
	s.standing = to
	if to == listening {
		s.track = nil
	}
	if from < unconfirmed || to >= unconfirmed {
		t.news = cmp.Or(t.news, cause)
		return
	}
	if s == t.chosen && s.rank() != rankPulse {
		t.news = cause
		t.snapshot.Era++
	}
	if s.sample.Counted {
		return
	}
	for _, other := range t.streams { // a pulse is only as good as the broadcast that named it
		if s.rank() == rankBroadcast && other.rank() == rankPulse {
			t.set(other, listening, "")
		} else if other.sample.Counted && other.standing == unconfirmed { // and so is a count
			t.set(other, contested, cause)
		}
	}
}

// rank orders kinds of time for when they contradict each other.
type rank int

const (
	rankAuthenticated rank = iota // a witness that cannot be forged
	rankWitness
	rankBroadcast
	rankNITZ
	rankPulse // names no second, so it has no say
)

func (s *stream) rank() rank {
	switch s.sample.Kind {
	case source.KindPulse:
		return rankPulse
	case source.KindNITZ:
		return rankNITZ
	case source.KindNTP:
		if s.sample.Upstream.Authenticated {
			return rankAuthenticated
		}
		return rankWitness
	}
	return rankBroadcast
}

func (r rank) above(other rank) bool { return r < other }

func (t *Tracker) hasTime() bool {
	return slices.ContainsFunc(t.streams, func(s *stream) bool { return s.track != nil && s.rank() != rankPulse })
}

// doubtLone withdraws a time that a stream has given or is about to, unless it is confirmed.
func (t *Tracker) doubtLone(s *stream, cause string) {
	s.candidate.due = 0
	if s.standing == unconfirmed {
		t.set(s, contested, cause)
	}
}

// rivals returns the streams whose estimates a claim contradicts, best supported first.
func (t *Tracker) rivals(s *stream, c claim) (found []*stream) {
	for _, other := range t.streams {
		if other.track == nil || other.sample.Counted && other.standing == contested || other != s && (c.pulse || other.rank() == rankPulse) {
			continue
		}
		if other == s || c.line().contradicts(other.track.estimate(), c.at) {
			found = append(found, other)
		}
	}
	slices.SortStableFunc(found, func(a, b *stream) int {
		return cmp.Or(b.weight()-a.weight(), int(a.rank()-b.rank()))
	})
	return found
}

func (s *stream) weight() int {
	if s.used.Presumed {
		return 0
	}
	return s.track.support
}

// judge decides whether a claim that no track admits may start one. If it
// contradicts an estimate and loses, the verdict is refusal.
func (t *Tracker) judge(s *stream, c claim, refusal Verdict) Verdict {
	rivals := t.rivals(s, c)
	next := &track{estimator: newEstimator(t.known, t.cfg.Wander), began: c.points[0].at}
	switch {
	case len(rivals) > 0:
		if c.pulse || c.counted || t.outvoted(s, c.line()) {
			return refusal
		}
		cause, byLasting := t.overrules(s, c, rivals)
		if cause == "" {
			return refusal
		}
		if byLasting {
			next.inherit(rivals[0].track, c)
		}
		for _, loser := range rivals {
			t.set(loser, listening, cause)
		}
	case t.hasTime():
	case t.outvoted(s, c.line()):
		return Contested
	case s.sample.UTC < t.lastGood && s.sample.Kind != source.KindNTP && s.candidate.length() < t.cfg.ResyncAfter:
		return BeforeSaved
	}
	if !t.hasTime() {
		t.since = c.at
		t.lastGood, t.counted = 0, false
		t.snapshot.Era++
	}
	s.track = next
	return t.take(s, c.points)
}

// overrules returns why a claim is to be believed against its rivals, or nothing.
// byLasting says that it has only outlasted them, which proves neither side right.
func (t *Tracker) overrules(s *stream, c claim, rivals []*stream) (cause string, byLasting bool) {
	top := rivals[0]
	patience := min(max(top.track.at.Sub(t.since), t.cfg.ResyncAfter), mostPatience*t.cfg.ResyncAfter)
	switch {
	case !s.sample.Presumed && !slices.ContainsFunc(rivals, func(r *stream) bool { return !r.used.Presumed }):
		return s.name() + " replaces what was taken from the modem's own clock", false
	case s.sample.Presumed && !top.used.Presumed && t.serves(top, c.at):
	case c.support > top.track.support:
		return "better supported time from " + s.name() + " replaces an unconfirmed one", false
	case c.support < top.track.support:
	case s.rank().above(top.rank()):
		return fmt.Sprintf("%s time from %s outranks what the clock was set by", s.sample.Kind, s.name()), false
	case c.support < minAgreeing && s.rank() == top.rank():
		t.doubtLone(top, s.name()+" contradicts an unconfirmed time")
	case c.support < minAgreeing:
	case s.track != nil && s.track.settledBy(c):
		return "a cell with the right leap second count settled the doubt", false
	case t.openToVote(s, top, c.at):
		return "a majority of sources says otherwise", false
	case s.rank() == rankNITZ && top.rank() != rankNITZ && t.serves(top, c.at):
	case s.candidate.length() >= patience:
		return fmt.Sprintf("%s has disagreed steadily for %v", s.name(), patience.Round(time.Second)), true
	}
	return "", false
}

// openToVote reports whether a new stream meets a live one of its own rank, soon after the start.
func (t *Tracker) openToVote(s, top *stream, now source.Raw) bool {
	equals := s.track == nil && s.rank() == top.rank()
	return equals && top.track.fresh(now) && !top.sample.Counted && now.Sub(t.since) < t.cfg.ResyncAfter
}

// settledBy reports whether a claim is the other reading of a wrong leap second count.
func (k *track) settledBy(c claim) bool {
	c.tai = c.tai.Add(-k.doubt)
	return c.doubt == 0 && k.doubt != 0 && k.admits(c.point, k.reach(c.point))
}

// inherit keeps in a new track's bound the time that it has outlasted.
func (k *track) inherit(old *track, c claim) {
	if c.lateness(old.line).Abs() <= largestDisagreement {
		k.disagreement = old.disagreement
		k.disagreement.begin(c.at, line{at: old.at, tai: old.tai, rate: old.rate, bound: max(old.allowance-c.allowance(), 0)}, 0)
	}
}

// opinion returns the time that a stream gives now, believed or not.
func (t *Tracker) opinion(s *stream, now source.Raw) (line, bool) {
	switch {
	case s.rank() == rankPulse, s.sample.Counted:
		return line{}, false
	case s.track != nil:
		return s.track.estimate(), s.track.fresh(now)
	case s.candidate.current(now):
		l := t.claim(s).line()
		l.bound += usualWait
		return l, true
	}
	return line{}, false
}

// tally counts by rank the sources that back a time which s gives.
func (t *Tracker) tally(s *stream, l line, now source.Raw) []int {
	backers := map[string]rank{s.sample.Source: s.rank()}
	for _, other := range t.streams {
		theirs, live := t.opinion(other, now)
		best, counted := backers[other.sample.Source]
		if live && !l.contradicts(theirs, now) && (!counted || other.rank().above(best)) {
			backers[other.sample.Source] = other.rank()
		}
	}
	votes := make([]int, rankPulse)
	for _, r := range backers {
		votes[r]++
	}
	return votes
}

// outvoted reports whether some time that contradicts l is backed as well or
// better. Authenticated servers count first, then other servers, then cells, then NITZ.
func (t *Tracker) outvoted(s *stream, l line) bool {
	ours := t.tally(s, l, l.at)
	return slices.ContainsFunc(t.streams, func(other *stream) bool {
		theirs, live := t.opinion(other, l.at)
		sibling := other.sample.Source == s.sample.Source && other.track == nil
		weak := other.standing == contested || other.standing == unconfirmed || other.sample.Presumed && !s.sample.Presumed // overrules weighs these
		return other != s && live && !sibling && !weak &&
			l.contradicts(theirs, l.at) && slices.Compare(t.tally(other, theirs, l.at), ours) >= 0
	})
}

// reconcile drops one of any two tracks that have come to contradict each other,
// and reports whether s is still believed.
func (t *Tracker) reconcile(s *stream) bool {
	for _, other := range t.streams {
		if other == s || other.track == nil || other.rank() == rankPulse || other.sample.Counted && other.standing == contested ||
			!s.track.estimate().contradicts(other.track.estimate(), s.track.at) {
			continue
		}
		if t.prevails(other, s, s.track.at) {
			t.set(s, s.fallen(), other.name()+" contradicts "+s.name())
			return false
		}
		t.set(other, other.fallen(), s.name()+" contradicts "+other.name())
	}
	return true
}

// prevails reports whether a track stands against one that has just had a sample.
func (t *Tracker) prevails(a, b *stream, now source.Raw) bool {
	switch {
	case a.used.Presumed != b.used.Presumed:
		return b.used.Presumed
	case a.standing != b.standing:
		return a.standing > b.standing
	case b.rank() == rankNITZ && a.rank().above(rankNITZ):
		return true
	case b.sample.Counted && a.track.fresh(now):
		return true
	case a.sample.Counted || !a.track.fresh(now):
		return false
	}
	lead := slices.Compare(t.tally(a, a.track.estimate(), now), t.tally(b, b.track.estimate(), now))
	return lead > 0 || lead == 0 && a.track.began <= b.track.began
}
