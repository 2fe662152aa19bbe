package clock

// Most gateways have one source, so a vote cannot say whether a new time may replace the
// one that we have kept. The tracks that agree with the time in use are its backers. One
// that contradicts it is refuted, and stays so until it moves back towards that time or
// wins under the rules of ruleOn.

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/source"
)

// mostPatience caps, in multiples of ResyncAfter, how long a disagreement must last.
const mostPatience = 6

func (w weight) compare(v weight) int {
	return cmp.Or(cmp.Compare(w.trust, v.trust), cmp.Compare(w.support, v.support), cmp.Compare(w.votes, v.votes))
}

// challenge is a time that only refuted tracks give, against the time in use.
type challenge struct {
	claim, kept weight
	keptServes  bool // its holdover has not ended
	tieBroken   bool // another class has preferred the claim to as many live backers
	// lasted is for how long it has gone unanswered, and patience how long it must.
	lasted, patience time.Duration
}

type ruling int

const (
	upheld    ruling = iota // the time in use stays
	overruled               // better evidence replaces it
	outlasted               // the claim replaces it, which proves neither right
	deadlock                // both rest on too little, so there is no time
)

// ruleOn applies the first rule that fits.
func ruleOn(c challenge) (ruling, string) {
	equals := c.claim.trust == c.kept.trust
	switch {
	case c.claim.trust > c.kept.trust:
		return overruled, "outranks what the clock was set by"
	case !equals && c.keptServes:
		return upheld, ""
	case equals && c.claim.support > c.kept.support:
		return overruled, "is better supported, and replaces an unconfirmed time"
	case equals && c.kept.support < minAgreeing && c.claim.support == c.kept.support:
		return deadlock, "contradicts an unconfirmed time"
	case c.claim.support < minAgreeing:
		return upheld, ""
	case equals && (c.claim.votes > c.kept.votes || c.claim.votes == quorum):
		return overruled, "is with a majority of sources that says otherwise"
	case equals && c.tieBroken && c.claim.votes == c.kept.votes:
		return overruled, "is borne out by another kind of source"
	case c.lasted >= c.patience:
		return outlasted, fmt.Sprintf("has disagreed steadily for %v", c.patience.Round(time.Second))
	}
	return upheld, ""
}

// defend keeps out what contradicts the time in use, and lets back in what has come round to it.
func (t *Tracker) defend(all opinions, now source.Raw) {
	backers := all.where((*opinion).backs)
	if len(backers) == len(all) && len(all) > 0 {
		return
	}
	kept := choose(backers)
	var rivals opinions
	for _, o := range all {
		o.track.tooEarly = false
		switch k := o.track; {
		case o.backs():
		case kept.leader == nil:
			if k.refutation != nil && now >= k.refutation.until {
				k.refutation = nil
			}
			o.refuted = k.refutation != nil || t.beforeFloor(o)
		case k.refutation != nil:
			o.reconsider(kept)
			if k.refutation.awaitsVote() && !o.overlaps(kept.interval) && t.admits(o, backers, kept, now) {
				k.refutation, o.refuted = nil, false
			}
		case !t.admits(o, backers, kept, now):
			o.refute(kept)
			k.refutation.unheard = true
		case o.support > 0 && !o.overlaps(kept.interval):
			rivals = append(rivals, o)
		}
	}
	for _, newcomer := range rivals {
		newcomer.second(all)
	}
	if kept.leader != nil && slices.ContainsFunc(all, func(o *opinion) bool { return o.refuted }) {
		t.hearChallenge(all, kept, now)
	}
}

// admits reports whether a newcomer may go to the vote. One that contradicts the time in use
// may only if a live equal will vote against it, and cannot stop a well established time.
func (t *Tracker) admits(o *opinion, backers opinions, kept choice, now source.Raw) bool {
	if betters := choose(backers.where(func(b *opinion) bool { return b.trust >= o.trust })); betters.leader != nil {
		kept = betters // a cell that narrows the servers' interval must not keep another server out
	}
	opposed := slices.ContainsFunc(backers, func(b *opinion) bool {
		return b.live && !b.track.pace.lost && b.trust == o.trust && b.source != o.source
	})
	harmless := o.gap(kept.interval) <= largestDisagreement || now.Sub(t.since) < t.cfg.ResyncAfter
	entitled := o.support > 0 || o.track.began < t.since // it had a vote when the time in use was chosen
	return o.overlaps(kept.interval) || entitled && opposed && harmless
}

