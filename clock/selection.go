package clock

// Selection says which sources to believe now. It is one pure function of their intervals.
//
//	server A    |------+------|
//	server B       |-----+-------|
//	server C     |----+------|
//	server D                         |-+-|    a falseticker, however narrow
//	majority     |------------|               the points that most of A, B and C hold
//	cell             |+|                      inside the majority and narrower: served
//	NITZ      |--------------+------------|   agrees, but narrows nothing
//
// The classes of trust are taken from the highest down. Within a class the majority
// decides. Without a majority the other classes break the tie, and if they cannot, the
// interval covers all sides. A lower class must overlap the interval so far, and only GNSS
// or a cell may narrow it.

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

const (
	// largestDisagreement parts two times that may each be the right one from
	// two of which one is plainly broken, as by 18 s or a zone.
	largestDisagreement = 10 * time.Second
	// quorum is how many sources it takes to outvote one.
	quorum = 3
	// tooCoarse is how many times as wide as another an interval is when it can no longer check that one.
	tooCoarse = 3
)

// opinion is what one track says of the present instant.
type opinion struct {
	interval
	source string
	trust  trust
	// support is how many samples it rests on, up to minAgreeing. With none it votes, but is not served.
	support  int
	live     bool // it is being heard
	refuted  bool // it can break a tie, and no more
	disputes bool // it has been one side of a tie since its last sample
	leading  bool // it gave the estimate last time
	track    *track
}

type opinions []*opinion

// weight is how well a time is backed. The earlier field counts for more.
type weight struct {
	trust          trust
	support, votes int
}

// choice is the outcome of a selection. It is empty if nothing agrees.
type choice struct {
	interval
	weight   weight
	leader   *opinion // whose origin the time has; nil if none can be served
	agreeing opinions
	split    opinions // the highest class, if it is too divided to give a time
}

func choose(all opinions) (c choice) {
	for class := trustAuthenticated; class >= trustModemClock; class-- {
		first := len(c.agreeing) == 0
		peers := all.where(func(o *opinion) bool { return o.trust == class && !o.refuted && (first || c.hasRoomFor(o)) })
		if len(peers) == 0 {
			continue
		}
		peers = peers.winners(all)
		if first && peers.divided() {
			return choice{split: peers}
		}
		c.agreeing = append(c.agreeing, peers...)
		if c.leader != nil && class != trustGNSS && class != trustCell {
			continue
		}
		v, leader := peers.enclose()
		if c.leader == nil {
			c.interval, c.leader = v, leader
			c.weight = weight{trust: class, votes: peers.votes()}
		} else if leader != nil && v.width() < c.width() {
			c.interval, c.leader = v, leader
		}
	}
	for _, o := range c.agreeing {
		if o.trust >= min(c.weight.trust, trustNITZ) {
			c.weight.support = max(c.weight.support, o.support)
		}
	}
	return c
}

// hasRoomFor reports whether one of a lower class fits the choice so far. A silent one
// does not if it lies in the gap between two sides, and so contradicts both.
func (c choice) hasRoomFor(o *opinion) bool {
	return o.overlaps(c.interval) && (o.live || len(c.agreeing.overlapping(o.interval)) > 0)
}

// decidingClass is that of the weight, unless a cell has narrowed GNSS. A receiver without
// a pulse is too coarse to settle what cells dispute within its second.
func (c choice) decidingClass() trust {
	if c.weight.trust == trustGNSS && c.leader != nil {
		return c.leader.trust
	}
	return c.weight.trust
}

// winners returns those of one class who side with its majority, or else with its best backed members.
func (peers opinions) winners(all opinions) opinions {
	if len(peers) == 1 {
		return peers
	}
	voters := peers.best((*opinion).suffrage)
	if majority, found := voters.consensus(); found {
		return peers.overlapping(majority)
	}
	tied := voters.best(func(voter *opinion) (backing int64) {
		sides := all.overlapping(voter.interval)
		for class := range trustAuthenticated + 1 {
			backers := sides.where(func(o *opinion) bool { return o.live && o.trust == class })
			backing += int64(backers.sources()) << (5 * class) // the classes need more than 32 bits
		}
		return backing
	})
	return peers.where(func(o *opinion) bool { return len(tied.overlapping(o.interval)) > 0 })
}

// consensus returns the points that most of them hold. After a tie it adds those that half of them hold.
// Otherwise a source would end the tie merely by growing so wide that it touches the other side.
func (all opinions) consensus() (interval, bool) {
	majority, found := all.covered(all.sources()/2 + 1)
	tied := slices.ContainsFunc(all, func(o *opinion) bool { return o.disputes })
	if found && tied {
		return all.covered((all.sources() + 1) / 2)
	}
	return majority, found
}

// suffrage ranks who may vote: a silent source only if no other can, and a lone message only if no feed can.
func (o *opinion) suffrage() int64 {
	switch {
	case !o.live:
		return 0
	case o.support > 0 && o.support < minAgreeing:
		return 1
	}
	return 2
}

func (peers opinions) divided() bool {
	return slices.ContainsFunc(peers, func(a *opinion) bool {
		return slices.ContainsFunc(peers, func(b *opinion) bool { return a.gap(b.interval) > largestDisagreement })
	})
}

// enclose returns the interval that holds the time if a majority of these is honest, or either of two.
func (peers opinions) enclose() (v interval, leader *opinion) {
	peers = peers.where(func(o *opinion) bool {
		return !slices.ContainsFunc(peers, func(other *opinion) bool { return other.supersedes(o) })
	})
	first := slices.MinFunc(peers, func(a, b *opinion) int {
		return cmp.Or(cmp.Compare(min(b.support, 1), min(a.support, 1)), cmp.Compare(a.cost(), b.cost()), strings.Compare(a.source, b.source))
	})
	v = first.interval
	limits, found := peers.consensus()
	if found && peers.sources() >= quorum {
		v.best, v.rate = peers.median()
	} else {
		limits, _ = peers.covered(1)
		if found && first.support > 0 {
			v.best, v.rate = peers.where(func(o *opinion) bool { return o.support > 0 }).mean(v)
		}
	}
	for _, o := range peers {
		v.growth = max(v.growth, o.growth+(o.rate-v.rate).abs())
	}
	if first.support > 0 {
		leader = first
	}
	return v.between(limits.earliest(), v.best, limits.latest()), leader
}

// supersedes reports whether o makes a wider opinion needless. No server does so for another,
// since a wrong one may claim any precision.
func (o *opinion) supersedes(wider *opinion) bool {
	if o.source == wider.source {
		return o.support > 0 && o.width() < wider.width() && o.overlaps(wider.interval)
	}
	return o.support > 0 && o.trust < trustServer && tooCoarse*o.width() < wider.width() && wider.holds(o.best)
}

// cost favours the leader, so that near equals do not take turns.
func (o *opinion) cost() time.Duration {
	if o.leading && o.live {
		return o.width() / 2
	}
	return o.width()
}
