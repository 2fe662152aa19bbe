package clock

import (
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/source"
)

// decide runs the four steps at one instant. Each track has an estimate (estimator.go),
// which the crystal or a cell's frames carry to now (flywheel.go). The time in use is
// defended (past.go), and the sources that remain are selected from (selection.go).
func (t *Tracker) decide(now source.Raw) {
	t.now, t.stale = max(t.now, now), false
	t.acquit()
	all := t.opinions(t.now)
	t.defend(all, t.now)
	continued := slices.ContainsFunc(all, (*opinion).backs)
	t.choice = choose(all.where(func(o *opinion) bool { return o.track.serves }))
	if len(t.choice.split) > 0 {
		t.standOff(all)
	}
	if t.choice.leader == nil {
		return
	}
	t.enrol(all)
	t.settleDissent()
	t.coverRefuted(all)
	if !continued {
		t.since = t.now
		t.floor, t.counted = floor{}, t.choice.leader.track.used.LeapSeconds.Present
	}
	if !continued || t.leader != nil && t.leader.fallen() {
		t.snapshot.Era++
		t.gps.restart(t.flywheels)
	}
	t.leader = t.choice.leader.track
	t.choice.interval = t.dissent.widen(t.choice.interval, t.choice.decidingClass()).widened(t.leapAmbiguity())
}

// opinions returns those of the live tracks and of the backers. All other tracks are dead, and have no say.
func (t *Tracker) opinions(now source.Raw) (all opinions) {
	t.spoken = t.spoken[:0]
	for _, s := range t.streams {
		if s.isPulse() {
			continue
		}
		for _, k := range s.tracks {
			if live := s.votesWith(k, now); live || k.backer {
				t.spoken = append(t.spoken, t.opinionOf(k, live, now))
			}
		}
		if s.candidateVotes(now) {
			v := t.claim(s).line().interval().widened(usualWait).carried(now)
			unripe := &track{serves: true, began: s.candidate.points[0].at}
			t.spoken = append(t.spoken, opinion{interval: v, source: voter(s.sample), trust: trustOf(s.sample), live: true, track: unripe})
		}
	}
	all = t.all[:0]
	for i := range t.spoken {
		all = append(all, &t.spoken[i])
	}
	t.all = all
	return all
}

// voter names who casts a sample's vote. The ports of one modem hear one cell, but each server of a pool has its own clock.
func voter(s source.Sample) string {
	if s.Kind == source.KindNTP {
		return s.Source
	}
	modem, _, _ := strings.Cut(s.Source, "#")
	return modem
}

func (t *Tracker) opinionOf(k *track, live bool, now source.Raw) opinion {
	base := k.base(now)
	if pulse := t.pulseFor(k, now); pulse != nil {
		base = pulse.base(now)
	}
	o := opinion{
		interval: base.carried(now), source: voter(k.used), trust: trustOf(k.used),
		live: live, refuted: k.refutation != nil, disputes: k.disputes, leading: k == t.leader, track: k,
	}
	if !k.contested {
		o.support = k.support
	}
	k.limit = t.limit(base)
	k.serves = o.bound() <= k.limit
	return o
}

// limit returns the bound at which a holdover ends. A source that is coarse by
// nature gets the limit on top of its own error.
func (t *Tracker) limit(from interval) time.Duration {
	limit, own := t.cfg.HoldoverLimit, from.bound()
	if 2*own > limit {
		limit += own
	}
	return max(limit, own+from.growth.of(t.leastHoldover))
}

// standOff withdraws the sources that are too divided to give a time.
func (t *Tracker) standOff(all opinions) {
	t.news = "the sources disagree, and none has a majority"
	for _, o := range all {
		o.track.balances = o.live && o.trust < t.choice.split[0].trust
	}
	for _, o := range t.choice.split {
		o.contest()
	}
}

// enrol makes backers of those who agree with the choice, and refutes the rest.
func (t *Tracker) enrol(all opinions) {
	c := t.choice
	for _, o := range all {
		k, agrees := o.track, slices.Contains(c.agreeing, o)
		switch {
		case o.support == 0 || o.refuted:
		case agrees && !t.outlived(o):
			k.backer = true
			opposed := c.agreeing.where(func(equal *opinion) bool { return equal.trust == o.trust && !equal.overlaps(o.interval) })
			k.disputes = len(opposed) > 0 || k.disputes && k.heard != t.now // to grow wider is not to agree
			if k.heard == t.now {
				k.disputedBy = opposed.furthestFrom(o)
			}
			k.balances = k.disputes && o.trust < c.weight.trust
		case o.live && k.serves:
			o.refute(c)
		default:
			k.backer = false
			// To fall silent is not to be wrong, so a lone equal has not won the argument.
			if contradicts := k.disputes || k.serves && !agrees; contradicts && !k.saved && o.trust == c.decidingClass() && c.weight.votes < quorum {
				t.coverSilent(o, all)
			}
		}
	}
}

// outlived reports whether a backer has long been silent, and a live one that could replace it is narrower.
func (t *Tracker) outlived(o *opinion) bool {
	k := o.track
	if o.live || o == t.choice.leader || k.carriedLately(t.now) || !k.saved && t.now.Sub(k.heard) < t.cfg.ResyncAfter {
		return false
	}
	return slices.ContainsFunc(t.choice.agreeing, func(other *opinion) bool {
		return other.live && other.support > 0 && other.trust >= min(o.trust, trustCell) && other.width() < o.width()
	})
}

func (o *opinion) backs() bool { return o.track.backer }

// contest withdraws an opinion until its track has another sample.
func (o *opinion) contest() {
	o.support, o.refuted = 0, true
	o.track.contest()
}
