package clock

import (
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/source"
)

// refutation is why a track is not believed: it lay so far from a time of this weight.
type refutation struct {
	offset time.Duration
	by     weight
	// rival is the equal that it lost to, if no higher class contradicted it as well.
	rival *track
	// until is for how long it holds even without a time to compare with. Only a suspend sets it.
	until source.Raw
}

func (o *opinion) refute(by choice) {
	r := &refutation{offset: o.best.Sub(by.best).Abs(), by: by.weight}
	outranked := slices.ContainsFunc(by.agreeing, func(a *opinion) bool { return a.trust > o.trust && !a.overlaps(o.interval) })
	if by.leader != nil && by.leader.trust == o.trust && !outranked {
		r.rival = by.leader.track
	}
	o.refuted, o.track.refutation = true, r
	o.track.backer, o.track.disputes, o.track.balances = false, false, false
}

// reconsider ends a refutation if the opinion has come at least half of the way back to the time in use.
// While it still contradicts that time, the refutation keeps the strongest evidence that there has been.
func (o *opinion) reconsider(kept choice) {
	r := o.track.refutation
	r.until = 0 // there is a time to judge it by
	if gap := o.gap(kept.interval); gap > 0 {
		if kept.leader.trust == kept.weight.trust { // or the gap may be to a wrong cell
			r.offset = max(r.offset, gap)
		}
		if kept.weight.compare(r.by) > 0 {
			r.by = kept.weight
		}
	} else if o.best.Sub(kept.best).Abs() < r.offset/2 {
		o.track.refutation, o.refuted = nil, false
	}
}

// second gives the vote back to the equals that a newcomer agrees with, if they were only outvoted.
// Otherwise two servers would outvote two others one at a time.
func (o *opinion) second(all opinions) {
	for _, p := range all.overlapping(o.interval) {
		if r := p.track.refutation; r != nil && p.live && p.source != o.source && p.trust == o.trust && r.by.trust == o.trust {
			p.track.refutation, p.refuted = nil, false
		}
	}
}

// acquit ends the refutations whose rival has since been refuted itself. Their tracks are judged afresh.
func (t *Tracker) acquit() {
	for k := range t.tracks {
		if r := k.refutation; r != nil && r.rival != nil && r.rival.refutation != nil {
			k.refutation = nil
		}
	}
}

// inheritance is a refutation that outlasts a suspend, for as long as its source stays in one cell.
type inheritance struct {
	refutation
	cell string
}

// bequest returns what is to be held against a stream after a suspend, which loses the time
// itself. A lone equal's word is not kept, since nothing could then tell who was right.
func (t *Tracker) bequest(s *stream) *inheritance {
	k := s.current()
	if k == nil {
		return s.inherited
	}
	if k.refutation == nil || !k.alive(t.now) || !k.refutation.decisive(trustOf(k.used)) {
		return nil
	}
	left := &inheritance{*k.refutation, k.used.Cell}
	left.rival = nil
	if t.choice.leader != nil {
		left.until = t.now.Add(t.cfg.ResyncAfter)
	}
	return left
}

// inherit returns the refutation with which a stream's first track after a suspend begins, or nil.
func (s *stream) inherit() *refutation {
	left := s.inherited
	s.inherited = nil
	if left == nil || left.cell != s.sample.Cell {
		return nil
	}
	return &left.refutation
}

// decisive reports whether a track of this class was outranked or outvoted.
func (r *refutation) decisive(class trust) bool {
	if r.by.trust == class {
		return r.by.votes > 1
	}
	return r.by.trust > class && r.rival == nil
}
