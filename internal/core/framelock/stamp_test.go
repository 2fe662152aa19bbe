package framelock

import (
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

func TestALogFromBeforeASmallStepIsDropped(t *testing.T) {
	const ms = time.Millisecond
	var c stampClock
	exchange := func(at, step time.Duration) []sighting {
		return c.exchange(source.Raw(at+ms), source.StampRead{Sent: source.Raw(at - ms), Stamp: at + step})
	}
	log := func(stamp, arrived time.Duration) {
		c.see(sighting{Frame: source.Frame{Stamp: convert.Some(stamp)}, arrived: source.Raw(arrived)})
	}
	exchange(1000*ms, 0)
	exchange(2000*ms, 10*ms)
	log(1950*ms, 2100*ms)
	log(2510*ms, 2600*ms)
	if seen := exchange(3000*ms, 10*ms); len(seen) != 1 || seen[0].at != source.Raw(2500*ms) {
		t.Errorf("%+v", seen)
	}
}

func TestASlowExchangeVouchesForNothing(t *testing.T) {
	const ms = time.Millisecond
	for step, want := range map[time.Duration]int{0: 1, -10 * ms: 0} {
		var c stampClock
		c.exchange(source.Raw(1001*ms), source.StampRead{Sent: source.Raw(999 * ms), Stamp: 1000 * ms})
		c.see(sighting{Frame: source.Frame{Stamp: convert.Some(1500*ms + step)}, arrived: source.Raw(1600 * ms)})
		slow := c.exchange(source.Raw(2001*ms), source.StampRead{Sent: source.Raw(1985 * ms), Stamp: 2000*ms + step})
		quick := c.exchange(source.Raw(3001*ms), source.StampRead{Sent: source.Raw(2999 * ms), Stamp: 3000*ms + step})
		if len(slow) != 0 || len(quick) != want {
			t.Errorf("with a step of %v: %+v, then %+v", step, slow, quick)
		}
	}
}
