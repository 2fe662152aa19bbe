package clock_test

import (
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/source"
)

func TestEachStanding(t *testing.T) {
	g := newGateway(t)
	g.wantStanding("cell", clock.Waiting)
	a, b, liar := ntpTeller("a"), ntpTeller("b"), ntpTeller("liar").offBy(second)
	g.run(minute, a, b, liar, sibTeller("cell"), nitzTeller("gone"))
	g.run(minute, a, b, liar, sibTeller("cell"))
	g.run(gatewayTick, ntpTeller("new"))
	for name, want := range map[string]clock.Selection{
		"cell": clock.Selected, "a": clock.Agrees, "liar": clock.Falseticker, "gone": clock.Stale, "new": clock.Waiting,
	} {
		g.wantStanding(name, want)
	}
	g.run(minute, sibTeller("cell"), frameCounter{ahead: second})
	g.wantStanding("frames", clock.Agrees)
}

func TestRefutedCellStaysOutWhileTheServersLimitsWiden(t *testing.T) {
	g := newGateway(t)
	cell := sibTeller("cell").offBy(60 * ms)
	g.run(20*minute, ntpTeller("a"), ntpTeller("b"), cell)
	g.wantStanding("cell", clock.Falseticker)
	g.run(2*hour, cell)
	g.wantBound(100*ms, second)
	g.wantStanding("cell", clock.Falseticker)
	g.wantOff(0)

	g.run(minute, cell.offBy(0)) // this is evidence
	g.wantStanding("cell", clock.Selected)
}

func TestRefutationFallsWithTheRivalThatMadeIt(t *testing.T) {
	g := newGateway(t)
	g.fooled = true // a cell inside the server's interval is believed
	server, honest := ntpTeller("server").offBy(-18*ms), sibTeller("honest")
	rival := sibTeller("rival")
	rival.driftPPM = -50
	g.run(8*minute, server, rival)
	honest.Counted = true // which makes it one message, and so it loses to a feed
	g.run(minute, server, rival, honest)
	g.wantStanding("honest", clock.Falseticker)

	g.run(10*minute, server, rival, honest)
	g.wantStanding("rival", clock.Falseticker)
	g.wantStanding("honest", clock.Selected)
	g.wantOff(0)
}

func TestServersRefutationOutlastsTheCellThatLed(t *testing.T) {
	g := newGateway(t)
	g.fooled = true
	wrong, leader := sibTeller("wrong").offBy(45*ms), sibTeller("leader")
	leader.driftPPM = -50
	g.run(2*minute, ntpTeller("server"), leader)
	g.run(2*minute, ntpTeller("server"), leader, wrong)
	g.wantStanding("wrong", clock.Falseticker)
	g.run(40*minute, ntpTeller("server").within(60*ms), leader, wrong)
	g.wantStanding("leader", clock.Falseticker)
	g.wantStanding("wrong", clock.Falseticker)
}

func TestRefutationOutlastsASuspend(t *testing.T) {
	wrong := sibTeller("cell").offBy(160 * ms)
	refuted := func() *gateway {
		g := newGateway(t)
		g.run(5*minute, ntpTeller("a"), wrong)
		g.Forget("suspended", false)
		return g
	}

	g := refuted()
	g.run(30*minute, wrong)
	g.Forget("suspended again", false)
	g.run(29*minute, wrong)
	g.want(g.snap.State == clock.Unsynced, "no time")
	g.wantStanding("cell", clock.Falseticker)
	g.fooled = true // with nothing else, it is believed in the end
	g.run(2*minute, wrong)
	g.wantStanding("cell", clock.Selected)

	g = refuted()
	g.run(minute, ntpTeller("a"), wrong.offBy(0))
	g.wantStanding("cell", clock.Selected)

	g = refuted()
	g.Forget("told to resync", true)
	g.run(minute, wrong.offBy(0))
	g.wantStanding("cell", clock.Selected)
}

func TestOnlyTheSameLiveCellStaysRefutedAfterASuspend(t *testing.T) {
	wrong, another := sibTeller("modem").offBy(160*ms), sibTeller("modem")
	wrong.Cell, another.Cell = "wrong", "another"
	for name, c := range map[string]struct {
		silence time.Duration
		after   teller
	}{"another cell": {0, another}, "long silent": {10 * minute, wrong.offBy(0)}} {
		t.Run(name, func(t *testing.T) {
			g := newGateway(t)
			g.run(5*minute, ntpTeller("a"), wrong)
			g.run(c.silence, ntpTeller("a"))
			g.Forget("suspended", false)
			g.run(minute, c.after)
			g.wantOff(0)
		})
	}
}

