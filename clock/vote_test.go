package clock_test

// In these scenarios the voters come and go.

import (
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/clock"
)

func honestServers(names ...string) (all []speaker) {
	for _, name := range names {
		all = append(all, ntpTeller(name))
	}
	return all
}

func TestLiarThatACellRefutedFirstIsHeldToTheServersWord(t *testing.T) {
	g := newGateway(t)
	cell, liar := sibTeller("cell"), ntpTeller("liar").offBy(hour)
	g.run(minute, cell)
	g.run(10*minute, append([]speaker{cell, liar}, honestServers("a", "b", "c")...)...)
	g.run(2*hour, cell, liar)
	g.wantStanding("liar", clock.Falseticker)
}

func TestOutageIsNoVote(t *testing.T) {
	liars := []speaker{ntpTeller("x").offBy(hour), ntpTeller("y").offBy(hour)}
	all := append(honestServers("a", "b", "c"), liars...)
	g := newGateway(t)
	g.run(10*minute, all...)
	g.run(minute, all[2:]...) // so two of the honest lose their vote first
	g.run(2 * hour)

	g.run(2*gatewayTick, all...)
	g.run(minute, all[2:]...) // and are the last to be confirmed again
	g.run(minute, all...)
	g.wantOff(0)
}

func TestOutvotedLiarWaitsLongestForTheClock(t *testing.T) {
	g := newGateway(t)
	liar := ntpTeller("liar").offBy(hour)
	g.run(10*minute, append(honestServers("a", "b", "c"), liar)...)
	g.run(5*hour+50*minute, liar)
	g.fooled = true
	g.run(20*minute, liar)
	g.wantStanding("liar", clock.Selected)
}

func TestServerThatGrowsWideEndsNoTie(t *testing.T) {
	all := append(honestServers("a", "b"), ntpTeller("x").offBy(80*ms), ntpTeller("y").offBy(80*ms))
	g := newGateway(t)
	g.run(10*minute, all...)
	g.run(2*hour, all[1:]...)
	g.run(10*minute, all...)
	g.wantBound(80*ms, second)
}

func TestSidesThatGrowTogetherInAnOutageAreStillCovered(t *testing.T) {
	g := newGateway(t)
	g.run(10*minute, ntpTeller("a"), ntpTeller("b").within(30*ms), ntpTeller("x").offBy(200*ms), ntpTeller("y").offBy(200*ms).within(30*ms))
	g.run(3 * hour)
	g.wantBound(200*ms, 2*second)
}

func TestShortSilenceEndsNoTie(t *testing.T) {
	for _, lie := range []time.Duration{400 * ms, hour} {
		all := []speaker{sibTeller("cell"), ntpTeller("a"), ntpTeller("x").offBy(lie), sibTeller("wrong").offBy(lie)}
		g := newGateway(t)
		g.fooled = true
		g.run(minute, all...)
		g.fooled = false
		g.run(5*minute, all[1:]...)
		g.run(5*minute, all...)
	}
}

func TestMajorityClearsWhatATieHasLeftInTheBound(t *testing.T) {
	for _, witness := range []teller{ntpTeller("b"), sibTeller("cell")} {
		g := newGateway(t)
		g.run(10*minute, ntpTeller("a"), ntpTeller("x").offBy(400*ms))
		g.run(2*hour, ntpTeller("a"))
		g.wantBound(400*ms, second)
		g.run(minute, ntpTeller("a"), witness)
		g.wantBound(0, 30*ms)
	}
}

func TestServerThatHasDriftedFarRecantsFromThere(t *testing.T) {
	g := newGateway(t)
	a, b, drifter := ntpTeller("a"), ntpTeller("b"), ntpTeller("drifter")
	drifter.driftPPM = 100
	g.run(hour, a, b, drifter)
	g.run(minute, a, b, ntpTeller("drifter").offBy(35*ms))
	g.wantStanding("drifter", clock.Agrees)
}

