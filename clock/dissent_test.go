package clock

import (
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/source"
)

func TestDissentCoversUpToTenSecondsForADay(t *testing.T) {
	const aDayIn = source.Raw(disagreementLife)
	var d dissent
	d.cover(largestDisagreement, weight{trust: trustCell}, 0)
	d.cover(-largestDisagreement-1, weight{trust: trustCell}, 0)
	for at, want := range map[source.Raw]time.Duration{aDayIn - 1: largestDisagreement, aDayIn: 0} {
		if v := d.widen(interval{at: at}, trustCell); v.above != want || v.below != 0 {
			t.Errorf("at %v: got %+v", at, v)
		}
	}
	if d.cover(-time.Second, weight{trust: trustCell}, aDayIn); d.ahead != 0 || d.behind != time.Second {
		t.Errorf("a day later: got %+v", d)
	}
}

func TestDissentStaysInPlaceWhenTheTimeMoves(t *testing.T) {
	d := dissent{behind: millis(100), ahead: millis(300), trust: trustCell}
	for _, c := range []struct {
		by            time.Duration
		class         trust
		behind, ahead time.Duration
	}{
		{millis(50), trustCell, millis(150), millis(250)},
		{millis(-200), trustNITZ, 0, millis(500)},
		{largestDisagreement, trustCell, largestDisagreement + millis(100), 0},
		{largestDisagreement + 1, trustCell, 0, 0},
		{millis(50), trustServer, 0, 0},
	} {
		if got := d.after(c.by, c.class); got.behind != c.behind || got.ahead != c.ahead {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestSilentSourceIsCoveredNoNearerThanItLastStood(t *testing.T) {
	for now, want := range map[int][2]time.Duration{-30: {millis(50), 0}, -70: {millis(70), 0}, 30: {0, millis(50)}} {
		o := says("s", trustServer, now-5, now+5, isSilent, isNew)
		o.track.disputedBy = millis(50)
		tracker := &Tracker{choice: choose(opinions{says("a", trustServer, -5, 5)})}
		tracker.coverSilent(o, opinions{o})
		if got := [2]time.Duration{tracker.dissent.behind, tracker.dissent.ahead}; got != want {
			t.Errorf("at %d ms: behind and ahead are %v, want %v", now, got, want)
		}
	}
}

func TestOnlySourcesThatExcludeTheDissentSettleIt(t *testing.T) {
	leaningBack := opinions{says("a", trustServer, -5, 5), says("b", trustServer, -150, 5)}
	for d, settled := range map[dissent]bool{
		{behind: millis(100), trust: trustServer, votes: 1}: false,
		{ahead: millis(100), trust: trustServer, votes: 1}:  true,
		{ahead: millis(100), trust: trustServer, votes: 2}:  false,
	} {
		tracker := &Tracker{choice: choose(leaningBack), dissent: d}
		if tracker.settleDissent(); (tracker.dissent == dissent{}) != settled {
			t.Errorf("%+v became %+v", d, tracker.dissent)
		}
	}
}

func TestThreeNITZOutweighOne(t *testing.T) {
	refused := says("r", trustNITZ, 4000, 6000, refutedAt(5*time.Second, weight{}))
	var against opinions
	for i, want := range []time.Duration{5 * time.Second, 5 * time.Second, 0} {
		against = append(against, says(string(rune('a'+i)), trustNITZ, -900, 900, isBacker))
		tracker := &Tracker{choice: choose(against)}
		if tracker.coverRefuted(append(opinions{refused}, against...)); tracker.dissent.ahead != want {
			t.Errorf("against %d: dissent is %v, want %v", i+1, tracker.dissent.ahead, want)
		}
	}
}