func TestLoneMessageIsHeardOnceAnInheritedRefutationEnds(t *testing.T) {
	g := newGateway(t)
	g.run(5*minute, ntpTeller("a"), nitzTeller("nitz").offBy(hour))
	g.Forget("suspended", false)
	g.run(gatewayTick, nitzTeller("nitz"))
	g.run(61 * minute)
	g.wantOff(0)
}

func TestRefutationByALoneEqualEndsWithASuspend(t *testing.T) {
	g := newGateway(t)
	g.run(5*minute, sibTeller("cell"))
	g.run(minute, sibTeller("cell").offBy(hour))
	g.Forget("suspended", false)
	g.run(minute, sibTeller("cell"))
	g.wantOff(0)
}

func TestRefutedSourceMustComeHalfWayBack(t *testing.T) {
	g := newGateway(t)
	cell := sibTeller("cell").offBy(40 * ms)
	cell.driftPPM = -10
	g.run(30*minute, ntpTeller("a"), cell) // 22 ms off, which overlaps
	g.wantStanding("cell", clock.Falseticker)
	g.fooled = true
	g.run(5*minute, ntpTeller("a"), cell)
	g.wantStanding("cell", clock.Selected)
}

func TestServerOnItsOwnClockYieldsToACell(t *testing.T) {
	g := newGateway(t)
	local := ntpTeller("local").offBy(3 * second)
	local.Upstream.Local = true
	g.fooled = true
	g.run(minute, local)
	g.wantOff(3 * second)
	g.want(!g.snap.Firm(), "a time that is not firm")
	era := g.snap.Era
	g.run(10*minute, local, sibTeller("cell"))
	g.wantOff(0)
	g.wantBound(4*ms, 10*ms)
	g.wantStanding("local", clock.Falseticker)
	g.want(g.snap.Era == era+1 && g.snap.Vouched(), "one new era, and a time that is vouched for")
}

func TestEraLastsThroughAChangeOfLeader(t *testing.T) {
	g := newGateway(t)
	g.run(minute, ntpTeller("a"))
	g.run(minute, ntpTeller("a"), sibTeller("cell"))
	g.want(g.snap.Era == 1 && g.snap.Source == "cell", "the first era, led by the cell")
}

func TestMajorityOverturnsTheEldest(t *testing.T) {
	for _, wrong := range []time.Duration{second, hour} {
		g := newGateway(t)
		eldest := ntpTeller("eldest").offBy(wrong)
		g.fooled = true
		g.run(61*minute, eldest, nitzTeller("nitz").offBy(wrong/2))
		g.run(minute, eldest, ntpTeller("a"), ntpTeller("b"), nitzTeller("nitz").offBy(wrong/2))
		g.wantOff(0)
		g.wantStanding("eldest", clock.Falseticker)
		g.want(g.snap.Era == 2, "a second era")
	}
}

func TestSecondServerThatDisagrees(t *testing.T) {
	for _, c := range []struct {
		name         string
		after, wrong time.Duration
		state        clock.State
		bound        time.Duration
	}{
		{"nearly", 61 * minute, 2 * second, clock.Synced, 2 * second},
		{"plainly, with a young time", 50 * minute, hour, clock.Unsynced, 0},
		{"plainly, with an established time", 61 * minute, hour, clock.Synced, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			g := newGateway(t)
			g.run(c.after, ntpTeller("a"))
			g.run(minute, ntpTeller("a"), ntpTeller("b").offBy(c.wrong))
			g.want(g.snap.State == c.state, string(c.state))
			g.wantBound(c.bound, c.bound+50*ms)
		})
	}
}

func TestNarrowCellKeepsNoServerOut(t *testing.T) {
	g := newGateway(t)
	g.run(minute, ntpTeller("a"), sibTeller("cell"))
	g.Lose("a", "gone")
	g.run(61*minute, sibTeller("cell"), ntpTeller("a").within(40*ms))
	g.run(minute, sibTeller("cell"), ntpTeller("a").within(40*ms), ntpTeller("b").offBy(35*ms))
	g.wantStanding("b", clock.Agrees)
}

