package framelock

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

func TestRunIsSteadyAfterFourFramesAndTwoSeconds(t *testing.T) {
	for every, want := range map[time.Duration]int{5 * second: 4, second: 4, 500 * ms: 5, 100 * ms: 21} {
		r, frames := newRadio(t), 0
		for ok := false; !ok && frames < 100; frames++ {
			_, ok = r.next(every, 0)
		}
		equal(t, fmt.Sprint("frames until a beat, one in ", every), frames, want)
	}
}

func TestBeatOfPromptFrames(t *testing.T) {
	r := newRadio(t)
	r.Settings.Declared = true
	b := r.hear(4, second)
	equal(t, "error of the count", rrc.Nearest(b.Count-r.count()-logDelay), 0)
	equal(t, "beat", b, source.Beat{
		Source: "modem", Cell: "a", Run: 1, At: r.entry(0).At, Count: b.Count,
		Late:    3*second*crystalRange/1e6 + firstWait/4 + 125*ms/64,
		SkewPPM: crystalRange, DriftPPB: 250, Delay: logDelay, Declared: true,
	})
	if b = r.hear(600, second); b.Early+b.Late > ms || b.SkewPPM > 3 {
		t.Errorf("after ten minutes the beat is still vague: %+v", b)
	}
}

func TestLeastDelayedFrameGivesTheCount(t *testing.T) {
	r := newRadio(t)
	var b source.Beat
	for _, wait := range []time.Duration{9 * ms, 12 * ms, 5 * ms, 0, 7 * ms} {
		b, _ = r.next(second, wait)
	}
	equal(t, "error of the count", rrc.Nearest(b.Count-r.countAt(b.At)), 0)
}

func TestFrameOutOfOrderIsIgnored(t *testing.T) {
	r := newRadio(t)
	r.hear(10, second)
	for _, after := range []time.Duration{0, -second} {
		_, ok := r.next(after, 0)
		equal(t, fmt.Sprint("a beat after ", after), ok, false)
	}
	equal(t, "run", r.hear(1, 2*second).Run, 1)
}

func TestStraysNeverAddUpToARun(t *testing.T) {
	r := newRadio(t)
	r.hear(60, second)
	for range 10 {
		_, ok := r.next(second, 60*ms)
		equal(t, "a beat from a stray", ok, false)
		b := r.hear(1, second)
		equal(t, "run", b.Run, 1)
		equal(t, "miss", r.miss(b), 0)
	}
}

func TestRunSplitsAtAJumpAndAtTheReturn(t *testing.T) {
	for _, jump := range []time.Duration{10 * ms, -30 * ms, 5 * second} {
		t.Run(jump.String(), func(t *testing.T) {
			r := newRadio(t)
			first := r.hear(120, second)
			r.phase["a"] += jump
			_, ok := r.next(second, 0)
			equal(t, "a beat straight after the jump", ok, false)
			b := r.hear(60, second)
			equal(t, "run after the jump", b.Run, 2)
			equal(t, "miss", r.miss(b), 0)

			r.phase["a"] -= jump
			b = r.hear(40, second)
			equal(t, "miss after the return", r.miss(b), 0)
			equal(t, "run after the return", b.Run, first.Run+2)
		})
	}
}

func TestLateFrameRevivesNoPhaseThatTheCellHasLeft(t *testing.T) {
	r := newRadio(t)
	r.hear(120, second)
	r.phase["a"] += 35 * ms
	r.hear(120, second)
	_, ok := r.next(second, 35*ms)
	equal(t, "a beat from the stray", ok, false)
}

// Each frame after such a jump could be a late one. Only many together show it.
func TestSmallJumpBackEndsTheRun(t *testing.T) {
	r := newRadio(t)
	r.hear(600, second)
	r.phase["a"] -= 15 * ms
	b := r.hear(2*maxSightings, second)
	equal(t, "run", b.Run, 2)
	equal(t, "miss", r.miss(b), 0)
	equal(t, "runs kept", len(r.runs), 1)
}

// A cell that restarts may come back just behind its old phase. The silence has widened the
// run's limits by then, and the first frames place the new count only roughly.
func TestSmallJumpAfterASilenceEndsTheRun(t *testing.T) {
	for _, silence := range []time.Duration{0, 30 * second, 150 * second} {
		for jump := 12 * ms; jump <= 30*ms; jump += ms {
			r := newRadio(t)
			r.Settings.WanderPPM = 15
			first := r.hear(600, second)
			r.now += silence
			r.phase["a"] -= jump
			for range 2 * maxSightings {
				b, ok := r.next(second, 0)
				if slip := b.At.Sub(first.At) - (b.Count - first.Count); ok && b.Run == first.Run && slip > mostBlur {
					t.Fatalf("after %v of silence and a jump of %v, the run goes on and has lost %v", silence, jump, slip)
				}
			}
		}
	}
}