func TestFalsetickersThatAreAsManyAsTheRestAreCovered(t *testing.T) {
	liars := []speaker{ntpTeller("x").offBy(400 * ms), ntpTeller("y").offBy(400 * ms)}
	for name, c := range map[string]struct {
		others      []speaker
		least, most time.Duration
	}{
		"alone":               {nil, 400 * ms, second},
		"against a cell, too": {[]speaker{sibTeller("cell")}, 0, 10 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			g := newGateway(t)
			two := append(append(honestServers("a", "b"), liars...), c.others...)
			g.run(10*minute, append(two, ntpTeller("c"))...)
			g.wantBound(0, 30*ms)
			g.run(2*hour, two...)
			g.wantBound(c.least, c.most)
			g.run(minute, append(two, ntpTeller("c"))...)
			g.wantBound(0, 30*ms)
		})
	}
}

func TestTimeThatAServerHasGivenUpBreaksNoTie(t *testing.T) {
	g := newGateway(t)
	a, healed, later := ntpTeller("a"), ntpTeller("healed"), ntpTeller("later")
	g.run(10*minute, a, healed.offBy(400*ms), later)
	g.run(gatewayTick, a, healed) // one reply, which is too few for a new estimate
	later.driftPPM = 450
	later.wrong = -time.Duration(float64(g.age) * later.driftPPM / 1e6)
	g.run(20*minute, a, later)
	g.want(g.snap.State == clock.Synced, "a time")
}

func TestSourceThatReturnsLendsNoVoteToItsRival(t *testing.T) {
	honest, liar := sibTeller("honest"), sibTeller("liar").offBy(2*second)
	g := newGateway(t)
	g.run(10*minute, honest)
	g.run(minute)
	g.run(2*minute, liar)
	g.run(10*minute, honest, liar)
}

func TestNewcomerThatFoundNobodyToVoteAgainstGetsItsVoteLater(t *testing.T) {
	honest, liar := ntpTeller("honest"), ntpTeller("liar").offBy(2*second)
	g := newGateway(t)
	g.fooled = true
	g.run(minute, liar)
	g.Lose("liar", "no answer")
	g.run(minute, honest)
	g.run(gatewayTick, liar, honest)
	g.fooled = false
	g.run(10*minute, liar, honest)
}

func TestCellBreaksTheTieForAFarNewcomer(t *testing.T) {
	liar := ntpTeller("liar").offBy(hour)
	g := newGateway(t)
	g.fooled = true
	g.run(70*minute, liar, sibTeller("cell"))
	g.run(minute, liar, sibTeller("cell"), ntpTeller("honest"))
	g.wantOff(0)
}

func TestVagueServerIsNoEvidenceThatACellHasMoved(t *testing.T) {
	cell := sibTeller("cell").offBy(100 * ms)
	g := newGateway(t)
	g.run(5*minute, ntpTeller("a"), cell)
	g.run(3*hour, cell)
	g.run(10*minute, ntpTeller("a").offBy(90*ms).within(160*ms), cell)
	g.wantStanding("cell", clock.Falseticker)
}

func TestSettledTieOutlastsASuspend(t *testing.T) {
	both := []speaker{ntpTeller("honest"), ntpTeller("liar").offBy(hour)}
	g := newGateway(t)
	g.run(minute, append(both, nitzTeller("nitz"))...)
	g.run(10*minute, both...)
	g.Forget("suspended", false)
	g.run(minute, both...)
	g.wantOff(0)
}

func TestDeadSideOfATieIsCoveredWhereItLastStood(t *testing.T) {
	g := newGateway(t)
	g.run(20*second, ntpTeller("a"), ntpTeller("dead").offBy(160*ms))
	g.run(2*hour, ntpTeller("a"))
	g.wantBound(160*ms, 200*ms)
}

func TestOverruledSideIsCountedByItsOwnVotes(t *testing.T) {
	g := newGateway(t)
	g.fooled = true
	g.run(5*minute, sibTeller("healed").offBy(2*second))
	g.run(minute, sibTeller("healed"))
	other := sibTeller("second")
	other.Counted = true // a lone message at first, which cannot yet win
	g.run(20*gatewayTick, sibTeller("healed"), other)
	g.run(minute, sibTeller("healed"), sibTeller("second"))
	g.wantOff(0)
	g.wantBound(0, 100*ms) // and no longer 2 s
}