func TestPatienceIsTheAgeOfTheTimeWithinLimits(t *testing.T) {
	for age, patience := range map[time.Duration]time.Duration{4 * minute: 10 * minute, 30 * minute: 30 * minute, 90 * minute: hour} {
		g := newGateway(t)
		g.Configure(clock.Config{ResyncAfter: 10 * minute})
		g.run(minute, nitzTeller("heard at boot"), sibTeller("cell"))
		g.run(age-minute, sibTeller("cell"))
		g.run(patience-minute, sibTeller("cell").offBy(hour))
		g.wantOff(0)
		g.fooled = true
		g.run(2*minute, sibTeller("cell").offBy(hour))
		g.wantOff(hour)
	}
}

func TestOutlastedTimeIsCoveredUntilABetterClassSpeaks(t *testing.T) {
	for _, wrong := range []time.Duration{3 * second, -3 * second} {
		g := newGateway(t)
		g.Configure(clock.Config{ResyncAfter: 10 * minute})
		g.run(5*minute, sibTeller("cell"))
		g.run(12*minute, sibTeller("cell").offBy(wrong))
		g.wantOff(wrong)
		g.wantBound(3*second, 3*second+20*ms)
		g.want(strings.Contains(g.snap.Cause, "cell has disagreed steadily for 10m"), "the reason")
		g.run(minute, sibTeller("cell").offBy(wrong), ntpTeller("a"))
		g.wantOff(0)
		g.wantBound(20*ms, 30*ms)
	}
}

func TestContradictionOfLoneMessagesStaysInTheBound(t *testing.T) {
	for _, third := range []time.Duration{0, 7 * second} {
		g := newGateway(t)
		nitz := nitzTeller("nitz")
		g.run(gatewayTick, nitz)
		g.run(20 * minute)
		g.want(g.snap.Unconfirmed, "an unconfirmed time")
		g.run(gatewayTick, nitz.offBy(7*second))
		g.run(20 * minute)
		g.want(g.snap.State == clock.Unsynced, "no time")
		g.run(gatewayTick, nitz.offBy(third))
		g.run(44 * minute)
		g.wantOff(third)
		g.wantBound(7*second, 9*second)
	}
}

func TestLoneNITZThatLosesToAFeedStaysInTheBound(t *testing.T) {
	for _, before := range []time.Duration{0, 10 * minute} {
		g := newGateway(t)
		g.fooled = true
		polled := nitzTeller("polled").offBy(5 * second)
		g.run(before, polled)
		g.run(gatewayTick, polled, nitzTeller("lone"))
		g.run(20*second, polled)
		g.fooled = false
		g.run(hour, polled)
	}
}

func TestRefusedMessageWidensOnlyANITZ(t *testing.T) {
	for kind, bound := range map[source.Kind]time.Duration{source.KindNITZ: 7 * second, source.KindSIB9: 0} {
		g := newGateway(t)
		s := tellerOf("modem", kind, 100*ms)
		g.run(5*minute, s)
		g.run(minute, s.offBy(7*second))
		g.run(minute, s)
		g.wantOff(0)
		g.wantBound(bound+100*ms, bound+200*ms)
	}
}

func TestLowerClassWaitsForTheEndOfHoldover(t *testing.T) {
	g := newGateway(t)
	g.Configure(clock.Config{ResyncAfter: 5 * minute, HoldoverLimit: 60 * ms})
	cell := sibTeller("cell").offBy(minute)
	g.run(10*minute, ntpTeller("a"), cell)
	g.run(7*minute, cell)
	g.wantOff(0)
	g.fooled = true
	g.run(hour, cell)
	g.wantOff(minute)
}

func TestHoldoverEndsAtItsLimit(t *testing.T) {
	for allowance, coarse := range map[time.Duration]bool{4 * ms: false, 30 * ms: false, 70 * ms: true} {
		g := newGateway(t)
		g.Configure(clock.Config{HoldoverLimit: 100 * ms})
		g.run(10*minute, sibTeller("cell").within(allowance))
		limit, last := 100*ms, g.bound
		if coarse {
			limit += g.bound
		}
		for ; g.snap.State != clock.Unsynced && g.age < 3*hour; g.run(gatewayTick) {
			last = g.bound
		}
		g.bound = last
		g.wantBound(limit-2*ms, limit+2*ms)
	}
}

