package clock

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/convert"
)

var draws = flag.Int("draws", 1000, "how many random sets of opinions to select from")

// The opinions here are in milliseconds from the truth.
const trueTime = convert.TAI(1_800_000_000 * time.Second)

func millis(n int) time.Duration { return time.Duration(n) * time.Millisecond }

// says returns the opinion of a live and confirmed source.
func says(name string, class trust, earliest, latest int, changes ...func(*opinion)) *opinion {
	half := millis(latest-earliest) / 2
	o := &opinion{
		interval: interval{best: trueTime.Add(millis(earliest) + half), below: half, above: half},
		source:   name, trust: class, support: minAgreeing, live: true,
	}
	for _, change := range changes {
		change(o)
	}
	return o
}

func isSilent(o *opinion)  { o.live = false }
func isLone(o *opinion)    { o.support = 1 }
func isUnripe(o *opinion)  { o.support = 0 }
func isRefuted(o *opinion) { o.refuted = true }
func isLeading(o *opinion) { o.leading = true }

func namesOf(all opinions) string {
	var names []string
	for _, o := range all {
		names = append(names, o.source)
	}
	slices.Sort(names)
	return strings.Join(names, "")
}

// outcomeOf puts a choice in words: the leader, the limits around the estimate, and who agrees.
func outcomeOf(c choice) string {
	if c.leader == nil {
		return "no time, split " + namesOf(c.split)
	}
	ms := func(t convert.TAI) float64 { return float64(t.Sub(trueTime).Round(100*time.Microsecond)) / 1e6 }
	return fmt.Sprintf("%s %v<%v<%v %s", c.leader.source, ms(c.earliest()), ms(c.best), ms(c.latest()), namesOf(c.agreeing))
}

func listing(all opinions) (text string) {
	for _, o := range all {
		text += fmt.Sprintf("\n%s: class %d, %v to %v, support %d, live %v, refuted %v",
			o.source, o.trust, o.earliest().Sub(trueTime), o.latest().Sub(trueTime), o.support, o.live, o.refuted)
	}
	return text
}