func TestMoveOfTheLeastDelayWidensTheRun(t *testing.T) {
	for _, move := range []time.Duration{4 * ms, -4 * ms} {
		r := newRadio(t)
		r.hear(600, second)
		var b source.Beat
		for range 2 * maxSightings {
			b, _ = r.next(second, move)
		}
		equal(t, "run", b.Run, 1)
		if r.miss(b) > 0 || b.Early+b.Late > 3*move.Abs() {
			t.Errorf("after a move of %v the count is %v outside %+v", move, r.miss(b), b)
		}
	}
}

func TestSmallMovesThatAddUpEndTheRun(t *testing.T) {
	for _, move := range []time.Duration{5 * ms, -5 * ms} {
		r := newRadio(t)
		first := r.hear(600, second)
		for range 10 {
			r.phase["a"] += move
			b := r.hear(300, second)
			if slip := b.Count - first.Count - b.At.Sub(first.At); b.Run == first.Run && slip.Abs() > max(b.Early, b.Late) {
				t.Fatalf("the run has slipped by %v, and goes on with %+v", slip, b)
			}
		}
	}
}

func TestEachCellHasItsOwnRun(t *testing.T) {
	r := newRadio(t)
	r.phase["b"] = r.phase["a"]
	r.hear(10, second)
	r.cell = "b"
	equal(t, "run of the second cell", r.hear(4, second).Run, 2)
	r.cell = "a"
	equal(t, "run on coming back", r.hear(1, second).Run, 1)
}

func TestRunOutlastsAGapUpToTheLimit(t *testing.T) {
	for gap, want := range map[time.Duration]bool{65 * minute: true, 65*minute + ms: false} {
		r := newRadio(t)
		r.hear(10, second)
		_, ok := r.next(gap, 0)
		equal(t, fmt.Sprint("a beat after ", gap), ok, want)
	}
}

func TestRunHeardLongestAgoIsDropped(t *testing.T) {
	for others, want := range map[int]bool{maxRuns - 1: true, maxRuns: false} {
		r := newRadio(t)
		r.hear(4, second)
		for i := range others {
			r.cell = fmt.Sprint(i)
			r.hear(4, second)
		}
		r.cell = "a"
		_, ok := r.next(second, 0)
		equal(t, fmt.Sprint("a beat after other cells: ", others), ok, want)
	}
}

func TestHistoryIsLimited(t *testing.T) {
	r := newRadio(t)
	r.hear(2000, second)
	equal(t, "sightings", len(r.runs[0].sightings), maxSightings)
	equal(t, "marks", len(r.runs[0].marks), maxMarks)
	r.hear(10, minute)
	equal(t, "sightings of the last five minutes", len(r.runs[0].sightings), 6)
}

func TestRestartBeginsANewRunAndKeepsTheCrystal(t *testing.T) {
	r := newRadio(t)
	r.ppm = 40
	r.hear(600, second)
	r.Restart()
	b := r.hear(4, second)
	equal(t, "run", b.Run, 2)
	if math.Abs(b.RatePPM+40) > 0.5 || b.SkewPPM > 5 {
		t.Errorf("the crystal is 40 ppm fast, but the beat is %+v", b)
	}
}

func TestCrystalFollowsAChangeOfTemperature(t *testing.T) {
	r := newRadio(t)
	r.Settings.WanderPPM = 15
	r.hear(2000, second)
	var gained time.Duration
	var b source.Beat
	for range 4000 {
		gained += 5 * us
		b, _ = r.next(second, gained)
	}
	if b.Run != 1 || math.Abs(b.RatePPM+5) > 0.1 {
		t.Errorf("the crystal is now 5 ppm fast, but the beat is %+v", b)
	}
}

func TestCarryWidensBothWaysInTime(t *testing.T) {
	c := crystal{rate: 10, measuredSkew: 2, wander: 3, measuredAt: boot}
	from := lead{boot, second, ms, 2 * ms}
	later, earlier := boot.Add(100*second), boot.Add(-100*second)
	equal(t, "later", c.carry(from, later), lead{later, second + ms, 1500 * us, 2500 * us})
	equal(t, "earlier", c.carry(from, earlier), lead{earlier, second - ms, 1500 * us, 2500 * us})
}

func TestSkewIsTheWorstCaseOfTwoLeads(t *testing.T) {
	for _, swap := range []bool{false, true} {
		first, last := lead{boot, 0, ms, 2 * ms}, lead{boot.Add(100 * second), 3 * ms, 8 * ms, 4 * ms}
		if swap {
			first.below, first.above, last.below, last.above = first.above, first.below, last.above, last.below
		}
		var c crystal
		r := &run{lead: first}
		c.learn(r)
		r.lead, r.blur = last, ms
		c.learn(r)
		equal(t, "crystal", c, crystal{rate: 30, measuredSkew: 110, measuredAt: last.at})
	}
}

func TestWhatFitsARun(t *testing.T) {
	r := &run{lead: lead{boot, 0, ms, 2 * ms}}
	for ahead, want := range map[time.Duration]bool{11 * ms: true, 11*ms + 1: false, -25 * ms: true, -25*ms - 1: false, 3 * rrc.Cycle: true} {
		equal(t, fmt.Sprint("a sighting ahead by ", ahead), r.fits(lead{boot, ahead, 3 * ms, 4 * ms}, &crystal{}), want)
	}
}
