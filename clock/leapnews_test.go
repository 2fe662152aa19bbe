package clock_test

import (
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// afterExpiry is a midnight of which the built-in table knows nothing.
func afterExpiry() convert.UTC {
	return convert.FromTime(time.Date(convert.BuiltinLeaps().Expires().Time().Year()+2, 1, 1, 0, 0, 0, 0, time.UTC))
}

func gatewayBefore(t *testing.T, midnight convert.UTC, by time.Duration) *gateway {
	g := newGateway(t)
	g.start = g.leaps.TAI(midnight.Add(-by))
	return g
}

func announcing(name string, step int) teller {
	s := ntpTeller(name)
	s.Leap = step
	return s
}

func TestAnnouncedLeapIsAddedToAnExpiredTable(t *testing.T) {
	for _, step := range []int{+1, -1} {
		g := gatewayBefore(t, afterExpiry(), 10*minute)
		g.leaps = g.leaps.With(afterExpiry(), step)
		g.run(9*minute, announcing("a", step), announcing("b", step))
		g.want(g.snap.Leap(g.utc()) == step, "a leap second tonight")
		g.run(5*minute, herald{announcing("a", step)}, herald{announcing("b", step)})
		utc, _, _ := g.snap.At(g.raw())
		g.want(utc.Sub(g.utc()).Abs() < ms && g.snap.Era == 1, "UTC to have leapt, in one era")
		g.wantBound(20*ms, 25*ms)
	}
}

func TestOneServerWithTheWrongSignHasNoVeto(t *testing.T) {
	g := gatewayBefore(t, afterExpiry(), 10*minute)
	g.run(minute, announcing("a", +1), announcing("b", +1), announcing("c", -1))
	g.want(g.snap.Leap(g.utc()) == +1, "a leap second tonight")
}

func TestAnnouncementsOutlastASuspend(t *testing.T) {
	g := gatewayBefore(t, afterExpiry(), 10*minute)
	g.run(minute, announcing("a", +1), announcing("b", +1), ntpTeller("mute"))
	g.Forget("suspended", false)
	g.run(minute, ntpTeller("mute"))
	g.want(g.snap.Leap(g.utc()) == +1, "a leap second tonight")
}

func TestDisputedLeapStaysInTheBoundOfDeclaredFrames(t *testing.T) {
	g := gatewayBefore(t, afterExpiry(), 10*minute)
	g.run(20*minute, herald{announcing("liar", +1)}, ntpTeller("honest"), frameCounter{declared: true})
	utc, bound, _ := g.snap.At(g.raw())
	g.want(utc.Sub(g.utc()).Abs() <= bound, "a true bound on UTC")
}

func TestComingLeapOutlastsACrash(t *testing.T) {
	crashed := func() *gateway {
		g := gatewayBefore(t, afterExpiry(), 20*minute)
		g.leaps = g.leaps.With(afterExpiry(), +1)
		g.run(10*minute, announcing("a", +1))
		memory := source.Memory{Resume: g.snap.Resume(g.raw()), Leap: g.snap.AnnouncedLeap()}
		g.Tracker = clock.NewTracker(clock.Config{})
		g.Restore(memory)
		return g
	}
	g := crashed()
	g.run(20 * minute)
	utc, _, _ := g.snap.At(g.raw())
	g.want(utc.Sub(g.utc()).Abs() < ms, "UTC to have leapt")

	g = crashed()
	g.run(minute, ntpTeller("a"))
	g.want(g.snap.AnnouncedLeap() == source.Leap{}, "the server to have withdrawn it")
}

func TestPastLeapOutlastsARestart(t *testing.T) {
	g := gatewayBefore(t, afterExpiry(), 10*minute)
	g.leaps = g.leaps.With(afterExpiry(), +1)
	g.run(14*minute, herald{announcing("a", +1)})
	saved := g.snap.AnnouncedLeap()
	g.age += 2 * day

	// Frame numbers count GPS time, so without the leap second they would put UTC a second out.
	g.Tracker = clock.NewTracker(clock.Config{})
	g.Restore(source.Memory{LastGood: g.utc().Add(-hour), Leap: saved})
	g.run(minute, nitzTeller("nitz"), frameCounter{declared: true})
	utc, bound, _ := g.snap.At(g.raw())
	g.want(utc.Sub(g.utc()).Abs() < ms && bound < 10*ms, "UTC from the frames")
	g.want(g.snap.AnnouncedLeap() == source.Leap{At: afterExpiry(), Step: +1}, "the leap second to be saved again")

	g.Forget("told to resync", true)
	g.run(gatewayTick)
	g.want(g.snap.AnnouncedLeap() == source.Leap{} && g.Leaps().Last(g.utc()).At != afterExpiry(), "it to be forgotten")
}

func TestServerWithAnOldDateCannotWithdrawAPastLeap(t *testing.T) {
	g := gatewayBefore(t, afterExpiry(), 10*minute)
	g.leaps = g.leaps.With(afterExpiry(), +1)
	honest := []speaker{herald{announcing("a", +1)}, herald{announcing("b", +1)}}
	g.run(20*minute, honest...)
	g.age += day
	g.run(10*minute, honest...)
	g.run(minute, append(honest, ntpTeller("liar").offBy(-30*day))...)
	g.want(g.Leaps().Last(g.utc()).At == afterExpiry(), "the leap second to stay")
}

func TestImpossibleSavedLeapIsIgnored(t *testing.T) {
	for _, leap := range []source.Leap{{At: afterExpiry(), Step: 2}, {At: afterExpiry().Add(day), Step: 1}, {At: afterExpiry().Add(hour), Step: 1}} {
		tracker := clock.NewTracker(clock.Config{})
		tracker.Restore(source.Memory{Leap: leap})
		if tracker.Leaps().Last(leap.At).At == leap.At {
			t.Errorf("%+v was taken", leap)
		}
	}
}

// herald is a server that announces a leap second until it has passed.
type herald struct{ teller }

func (h herald) speak(g *gateway) {
	if g.utc() >= afterExpiry() {
		h.Leap = 0
	}
	h.teller.speak(g)
}

func TestWithdrawnLeapIsForgotten(t *testing.T) {
	g := gatewayBefore(t, afterExpiry(), 10*minute)
	g.run(2*minute, announcing("a", 1))
	g.want(g.snap.Leap(g.utc()) == 1, "a leap second tonight")
	g.run(2*minute, ntpTeller("a"))
	g.want(g.snap.Leap(g.utc()) == 0, "no leap second")
	g.run(10*minute, ntpTeller("a"))
	g.wantOff(0)
}

func TestAnnouncementsThatAreIgnored(t *testing.T) {
	all := []speaker{announcing("a", 1), announcing("b", 1)}
	for _, c := range []struct {
		name     string
		midnight convert.UTC
		before   time.Duration
		servers  []speaker
	}{
		{"a current table", date("2025-07-01T00:00:00Z"), hour, all},
		{"before the last day", afterExpiry(), 25 * hour, all},
		{"one of three", afterExpiry(), hour, []speaker{announcing("a", 1), ntpTeller("b"), ntpTeller("c")}},
		{"both signs", afterExpiry(), hour, append(all, announcing("c", -1), announcing("d", -1))},
	} {
		t.Run(c.name, func(t *testing.T) {
			g := gatewayBefore(t, c.midnight, c.before)
			g.run(minute, c.servers...)
			g.wantOff(0)
			g.want(g.Leaps().Last(c.midnight).At != c.midnight, "no leap second")
		})
	}
}

func TestSmearingServersDoNotOverruleACell(t *testing.T) {
	midnight := date("2017-01-01T00:00:00Z")
	g := gatewayBefore(t, midnight, 12*hour+10*minute)
	cell := sibTeller("cell")
	g.run(10*minute, cell, ntpTeller("a"), ntpTeller("b"), ntpTeller("c"))
	for smeared := time.Duration(0); smeared < 3*hour; smeared += gatewayTick {
		behind := -smeared / 86400
		g.run(gatewayTick, cell, ntpTeller("a").offBy(behind), ntpTeller("b").offBy(behind), ntpTeller("c").offBy(behind))
	}
	g.wantOff(0)
	g.wantBound(4*ms, 10*ms)
}
