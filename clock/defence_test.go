package clock

// These are the edges of the rules that defend the past, which a scenario cannot hit exactly.

import (
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/source"
)

const anHourIn = source.Raw(time.Hour)

func isNew(o *opinion) { o.track = &track{support: o.support, serves: true} }

func isBacker(o *opinion) {
	isNew(o)
	o.track.backer = true
}

func refutedAt(offset time.Duration, by weight) func(*opinion) {
	return func(o *opinion) {
		isNew(o)
		o.refuted, o.track.refutation = true, &refutation{offset: offset, by: by}
	}
}

func TestWhoIsAdmittedToTheVote(t *testing.T) {
	server, cell := says("a", trustServer, -20, 20, isBacker), says("c", trustCell, -2, 2, isBacker)
	for _, c := range []struct {
		name     string
		newcomer *opinion
		backers  opinions
		now      source.Raw
		want     bool
	}{
		{"a server that misses only the cell", says("n", trustServer, 15, 30), opinions{says("a", trustServer, -20, 20, isBacker, isSilent), cell}, 0, true},
		{"a NITZ that misses the cell", says("n", trustNITZ, 15, 30), opinions{server, cell}, 0, false},
		{"a rival 10 s off", says("n", trustServer, 10_020, 10_040), opinions{server}, anHourIn, true},
		{"a rival further off", says("n", trustServer, 10_021, 10_041), opinions{server}, anHourIn, false},
		{"the same against a young time", says("n", trustServer, 10_021, 10_041), opinions{server}, anHourIn - 1, true},
		{"a rival without an estimate", says("n", trustServer, 50, 60, isUnripe, isNew), opinions{server}, 0, false},
		{"the backer's own source", says("a", trustServer, 50, 60), opinions{server}, 0, false},
	} {
		if got := NewTracker(Config{}).admits(c.newcomer, c.backers, choose(c.backers), c.now); got != c.want {
			t.Errorf("%s: admitted is %v", c.name, got)
		}
	}
}

func TestRefutationEndsPastHalfWay(t *testing.T) {
	for _, c := range []struct {
		was, serverBound int
		stays            bool
	}{{20, 9, true}, {21, 10, false}, {21, 11, true}} {
		o := says("c", trustCell, 8, 12, refutedAt(millis(c.was), weight{}))
		NewTracker(Config{}).defend(opinions{says("a", trustServer, -c.serverBound, c.serverBound, isBacker), o}, 0)
		if o.refuted != c.stays {
			t.Errorf("10 ms off, %+v: refuted is %v", c, o.refuted)
		}
	}
}

func TestWeighingAChallenge(t *testing.T) {
	cell, servers := weight{trustCell, minAgreeing, 1}, weight{trustServer, minAgreeing, quorum}
	for _, c := range []struct {
		name    string
		backer  *opinion
		refuter weight
		want    challenge
	}{
		{"a live equal", says("a", trustCell, -2, 2, isBacker), weight{}, challenge{kept: cell, tieBroken: true}},
		{"refuters that have gone", says("a", trustCell, -2, 2, isBacker), servers, challenge{kept: servers, tieBroken: true}},
		{"a live better", says("a", trustServer, -2, 2, isBacker), cell, challenge{kept: weight{trustServer, minAgreeing, 1}, keptServes: true}},
	} {
		claimants := opinions{says("c", trustCell, 50, 60, func(o *opinion) { isNew(o); o.track.refutation = &refutation{by: c.refuter} })}
		c.want.claim, c.want.patience = cell, time.Hour
		if got := NewTracker(Config{}).weigh(choose(claimants), claimants, choose(opinions{c.backer})); got != c.want {
			t.Errorf("%s: got %+v, want %+v", c.name, got, c.want)
		}
	}
}

