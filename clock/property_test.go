package clock_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/clock"
)

var gateways = flag.Int("gateways", 16, "how many random gateways each property of selection gets")

func oneOf[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

func shuffled[T any](rng *rand.Rand, all []T) []T {
	all = slices.Clone(all)
	rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return all
}

func forEachSeed(t *testing.T, property func(*testing.T, *rand.Rand)) {
	for seed := range *gateways {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { property(t, rand.New(rand.NewPCG(baseSeed(), uint64(seed)))) })
	}
}

// drawTellers returns servers of which a minority is wrong by one of lies, and perhaps a cell and a NITZ.
func drawTellers(rng *rand.Rand, lies ...time.Duration) (all []speaker) {
	honest := 2 + rng.IntN(3)
	for i := range honest {
		all = append(all, ntpTeller(fmt.Sprint("honest", i)).within(oneOf(rng, 20*ms, 26*ms, 40*ms)).offBy(time.Duration(rng.IntN(19)-9)*ms))
	}
	lie := oneOf(rng, lies...)
	for i := range 1 + rng.IntN(honest-1) {
		lie = oneOf(rng, lie, lie, -lie) // they mostly back each other
		all = append(all, ntpTeller(fmt.Sprint("liar", i)).within(oneOf(rng, ms, 20*ms)).offBy(lie))
	}
	if rng.IntN(2) == 0 {
		all = append(all, sibTeller("cell"))
	}
	if rng.IntN(2) == 0 {
		all = append(all, nitzTeller("nitz").offBy(oneOf(rng, 0, lie)))
	}
	return all
}

// believed returns the standings, without telling the leader from those who agree with it.
func (g *gateway) believed(all []speaker) (text string) {
	for _, s := range all {
		standing := g.Selection(s.(teller).Source)
		if standing == clock.Selected {
			standing = clock.Agrees
		}
		text += fmt.Sprintf("%s %s, ", s.(teller).Source, standing)
	}
	return text
}

func TestOrderOfArrivalChangesNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("it is a long simulation")
	}
	forEachSeed(t, func(t *testing.T, rng *rand.Rand) {
		all := drawTellers(rng, 300*ms, 5*second, 18*second, hour)
		gap := oneOf(rng, 0, gatewayTick, minute)
		play := func() *gateway {
			g, order := newGateway(t), shuffled(rng, all)
			g.fooled = true // until the honest have arrived
			for i := range order {
				g.run(gap, order[:i+1]...)
			}
			g.run(minute, order...)
			g.fooled = false
			g.run(10*minute, order...)
			return g
		}
		a, b := play(), play()
		sameTime := max((a.off-b.off).Abs(), (a.bound-b.bound).Abs()) <= ms
		if a.snap.State != clock.Synced || a.believed(all) != b.believed(all) || !sameTime {
			t.Errorf("%v apart, one order gives %s%s\nand another %s%s", gap, a.believed(all), a, b.believed(all), b)
		}
	})
}

// Neither side is a majority, so the side that was heard first must not win.
func TestEvenSplitIsCoveredInAnyOrder(t *testing.T) {
	forEachSeed(t, func(t *testing.T, rng *rand.Rand) {
		var all []speaker
		lie := oneOf(rng, 400*ms, -5*second, hour)
		for i := range 1 + rng.IntN(3) {
			all = append(all, ntpTeller(fmt.Sprint("honest", i)), ntpTeller(fmt.Sprint("liar", i)).offBy(lie))
		}
		g, order, gap := newGateway(t), shuffled(rng, all), oneOf(rng, 0, gatewayTick, minute)
		g.fooled = gap > 0 // until all have arrived
		for i := range order {
			g.run(gap, order[:i+1]...)
		}
		g.run(20*second, order...)
		g.fooled = false
		g.run(2*minute, order...)
		g.want((g.snap.State == clock.Unsynced) == (lie == hour), "a time, unless the sides are far apart")
		falsetickers := strings.Count(g.believed(all), string(clock.Falseticker))
		g.want(falsetickers >= len(all)/2, "the dispute to show in "+g.believed(all))
	})
}

func TestDeadSourceChangesNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("it is a long simulation")
	}
	forEachSeed(t, func(t *testing.T, rng *rand.Rand) {
		live := oneOf(rng, []speaker{sibTeller("cell")}, []speaker{ntpTeller("a"), ntpTeller("b").offBy(2 * ms), ntpTeller("c").offBy(-3 * ms)})
		kinds := []teller{modemClockTeller("dead"), nitzTeller("dead")}
		if len(live) > 1 {
			kinds = append(kinds, sibTeller("dead"), ntpTeller("dead").within(ms))
		}
		dead := oneOf(rng, kinds...).offBy(oneOf(rng, 0, 3*second, -18*second, 570*minute))
		beside := live[:oneOf(rng, 0, len(live))] // it may have had the clock to itself
		play := func(first ...speaker) *gateway {
			g := newGateway(t)
			g.fooled = true
			g.run(minute, append(first, beside...)...)
			g.run(minute, live...)
			g.fooled = false
			g.run(70*minute, live...)
			return g
		}
		with, without := play(dead), play()
		same := func() {
			t.Helper()
			if with.off != without.off || with.bound != without.bound || with.snap.State != without.snap.State || with.snap.Source == "dead" {
				t.Fatalf("with a dead %s, off by %v: %s\nwithout: %s", dead.Kind, dead.wrong, with, without)
			}
		}
		same()
		with.run(5 * minute) // nor does it come back when the others fall silent
		without.run(5 * minute)
		same()
	})
}

func TestBoundIsTrueWhileLiarsAreAMinority(t *testing.T) {
	forEachSeed(t, func(t *testing.T, rng *rand.Rand) {
		all := shuffled(rng, drawTellers(rng, 0, 5*ms, 15*ms, 35*ms, 60*ms, second, hour))
		drift := oneOf(rng, 0.0, 12, -100)
		for i, s := range all {
			if s := s.(teller); s.Source[0] == 'l' {
				s.driftPPM = drift
				all[i] = s
			}
		}
		g := newGateway(t)
		g.ppm = oneOf(rng, 0.0, 30, -80)
		g.run(20*minute, all...)
		g.want(g.snap.State == clock.Synced && g.bound < 150*ms, "a useful time")
		g.run(5 * minute)
	})
}