func TestDefaultHoldoverLastsTwelveHours(t *testing.T) {
	g := newGateway(t)
	g.run(minute, sibTeller("cell"))
	g.age += 12*hour - minute
	g.run(gatewayTick)
	g.want(g.snap.State == clock.Holdover && g.bound > second, "holdover past the usual limit")
	g.age += 2 * minute
	g.run(gatewayTick)
	g.want(g.snap.State == clock.Unsynced, "no time")
}

func TestSilentBackerIsRetiredOnlyByANarrowerPeer(t *testing.T) {
	for _, c := range []struct {
		name    string
		other   teller
		silence time.Duration
		retired bool
	}{
		{"a cell", sibTeller("other"), 11 * minute, true},
		{"a cell, too soon", sibTeller("other"), 9 * minute, false},
		{"a wide cell", sibTeller("other").within(500 * ms), 11 * minute, false},
		{"a narrow NITZ", nitzTeller("other").within(ms), 11 * minute, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			g := newGateway(t)
			g.Configure(clock.Config{ResyncAfter: 10 * minute})
			g.run(5*minute, sibTeller("first"), c.other)
			g.run(c.silence, c.other)
			g.Remove("other")
			g.run(gatewayTick)
			g.want((g.snap.State == clock.Unsynced) == c.retired, "holdover unless the first was retired")
		})
	}
}

func TestFloor(t *testing.T) {
	for _, c := range []struct {
		name        string
		weak, yield bool
		teller      teller
	}{
		{"weak against a cell", true, true, sibTeller("s")},
		{"firm against a cell", false, false, sibTeller("s")},
		{"weak against a modem's clock", true, false, modemClockTeller("s")},
		{"weak against NITZ", true, true, nitzTeller("s")},
		{"firm against NITZ", false, false, nitzTeller("s")},
		{"firm against a server", false, true, ntpTeller("s")},
	} {
		t.Run(c.name, func(t *testing.T) {
			g := newGateway(t)
			g.Restore(source.Memory{LastGood: g.utc().Add(682 * day), LastGoodWeak: c.weak})
			g.run(59*minute, c.teller)
			g.want((g.snap.State == clock.Synced) == c.yield, "a time only if the floor yields")
			g.run(2*minute, c.teller)
			g.wantOff(0)
		})
	}
}

func TestSilenceSettlesATieOnlyAgainstAQuorum(t *testing.T) {
	near := sibTeller("near").offBy(2 * second)
	for _, c := range []struct {
		name  string
		stay  []speaker
		bound time.Duration
	}{
		{"one", []speaker{near}, 2 * second},
		{"three", []speaker{near, sibTeller("b").offBy(2 * second), sibTeller("c").offBy(2 * second)}, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			g := newGateway(t)
			g.run(10*minute, sibTeller("silent"), near)
			g.fooled = c.bound == 0
			g.run(10*minute, c.stay...)
			g.wantOff(2 * second)
			g.wantBound(c.bound, c.bound+20*ms)
		})
	}
}

func TestServersVoteBeforeTheyHaveAnEstimate(t *testing.T) {
	g := newGateway(t)
	liar := ntpTeller("liar").offBy(second)
	g.run(2*gatewayTick, liar)
	g.run(gatewayTick, ntpTeller("a"), ntpTeller("b"), liar)
	g.want(g.snap.State == clock.Unsynced, "no time from the first to be confirmed")
}

func TestServersKeepTheirVoteWhileTheRoundGoesOn(t *testing.T) {
	g := newGateway(t)
	round := []speaker{ntpTeller("a").offBy(400 * ms), ntpTeller("b").offBy(400 * ms), ntpTeller("c"), ntpTeller("d")}
	g.run(2*gatewayTick, round...)
	for _, server := range round { // each has its third reply in turn, and the bound is checked between them
		g.run(gatewayTick, server)
	}
	g.wantBound(400*ms, 500*ms)
}

func TestLeaderKeepsTheLeadAgainstANearEqual(t *testing.T) {
	g := newGateway(t)
	g.run(5*minute, ntpTeller("b").within(26*ms))
	g.run(5*minute, ntpTeller("b").within(26*ms), ntpTeller("a"))
	g.wantStanding("b", clock.Selected)
}

func TestAModemThatHasGoneOpensNoVoteForAFarNewcomer(t *testing.T) {
	g := newGateway(t)
	g.run(minute, sibTeller("first"))
	g.Lose("first", "the modem has gone")
	g.run(minute, sibTeller("second").offBy(-600*minute))
	g.wantOff(0)
	g.wantStanding("second", clock.Falseticker)
}
