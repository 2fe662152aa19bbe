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
	// unheard says that there was no vote, and jumped that the source has since jumped to this track.
	unheard, jumped bool
	// until is for how long it holds even without a time to compare with. Only a suspend sets it.
	until source.Raw
}

// rivalIn returns the leader of a choice if that is an equal, and no higher class contradicts o.
func (o *opinion) rivalIn(c choice) *track {
	outranked := slices.ContainsFunc(c.agreeing, func(a *opinion) bool { return a.trust > o.trust && !a.overlaps(o.interval) })
	if c.leader == nil || c.leader.trust != o.trust || outranked {
		return nil
	}
	return c.leader.track
}

func (o *opinion) refute(by choice) {
	r := &refutation{offset: o.best.Sub(by.best).Abs(), by: by.weight, rival: o.rivalIn(by)}
	o.refuted, o.track.refutation = true, r
	o.track.backer, o.track.disputes, o.track.balances = false, false, false
}

// reconsider ends a refutation if the opinion has come at least half of the way back to the time in use.
// While it still contradicts that time, the refutation keeps the strongest evidence that there has been.
func (o *opinion) reconsider(kept choice) {
	r := o.track.refutation
	r.until = 0 // there is a time to judge it by
	if !o.overlaps(kept.interval) {
		o.strengthenRefutation(kept)
		return
	}
	// Without a jump, the time in use must be sharp enough to show that the source has left its old place.
	distance := o.best.Sub(kept.best).Abs()
	moved := r.jumped || distance+kept.bound() < r.offset
	if moved && distance < r.offset/2 {
		o.track.refutation, o.refuted = nil, false
	}
}

func (o *opinion) strengthenRefutation(by choice) {
	r := o.track.refutation
	if by.leader.trust == by.weight.trust { // or the gap may be to a wrong cell
		r.offset = max(r.offset, o.gap(by.interval))
	}
	if by.weight.compare(r.by) > 0 {
		r.by, r.rival, r.unheard = by.weight, o.rivalIn(by), false
	}
}

// awaitsVote reports whether a track lost to an equal only by coming later.
func (r *refutation) awaitsVote() bool { return r != nil && r.unheard && r.rival != nil }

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
// itself. That a lone source contradicted itself is not kept, since nothing could then tell when it was right.
func (t *Tracker) bequest(s *stream) *inheritance {
	k := s.current()
	if k == nil {
		return s.inherited
	}
	if k.refutation == nil || !k.alive(t.now) || !k.refutation.decisive(trustOf(k.used), t.now) {
		return nil
	}
	left := &inheritance{*k.refutation, k.used.Cell}
	left.rival, left.jumped = nil, true // its next track is a new one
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

// decisive reports whether a track of this class was outranked, or lost to others that are still heard.
func (r *refutation) decisive(class trust, now source.Raw) bool {
	if r.rival != nil {
		return r.rival.alive(now)
	}
	return r.by.trust > class || r.by.trust == class && r.by.votes > 1
}