// hearChallenge holds a vote among all who are live, and applies the rules if the refuted win it.
func (t *Tracker) hearChallenge(all opinions, kept choice, now source.Raw) {
	var live opinions
	for _, o := range all.where(isLive) {
		pardoned := *o
		pardoned.refuted = false
		live = append(live, &pardoned)
	}
	claim := choose(live)
	if claim.decidingClass() < claim.weight.trust && kept.decidingClass() < kept.weight.trust && claim.agreeing[0].backs() {
		// GNSS fits both cells, so they settle it between themselves.
		lower := all.where(func(o *opinion) bool { return o.trust < trustGNSS })
		t.hearChallenge(lower, choose(lower.where((*opinion).backs)), now)
		return
	}
	claimants := claim.agreeing.where(func(o *opinion) bool { return o.trust == claim.weight.trust && o.support > 0 })
	if claim.leader == nil || slices.ContainsFunc(claimants, func(o *opinion) bool { return o.track.refutation == nil }) {
		return
	}
	challenged := t.weigh(claim, claimants, kept)
	verdict, why := ruleOn(challenged)
	offset := claim.best.Sub(kept.best)
	switch verdict {
	case upheld:
		return
	case overruled:
		t.dissent = t.dissent.after(offset, claim.weight.trust)
		t.dissent.votes = challenged.kept.votes // the sides have changed places
	case outlasted:
		t.dissent = t.dissent.after(offset, claim.weight.trust)
		t.dissent.cover(-offset, weight{trust: claim.weight.trust, votes: max(challenged.kept.votes, claim.weight.votes)}, now)
	case deadlock:
		t.dissent.cover(offset, claim.weight, now)
		t.dissent.cover(-offset, claim.weight, now)
	}
	t.news = claim.leader.track.name() + " " + why
	t.overturn(all, claim, verdict == deadlock)
}

func (t *Tracker) weigh(claim choice, claimants opinions, kept choice) challenge {
	c := challenge{claim: claim.weight, kept: kept.weight}
	c.claim.votes = claimants.votes()
	rivals := kept.agreeing.count(func(o *opinion) bool { return o.live && o.trust == claim.weight.trust })
	c.tieBroken = rivals == c.claim.votes
	var from, to, backed source.Raw
	for _, o := range claimants {
		from, to = max(from, o.track.since), max(to, o.track.heard)
		if by := o.track.refutation.by; by.compare(c.kept) > 0 { // that its refuters have gone is no evidence
			c.kept = by
		}
	}
	for _, o := range kept.agreeing {
		c.keptServes = c.keptServes || o.track.serves && o.trust > claim.weight.trust
		if o.trust >= min(claim.weight.trust, trustCell) {
			backed = max(backed, o.track.heard)
		}
	}
	c.lasted = to.Sub(max(from, backed))
	c.patience = min(max(backed.Sub(t.since), t.cfg.ResyncAfter), mostPatience*t.cfg.ResyncAfter)
	if c.kept.trust == c.claim.trust && c.kept.votes > c.claim.votes {
		c.patience = mostPatience * t.cfg.ResyncAfter
	}
	return c
}

// overturn puts a claim in the place of the time in use. In a deadlock it leaves neither.
func (t *Tracker) overturn(all opinions, claim choice, deadlocked bool) {
	for _, o := range all {
		wins := slices.ContainsFunc(claim.agreeing, func(w *opinion) bool { return w.track == o.track })
		switch {
		case deadlocked && (wins || o.backs()):
			o.contest()
		case wins:
			o.track.refutation, o.refuted = nil, false
		case o.backs() && (o.trust >= claim.weight.trust || !o.overlaps(claim.interval)):
			o.refute(claim)
		}
	}
}