func TestDissentLiesOnTheSideOfTheLoser(t *testing.T) {
	for support, want := range map[int][2]time.Duration{minAgreeing: {3 * time.Second, 0}, 1: {3 * time.Second, 3 * time.Second}} {
		kept := says("a", trustCell, -2, 2, isBacker, isSilent)
		claim := says("c", trustCell, 2998, 3002, refutedAt(3*time.Second, weight{}))
		kept.support, claim.support, claim.track.heard = support, support, anHourIn
		unripe := says("n", trustCell, 2990, 3010, isUnripe, isNew) // it must not hold the challenge up
		all := opinions{kept, claim}
		if support == minAgreeing {
			all = append(all, unripe)
		}
		tracker := NewTracker(Config{})
		tracker.hearChallenge(all, choose(opinions{kept}), anHourIn)
		if got := [2]time.Duration{tracker.dissent.behind, tracker.dissent.ahead}; got != want || kept.backs() {
			t.Errorf("support %d: dissent behind and ahead is %v, want %v; the old time is backed: %v", support, got, want, kept.backs())
		}
	}
}

func TestOverturnSparesOnlyLowerClassesThatFit(t *testing.T) {
	winner := says("w", trustCell, -2, 2, isNew)
	all := opinions{winner, says("a", trustCell, -9, 9, isBacker), says("m", trustNITZ, -900, 900, isBacker), says("n", trustNITZ, 100, 900, isBacker)}
	NewTracker(Config{}).overturn(all, choose(opinions{winner}), false)
	if got := namesOf(all.where(func(o *opinion) bool { return o.refuted })); got != "an" {
		t.Errorf("refuted %q, want a and n", got)
	}
}

func TestWhoOutlivesASilentBacker(t *testing.T) {
	silent := says("s", trustCell, -10, 10, isSilent, isBacker)
	for _, c := range []struct {
		name  string
		other *opinion
		now   source.Raw
		want  bool
	}{
		{"a narrower cell", says("a", trustCell, -9, 9), anHourIn, true},
		{"too soon", says("a", trustCell, -9, 9), anHourIn - 1, false},
		{"one as wide", says("a", trustCell, -10, 10), anHourIn, false},
		{"one without an estimate", says("a", trustCell, -9, 9, isUnripe), anHourIn, false},
	} {
		tracker := &Tracker{cfg: Config{ResyncAfter: time.Hour}, now: c.now, choice: choice{agreeing: opinions{silent, c.other}}}
		if got := tracker.outlived(silent); got != c.want {
			t.Errorf("%s: outlived is %v", c.name, got)
		}
	}
}

func TestBothSidesOfATieAreMarked(t *testing.T) {
	all := opinions{says("a", trustCell, -2, 2, isNew), says("b", trustCell, 50, 54, isNew), says("n", trustNITZ, -900, 900, isNew)}
	tracker := &Tracker{choice: choose(all)}
	tracker.enrol(all)
	if got := namesOf(all.where(func(o *opinion) bool { return o.track.disputes })); got != "ab" {
		t.Errorf("%q dispute, want a and b", got)
	}
}

func TestQuorumLeavesNoDissent(t *testing.T) {
	all := opinions{says("s", trustCell, 48, 52, isSilent, isBacker)}
	for i, want := range []time.Duration{millis(50), millis(50), 0} {
		all = append(all, says(string(rune('a'+i)), trustCell, -2, 2, isNew))
		tracker := &Tracker{choice: choose(all)}
		if tracker.enrol(all); tracker.dissent.ahead != want {
			t.Errorf("against %d: dissent is %v, want %v", i+1, tracker.dissent.ahead, want)
		}
	}
}

func TestHoldoverIncludesItsLimit(t *testing.T) {
	tracker, k := NewTracker(Config{HoldoverLimit: millis(100)}), &track{}
	k.line = line{bound: millis(50), growth: 10}
	for age, want := range map[time.Duration]bool{5000 * time.Second: true, 5001 * time.Second: false} {
		if tracker.opinionOf(k, false, source.Raw(age)); k.serves != want {
			t.Errorf("after %v: serves is %v", age, k.serves)
		}
	}
}
