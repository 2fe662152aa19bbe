package clock

import (
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/source"
)

// dissent remembers the times that contradicted the one in use and were not shown to be
// wrong. They stay in the bound for a day, or until a higher class or more sources give the time.
type dissent struct {
	behind, ahead time.Duration // how far they lie from the time in use
	trust         trust
	votes         int
	until         source.Raw
}

// cover adds a time that lies offset ahead, unless one of the two is plainly broken.
func (d *dissent) cover(offset time.Duration, by weight, now source.Raw) {
	if offset.Abs() > largestDisagreement {
		return
	}
	if now >= d.until {
		*d = dissent{}
	}
	*d = dissent{max(d.behind, -offset), max(d.ahead, offset), max(d.trust, by.trust), max(d.votes, by.votes), now.Add(disagreementLife)}
}

// coverSilent adds a source that has fallen silent, and counts those who side with it.
// Its estimate has run free since, so it is put no nearer than it last stood.
func (t *Tracker) coverSilent(o *opinion, all opinions) {
	side := all.count(func(p *opinion) bool { return p.trust == o.trust && p.holds(o.best) })
	offset := o.best.Sub(t.choice.best)
	if offset < 0 {
		offset = min(offset, -o.track.disputedBy)
	} else {
		offset = max(offset, o.track.disputedBy)
	}
	t.dissent.cover(offset, weight{trust: o.trust, votes: side}, t.now)
}

// settleDissent drops the dissent once more sources say otherwise than ever backed it. As in a tie, a cell may tip the balance.
func (t *Tracker) settleDissent() {
	other := t.choice.best.Add(t.dissent.ahead)
	if t.dissent.behind > t.dissent.ahead {
		other = t.choice.best.Add(-t.dissent.behind)
	}
	against := t.choice.agreeing.count(func(o *opinion) bool {
		return o.live && o.support == minAgreeing && o.trust >= min(t.dissent.trust, trustCell) && !o.holds(other)
	})
	if against > t.dissent.votes {
		t.dissent = dissent{}
	}
}

// after returns what remains when the time in use moves ahead by offset, to one of this class.
func (d dissent) after(offset time.Duration, class trust) dissent {
	if class > d.trust || offset.Abs() > largestDisagreement {
		return dissent{}
	}
	d.behind, d.ahead = max(d.behind+offset, 0), max(d.ahead-offset, 0)
	return d
}

// widen puts the dissent into an interval of this class.
func (d dissent) widen(v interval, class trust) interval {
	if v.at < d.until && class <= d.trust {
		v.below += d.behind
		v.above += d.ahead
	}
	return v
}

// coverRefuted keeps a falseticker in the bound while nothing outweighs it: no other class
// contradicts it, and its side has two sources or more, and as many as the other.
// One NITZ is enough against two, since one core's word is as good as another's.
func (t *Tracker) coverRefuted(all opinions) {
	class := t.choice.weight.trust
	for _, o := range all {
		if !o.live || o.trust != class || o.support == 0 || o.track.refutation == nil {
			continue
		}
		against := t.choice.agreeing.where(func(p *opinion) bool { return !p.overlaps(o.interval) })
		if slices.ContainsFunc(against, func(p *opinion) bool { return p.trust != class }) {
			continue
		}
		side := all.count(func(p *opinion) bool {
			return p.trust == class && (p.live && p.refuted || !p.live && p.disputes) && p.overlaps(o.interval)
		})
		if class == trustNITZ {
			side = max(side, quorum-1)
		}
		if side >= max(against.count(isLive), 2) {
			t.dissent.cover(o.best.Sub(t.choice.best), weight{trust: class, votes: side}, t.now)
		}
	}
}
