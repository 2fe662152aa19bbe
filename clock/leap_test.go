package clock_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

const leapMidnight = "2029-01-01T00:00:00Z"

// leapWorld starts on a table with one more leap, at leapMidnight.
func leapWorld(t *testing.T, step int, start string) *world {
	const from1900 = 2208988800
	var list strings.Builder
	fmt.Fprintln(&list, "#@", date("2030-01-01T00:00:00Z").Time().Unix()+from1900)
	for year := 1972; year <= 2017; year++ {
		for _, month := range []time.Month{time.January, time.July} {
			at := time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)
			fmt.Fprintln(&list, at.Unix()+from1900, convert.BuiltinLeaps().TAIMinusUTC(convert.FromTime(at)))
		}
	}
	fmt.Fprintln(&list, date(leapMidnight).Time().Unix()+from1900, 37+step)
	leaps, err := convert.ParseLeaps(strings.NewReader(list.String()))
	if err != nil {
		t.Fatal(err)
	}
	return worldAt(t, start, clock.Config{Leaps: leaps})
}

func TestLeapSecond(t *testing.T) {
	for _, step := range []int{1, -1} {
		for name, feeds := range map[string][]feed{
			"messages": {honest}, "pulses": {honest, pulses}, "no count": {cell{noLeapField: true}.feed},
			"server": {server(0)}, "whole seconds": {wholeSeconds(0)},
		} {
			t.Run(fmt.Sprint(step, " ", name), func(t *testing.T) {
				w := leapWorld(t, step, "2028-12-31T23:45:00Z")
				w.settle(feeds...)
				w.run(4*minute+50*second, feeds...)
				w.want(w.action.Leap == step && w.snapshot.Leap(w.utc()) == step && w.action.TAIMinusUTC == 37, "the leap armed")
				w.run(20*second, feeds...)
				w.want(w.action.Leap == 0 && w.snapshot.Leap(w.utc()) == 0 && w.action.TAIMinusUTC == 37+step, "the leap done")
				w.run(5*minute, feeds...)
				w.wantStates()
				w.wantWithin(30 * ms)
			})
		}
	}
}

func TestLeapSecondInHoldover(t *testing.T) {
	for _, step := range []int{1, -1} {
		t.Run(fmt.Sprint(step), func(t *testing.T) {
			w := leapWorld(t, step, "2028-12-31T23:45:00Z")
			w.settle(honest)
			w.run(10 * minute)
			w.run(minute, honest)
			w.wantStates(clock.Holdover, clock.Synced)
			w.wantWithin(2 * ms)
		})
	}
}

func TestLeapIsArmedOnlyOnTheLastDay(t *testing.T) {
	w := leapWorld(t, 1, "2028-12-30T23:59:00Z")
	w.run(59*second, honest)
	w.want(w.action.Synced && w.action.Leap == 0, "nothing armed the day before")
	w.run(3*second, honest)
	w.want(w.action.Leap == 1, "the leap armed")
}

func TestStartAroundALeap(t *testing.T) {
	for _, step := range []int{1, -1} {
		for sec := 50; sec < 59; sec++ {
			t.Run(fmt.Sprint(step, " from ", sec), func(t *testing.T) {
				w := leapWorld(t, step, fmt.Sprintf("2028-12-31T23:59:%dZ", sec))
				w.run(minute, honest)
				w.wantRight(ms)
				w.want(len(w.steps) == 1, "one step")
			})
		}
	}
}

func TestCellAppliesTheLeapLate(t *testing.T) {
	for _, step := range []int{1, -1} {
		for _, noField := range []bool{false, true} {
			t.Run(fmt.Sprint(step, " without a count: ", noField), func(t *testing.T) {
				w := leapWorld(t, step, "2028-12-31T23:45:00Z")
				behind := func(w *world) {
					old := convert.UTC(w.tai.Add(-37 * second))
					cell{frozen: old, noLeapField: noField, extraLeap: 18 - w.leaps.GPSMinusUTC(w.utc())}.feed(w)
				}
				w.settle(behind)
				w.run(80*minute, behind)
				w.want(w.bound < 5*ms, "the usual bound")
				w.run(minute, cell{noLeapField: noField}.feed)
				w.wantStates()
				w.wantWithin(ms)
			})
		}
	}
}

