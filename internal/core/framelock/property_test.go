package framelock

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/internal/core/modemlog"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
)

var seeds = flag.Int("seeds", 150, "how many seeds of each property to run")

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

func TestEveryBeatHoldsTheTrueCount(t *testing.T) {
	if testing.Short() {
		t.Skip("it is a long simulation")
	}
	beatsHoldTheTrueCount(t, 0, ms, 2*ms, 4*ms, 10*ms)
}

// beatsHoldTheTrueCount draws crystals, paces and mishaps, with exponential waits of one of these means.
func beatsHoldTheTrueCount(t *testing.T, meanWaits ...time.Duration) {
	const rounding = us // a stamp's 2 ms of uncertainty are raw time, which differs from the count's by 500 ppm
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(uint64(seed), 1))
			r := newRadio(t)
			r.ppm = (2*rng.Float64() - 1) * pick(rng, 20.0, 100, 480)
			r.Settings.WanderPPM = 15
			period := pick(rng, 320*ms, 1280*ms, 5120*ms)
			meanWait := pick(rng, meanWaits...)
			early, late := pick(rng, 0, 300*us, 2*ms), pick(rng, 0, 300*us, 2*ms)

			// Within a run the count must also keep to one cycle.
			cycles, beats := map[int]time.Duration{}, 0
			const spells, frames = 8, 60
			for range spells {
				for range frames {
					r.now += period
					e := r.entry(min(time.Duration(rng.ExpFloat64()*float64(meanWait)), modemlog.LongestWait))
					e.At, e.Early, e.Late = e.At.Add(time.Duration(rng.Int64N(int64(early+late)+1))-late), early, late
					b, ok := r.Read(e)
					if !ok {
						continue
					}
					beats++
					if miss := r.miss(b); miss > rounding {
						t.Fatalf("at %v, with waits of %v every %v, the count is %v outside %+v", r.now, meanWait, period, miss, b)
					}
					if rate := -r.ppm / (1 + r.ppm/1e6); math.Abs(b.RatePPM-rate) > b.SkewPPM+0.001 {
						t.Fatalf("at %v the rate is %.3f ppm, outside %+v", r.now, rate, b)
					}
					cycle := (r.countAt(b.At) - b.Count).Round(rrc.Cycle)
					if first, seen := cycles[b.Run]; seen && first != cycle {
						t.Fatalf("at %v run %d slipped by %v", r.now, b.Run, cycle-first)
					}
					cycles[b.Run] = cycle
				}
				switch rng.IntN(5) {
				case 0:
					r.now += pick(rng, 30*second, 6*minute, 50*minute, 70*minute)
				case 1:
					r.phase[r.cell] += pick[time.Duration](rng, -1, +1) * time.Duration(1000+rng.IntN(150)) * ms
					clear(cycles)
				case 2:
					r.cell = pick(rng, "a", "b")
				case 3:
					r.Restart()
				}
			}
			if beats < spells*frames*2/3 {
				t.Errorf("only %d beats from %d frames", beats, spells*frames)
			}
		})
	}
}
