package clock_test

import (
	"cmp"
	"flag"
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	field "github.com/sib9timed/sib9timed/internal/testkit/world"
	"github.com/sib9timed/sib9timed/internal/text/human"
)

var (
	seeds     = flag.Int("seeds", 1, "how many seeds of each world to run")
	soakHours = flag.Int("soak", 0, "gateway-hours of mixed conditions to run")
)

func seeded(name string, n int) *rand.Rand {
	hash := fnv.New64()
	hash.Write([]byte(name))
	return rand.New(rand.NewPCG(hash.Sum64(), baseSeed()<<32+uint64(n)))
}

func span(seconds float64) string { return human.Duration(time.Duration(seconds * 1e9)) }

func play(t *testing.T, g *field.Gateway, what string) field.Score {
	t.Helper()
	s, err := g.Play()
	if err != nil {
		t.Fatal(err)
	}
	if s.False > 0 {
		t.Errorf("%s: the bound was false for %d s, first at %.0f s", what, s.False, s.FalseAt)
	}
	return s
}

// scoreWorlds holds each world to its limits, and logs the worst of its seeds.
func scoreWorlds(t *testing.T, worlds []field.World) {
	for _, w := range worlds {
		t.Run(w.Name, func(t *testing.T) {
			t.Parallel()
			worst := field.Score{Served: 1}
			for n := range *seeds {
				s := play(t, w.Build(seeded(w.Name, n)), fmt.Sprint("seed ", n))
				worst = field.Score{
					Served: min(worst.Served, s.Served), Worst: max(worst.Worst, s.Worst), Jitter: max(worst.Jitter, s.Jitter),
					Bound: max(worst.Bound, s.Bound), Widest: max(worst.Widest, s.Widest), Refused: max(worst.Refused, s.Refused),
					Steps: max(worst.Steps, s.Steps), First: max(worst.First, s.First),
				}
			}
			t.Logf("%s: largest error %s, jitter %s, median bound %s, refused %.1f %%, first time after %.0f s",
				w.Name, span(worst.Worst), span(worst.Jitter), span(worst.Bound), 100*worst.Refused, worst.First)
			l := w.Limits
			if worst.Worst > l.Worst || worst.Bound > l.Bound || worst.Widest > cmp.Or(l.Widest, math.Inf(1)) || worst.Jitter > cmp.Or(l.Jitter, math.Inf(1)) ||
				worst.Served < cmp.Or(l.Served, 0.999) || worst.Refused > cmp.Or(l.Refused, 0.02) ||
				worst.Steps > cmp.Or(l.Steps, 1) || worst.First > cmp.Or(l.First, 10) {
				t.Errorf("%+v is outside %+v", worst, l)
			}
		})
	}
}

func TestOrdinaryWorlds(t *testing.T) { scoreWorlds(t, field.Ordinary) }

func TestKindWorlds(t *testing.T) { scoreWorlds(t, field.Kind) }

// Without -soak it runs a few days.
func TestSoak(t *testing.T) {
	const hoursEach, longestRefusal = 24, 10 * field.Minute
	for n := range max((*soakHours+hoursEach-1)/hoursEach, 4) {
		t.Run(fmt.Sprint(n), func(t *testing.T) {
			t.Parallel()
			g, story := field.Mix(seeded("soak", n), hoursEach*field.Hour)
			if s := play(t, g, story); s.LockOut > longestRefusal {
				t.Errorf("%s: honest messages were refused for %s", story, span(s.LockOut))
			}
		})
	}
}