func TestLeapCountThatContradictsTheTable(t *testing.T) {
	// Either GPS time is right and UTC is a second behind, or only the count is wrong.
	for name, c := range map[string]cell{"UTC wrong": {extraLeap: 1, wrong: -second}, "UTC right": {extraLeap: 1}} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.settle(c.feed)
			w.want(w.bound > second && (w.off-c.wrong).Abs() < ms, "UTC as broadcast, with a second of ambiguity")
			w.run(hour)
			w.wantStates(clock.Holdover)
			w.run(minute, honest)
			w.wantRight(ms)
			w.want(w.bound < 10*ms, "the ambiguity settled by a cell with the right count")
		})
		t.Run(name+" after a good cell", func(t *testing.T) {
			w := newWorld(t)
			w.settle(honest)
			w.run(10*minute, c.feed)
			w.run(minute, honest)
			w.wantWithin(ms)
			w.want(w.bound < 10*ms, "the usual bound")
		})
		t.Run(name+" with pulses", func(t *testing.T) {
			w := newWorld(t)
			w.settle(c.feed, pulses)
			w.want(w.bound > second, "a second of ambiguity")
			w.run(minute, honest, pulses)
			w.wantRight(20 * us)
		})
	}
}

func TestAmbiguityIsSettledOnlyByTheOtherReading(t *testing.T) {
	for name, c := range map[string]struct {
		extra int
		wrong time.Duration
	}{"a part of it": {1, 250 * ms}, "the other way": {1, -second}, "no count at all": {-18, 18 * second}} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			home := cell{extraLeap: c.extra}.feed
			w.settle(home)
			w.run(2*minute, cell{name: "liar", wrong: c.wrong}.feed)
			w.run(minute, home)
			w.wantStates(clock.Holdover, clock.Synced)
			w.wantWithin(2 * ms)
		})
	}
}

func TestWrongCountOutlastsMessagesWithoutOne(t *testing.T) {
	counted := cell{extraLeap: 1, wrong: -second}
	silent := cell{noLeapField: true, wrong: -second}
	other, next := silent, silent
	other.source, next.name = "second", "next"
	for name, feeds := range map[string][]feed{
		"in turns":             {sometimes(0.2, counted.feed, silent.feed)},
		"by another source":    {counted.feed, other.feed},
		"on the next cell too": {next.feed},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.run(minute, counted.feed)
			w.run(10*minute, feeds...)
			w.want(w.snapshot.State == clock.Synced && w.bound > second, "a second of ambiguity")
		})
	}
	t.Run("UTC from GPS, when the count comes late", func(t *testing.T) {
		w := worldAt(t, "2027-03-09T10:00:00Z", clock.Config{UTCFromGPS: true})
		w.fooled = true
		w.run(10*second, silent.feed)
		w.fooled = false
		w.run(second, counted.feed)
		w.run(10*minute, sometimes(0.2, counted.feed, silent.feed))
		w.wantRight(ms)
		w.want(w.bound < 5*ms, "no ambiguity")
	})
}

func TestUTCFromGPS(t *testing.T) {
	w := worldAt(t, "2027-03-09T10:00:00Z", clock.Config{UTCFromGPS: true})
	w.settle(cell{extraLeap: 1, wrong: -second}.feed)
	w.wantRight(ms)
	w.want(w.bound < 5*ms && w.snapshot.Kind == source.KindSIB9, "no ambiguity")
}

func TestRollovers(t *testing.T) {
	for name, start := range map[string]string{"NTP era": "2036-02-07T06:16:00Z", "32-bit seconds": "2038-01-19T03:02:00Z"} {
		t.Run(name, func(t *testing.T) {
			w := worldAt(t, start, clock.Config{})
			w.settle(honest, pulses, server(0))
			w.run(5*minute, honest, pulses, server(0))
			w.wantStates()
			w.wantWithin(10 * us)
		})
	}
}