func TestChoose(t *testing.T) {
	const nts, ntp, sib, nitz = trustAuthenticated, trustServer, trustCell, trustNITZ
	for _, c := range []struct {
		name string
		all  opinions
		want string
	}{
		{"nobody", nil, "no time, split "},
		{"a modem's clock alone", opinions{says("m", trustModemClock, -900, 900)}, "m -900<0<900 m"},
		{"the majority's points and its median", opinions{says("a", ntp, -10, 10), says("b", ntp, -6, 18), says("c", ntp, -14, 8)}, "a -10<0<10 abc"},
		{"the median of four", opinions{says("a", ntp, -10, 10), says("b", ntp, -9, 13), says("c", ntp, -8, 16), says("d", ntp, -7, 19)}, "a -8<3<13 abcd"},
		{"two count by the inverse square of their widths", opinions{says("a", ntp, -10, 10), says("b", ntp, -10, 30)}, "a -10<2<30 ab"},
		{"a narrow falseticker", opinions{says("a", ntp, -10, 10), says("b", ntp, -8, 14), says("d", ntp, 30, 32)}, "a -10<1.4<14 ab"},
		{"a narrow server of three narrows nothing", opinions{says("a", ntp, -10, 10), says("b", ntp, -10, 10), says("d", ntp, 6, 8)}, "d -10<0<10 abd"},
		{"a narrow cell of three does", opinions{says("a", sib, -10, 10), says("b", sib, -10, 10), says("d", sib, 6, 8)}, "d 6<7<8 abd"},
		{"three times as wide still checks", opinions{says("a", sib, -6, 6), says("b", sib, -2, 2)}, "b -6<0<6 ab"},
		{"wider still does not", opinions{says("a", sib, -7, 7), says("b", sib, -2, 2)}, "b -2<0<2 ab"},
		{"unless it doubts the estimate", opinions{says("a", sib, 1, 41), says("b", sib, -2, 2)}, "b -2<0.2<41 ab"},
		{"no server is too coarse to check another", opinions{says("a", ntp, -70, 70), says("b", ntp, -2, 2)}, "b -70<0<70 ab"},
		{"the largest side wins without a majority", opinions{says("a", ntp, -9, 9), says("b", ntp, -9, 9), says("c", ntp, 50, 60), says("d", ntp, 90, 99)}, "a -9<0<9 ab"},
		{"a cell without an estimate supersedes none", opinions{says("a", sib, -10, 10), says("b", sib, 0, 2, isUnripe)}, "a -10<0<10 ab"},
		{"intervals that touch agree", opinions{says("a", ntp, -10, 0), says("b", ntp, 0, 12), says("c", ntp, 40, 50)}, "a -10<-0.5<12 ab"},
		{"two that differ are both covered", opinions{says("a", ntp, -10, 10), says("b", ntp, 10_010, 10_040)}, "a -10<0<10040 ab"},
		{"two far apart give no time", opinions{says("a", ntp, -10, 10), says("b", ntp, 10_011, 10_040)}, "no time, split ab"},
		{"a lower class breaks the tie", opinions{says("a", ntp, -10, 10), says("b", ntp, 5000, 5010), says("n", nitz, -900, 900)}, "a -10<0<10 an"},
		{"a silent one does not", opinions{says("a", ntp, -10, 10), says("b", ntp, 5000, 5030), says("n", nitz, -900, 900, isSilent)}, "a -10<0<5030 abn"},
		{"one cell breaks it against two NITZ", opinions{
			says("a", ntp, -10, 10), says("b", ntp, 5000, 5010), says("c", sib, -20, 20), says("m", nitz, 4000, 6000), says("n", nitz, 4000, 6000),
		}, "a -10<0<10 ac"},
		{"a cell narrows servers", opinions{says("a", ntp, -10, 10), says("c", sib, 1, 3)}, "c 1<2<3 ac"},
		{"not if it is as wide", opinions{says("a", ntp, -10, 10), says("c", sib, -9, 11)}, "a -10<0<10 ac"},
		{"not if it is outside", opinions{says("a", ntp, -10, 10), says("c", sib, 11, 13)}, "a -10<0<10 a"},
		{"not before it has an estimate", opinions{says("a", ntp, -10, 10), says("c", sib, 1, 3, isUnripe)}, "a -10<0<10 ac"},
		{"a plain server never narrows NTS", opinions{says("s", nts, -10, 10), says("a", ntp, 1, 3)}, "s -10<0<10 as"},
		{"NTS outranks a majority", opinions{says("s", nts, -10, 10), says("a", ntp, 50, 60), says("b", ntp, 50, 60)}, "s -10<0<10 s"},
		{"a refuted one has no vote", opinions{says("a", ntp, -10, 10), says("s", nts, 50, 60, isRefuted)}, "a -10<0<10 a"},
		{"nor have silent ones", opinions{says("a", ntp, -10, 10, isLone), says("b", ntp, 50, 60, isSilent), says("c", ntp, 50, 60, isSilent)}, "a -10<0<10 a"},
		{"nor lone messages against a feed", opinions{says("a", sib, -10, 10), says("b", sib, 50, 60, isLone), says("c", sib, 50, 60, isLone)}, "a -10<0<10 a"},
		{"a vote comes before an estimate", opinions{says("a", ntp, 50, 60), says("b", ntp, -9, 9, isUnripe), says("c", ntp, -9, 9, isUnripe)}, "no time, split "},
		{"but does not lead", opinions{says("a", ntp, -10, 10), says("b", ntp, 0, 2, isUnripe)}, "a -10<0<10 ab"},
		{"nor supersede its own source", opinions{says("a", ntp, -10, 10), says("a", ntp, 0, 2, isUnripe)}, "a -10<0<10 aa"},
		{"a source votes once", opinions{says("a", sib, 50, 60), says("a", sib, 50, 62), says("a", sib, 50, 64), says("b", sib, -4, 4), says("c", sib, -5, 5)}, "b -5<0<5 bc"},
		{"and by its narrowest method", opinions{says("a", sib, -5, 5), says("a", sib, -3, 5)}, "a -3<1<5 aa"},
		{"near equals do not take turns", opinions{says("a", ntp, -6, 6), says("b", ntp, -9, 11, isLeading)}, "b -9<0.3<11 ab"},
		{"a silent leader gives way", opinions{says("a", ntp, -6, 6), says("b", ntp, -9, 11, isLeading, isSilent)}, "a -9<0.3<11 ab"},
	} {
		if got := outcomeOf(choose(c.all)); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestRatesOfTwoAreAveragedLikeTheirTimes(t *testing.T) {
	narrow, wide := says("a", trustServer, -10, 10), says("b", trustServer, -20, 20)
	narrow.rate, wide.rate = 10, 20
	if got := choose(opinions{narrow, wide}).rate; (got - 12).abs() > 1e-9 {
		t.Errorf("the rate is %v, want 12", got)
	}
}

func TestWeightOfAChoice(t *testing.T) {
	server := func(name string) *opinion { return says(name, trustServer, -9, 9) }
	lone := says("c", trustCell, -2, 2, isLone)
	for want, all := range map[weight]opinions{
		{trustServer, minAgreeing, quorum}: {server("a"), server("b"), server("d"), server("e"), lone},
		{trustServer, minAgreeing, 2}:      {server("a"), server("b")},
		{trustCell, minAgreeing, 1}:        {lone, says("n", trustNITZ, -900, 900)},
		{trustCell, 1, 1}:                  {lone, says("m", trustModemClock, -900, 900)}, // which confirms nothing
	} {
		if got := choose(all).weight; got != want {
			t.Errorf("got %+v, want %+v from%s", got, want, listing(all))
		}
	}
}

func TestChoiceGrowsAsFastAsAnyOfItsSides(t *testing.T) {
	at := func(name string, rate, growth PPM) *opinion {
		return says(name, trustServer, -9, 9, func(o *opinion) { o.rate, o.growth = rate, growth })
	}
	if c := choose(opinions{at("a", 12, 15), at("b", 10, 16), at("c", 3, 20)}); c.rate != 10 || c.growth != 27 {
		t.Errorf("got a rate of %v ± %v, want 10 ± 27", c.rate, c.growth)
	}
}

func honestOpinion(rng *rand.Rand, name string, class trust) *opinion {
	return says(name, class, -rng.IntN(40), 1+rng.IntN(40))
}

// anyOpinion is of any width, and as often near the truth as far from it.
func anyOpinion(rng *rand.Rand, name string, class trust) *opinion {
	reach := []int{10, 60, 60, 20_000}[rng.IntN(4)]
	earliest := rng.IntN(2*reach) - reach
	return says(name, class, earliest, earliest+1+rng.IntN([]int{3, 50, 2000}[rng.IntN(3)]))
}

// anyOpinions has a source of its own for each, and one leader at most.
func anyOpinions(rng *rand.Rand) (all opinions) {
	for i := range 1 + rng.IntN(7) {
		o := anyOpinion(rng, string(rune('a'+i)), []trust{trustNITZ, trustCell, trustCell, trustServer, trustServer, trustServer}[rng.IntN(6)])
		o.support, o.live, o.refuted = min(rng.IntN(9), minAgreeing), rng.IntN(6) > 0, rng.IntN(9) == 0
		o.rate, o.growth, o.leading = PPM(rng.IntN(40)), PPM(15+rng.IntN(20)), i == 1
		all = append(all, o)
	}
	return all
}

func sameChoice(a, b choice) bool {
	return outcomeOf(a) == outcomeOf(b) && a.interval == b.interval && a.weight == b.weight
}

func TestChooseIgnoresTheOrder(t *testing.T) {
	for seed := range *draws {
		rng := rand.New(rand.NewPCG(uint64(seed), 1))
		all := anyOpinions(rng)
		want := choose(slices.Clone(all))
		rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		if got := choose(all); !sameChoice(got, want) {
			t.Fatalf("seed %d: %q became %q in the order%s", seed, outcomeOf(want), outcomeOf(got), listing(all))
		}
	}
}

// A silent source may hold a time over. It may not contradict its live equals or betters, nor speak once refuted.
func TestChooseIgnoresTheDead(t *testing.T) {
	for seed := range *draws {
		rng := rand.New(rand.NewPCG(uint64(seed), 2))
		all := anyOpinions(rng)
		for _, o := range all {
			o.live, o.refuted, o.support = true, false, max(o.support, 1)
		}
		want := choose(slices.Clone(all))
		top := slices.MaxFunc(all, func(a, b *opinion) int { return int(a.trust - b.trust) }).trust
		for i := range 3 {
			dead := anyOpinion(rng, fmt.Sprint("dead", i), trust(rng.IntN(int(trustAuthenticated)+1)))
			dead.live = false
			dead.refuted = dead.trust > top || dead.overlaps(want.interval) || len(all.overlapping(dead.interval)) > 0
			all = slices.Insert(all, rng.IntN(len(all)+1), dead)
		}
		if got := choose(all); !sameChoice(got, want) {
			t.Fatalf("seed %d: %q became %q among%s", seed, outcomeOf(want), outcomeOf(got), listing(all))
		}
	}
}

func TestChooseHoldsTheTruthAgainstAMinority(t *testing.T) {
	for seed := range *draws {
		rng := rand.New(rand.NewPCG(uint64(seed), 3))
		class, honest := trustServer+trust(rng.IntN(2)), 2+rng.IntN(4)
		var all opinions
		for i := range honest {
			all = append(all, honestOpinion(rng, fmt.Sprint("honest", i), class))
		}
		servers := slices.Clone(all)
		for i := range rng.IntN(honest) {
			all = append(all, anyOpinion(rng, fmt.Sprint("liar", i), class))
		}
		for _, lower := range []trust{trustModemClock, trustLocalServer, trustNITZ} {
			all = append(all, anyOpinion(rng, fmt.Sprint("lower", lower), lower))
		}
		if rng.IntN(2) == 0 {
			all = append(all, honestOpinion(rng, "cell", trustCell))
		}
		c := choose(all)
		leftOut := slices.ContainsFunc(servers, func(o *opinion) bool { return !slices.Contains(c.agreeing, o) })
		if c.leader == nil || !c.holds(trueTime) || leftOut {
			t.Fatalf("seed %d: got %q from%s", seed, outcomeOf(c), listing(all))
		}
	}
}
