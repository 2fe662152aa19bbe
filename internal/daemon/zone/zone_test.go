package zone

import (
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

func TestEveryOffsetLoads(t *testing.T) {
	for quarters := -63; quarters <= 64; quarters++ {
		z := Zone{15 * quarters, quarters%2 == 0}
		location, err := time.LoadLocationFromTZData("", z.TZif())
		if err != nil {
			t.Fatal(err)
		}
		at := time.Date(2040, 1, 1, 0, 0, 0, 0, location)
		if name, offset := at.Zone(); offset != 900*quarters || name != z.String() || at.IsDST() != z.DST {
			t.Errorf("%+v reads as %s, %d s", z, name, offset)
		}
	}
}

func TestPOSIXCountsWestwards(t *testing.T) {
	for minutes, want := range map[int]string{120: "<+02>-2:00\n", 345: "<+0545>-5:45\n", -210: "<-0330>3:30\n", -30: "<-0030>0:30\n", -600: "<-10>10:00\n"} {
		if got := string(Zone{Minutes: minutes}.POSIX()); got != want {
			t.Errorf("%d: %q", minutes, got)
		}
	}
}

func TestAZoneMustLast(t *testing.T) {
	var f Follower
	for i, step := range []struct {
		minutes int
		stable  bool
	}{{60, false}, {60, false}, {120, false}, {60, false}, {60, false}, {60, true}, {0, false}} {
		broadcast := convert.Time{OffsetMinutes: convert.Some(step.minutes)}
		if z, stable := f.Stable(broadcast, source.Raw(i)*source.Raw(time.Minute), 2*time.Minute); stable != step.stable || z.Minutes != step.minutes {
			t.Errorf("step %d: %v, %v", i, z, stable)
		}
	}
}
