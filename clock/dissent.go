package clock

import (
	"time"

	"github.com/sib9timed/sib9timed/source"
)

// dissent remembers the times that contradicted the one in use and were not shown to be
// wrong. They stay in the bound for a day, or until a higher class gives the time.
type dissent struct {
	behind, ahead time.Duration // how far they lie from the time in use
	trust         trust
	until         source.Raw
}

// cover adds a time that lies offset ahead, unless one of the two is plainly broken.
func (d *dissent) cover(offset time.Duration, class trust, now source.Raw) {
	if offset.Abs() > largestDisagreement {
		return
	}
	if now >= d.until {
		*d = dissent{}
	}
	*d = dissent{max(d.behind, -offset), max(d.ahead, offset), max(d.trust, class), now.Add(disagreementLife)}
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

// coverRefutedNITZ keeps a refused NITZ in the bound of another, since one core's word is as good as another's.
func (t *Tracker) coverRefutedNITZ(all opinions) {
	c := t.choice
	if c.weight.trust != trustNITZ || c.weight.votes >= quorum {
		return
	}
	for _, o := range all {
		if o.live && o.trust == trustNITZ && o.support > 0 && o.track.refutation != nil {
			t.dissent.cover(o.best.Sub(c.best), trustNITZ, t.now)
		}
	}
}
