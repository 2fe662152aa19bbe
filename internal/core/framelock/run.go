package framelock

import (
	"math"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/internal/core/modemlog"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

// A frame is stamped late by an unknown wait, and never early. So each sighting gives a
// lower limit on the count, and the least delayed of many gives the count itself.

const (
	// A run is steady once this many sightings, over this long, have kept pace with the raw clock.
	steadyCount = 4
	steadySpan  = 2 * time.Second
	// strayCount takes its place for a run that could be the late frames of a steady one.
	strayCount = 10
	// These limit the sightings that place a count.
	maxSightings   = 32
	oldestSighting = 5 * time.Minute
	// usualWait is how late a sighting may be and still belong to its run. Later ones are
	// strays, unless they keep coming: then the cell's frames have jumped.
	usualWait = 20 * time.Millisecond
	// mostBlur is how far the least delay may move within a run. In real logs it differs by
	// some milliseconds between kinds of message.
	mostBlur = 6 * time.Millisecond
	// firstWait is how long a sighting commonly waits, for when there are too few to measure that.
	firstWait = 12 * time.Millisecond
)

// lead is a cell's count less the raw clock at one instant. It lies between best−below and best+above.
type lead struct {
	at                 source.Raw
	best, below, above time.Duration
}

func (l lead) low() time.Duration { return l.best - l.below }

func (l lead) high() time.Duration { return l.best + l.above }

func between(at source.Raw, low, best, high time.Duration) lead {
	best = min(max(best, low), high)
	return lead{at, best, best - low, high - best}
}

// run is an unbroken count of one cell's frames.
type run struct {
	number    int
	cell      string
	sightings []lead // oldest first
	lead      lead   // at the last of them
	// moved is how far the least delay is from where it began, and blur the furthest that it has been.
	moved, blur    time.Duration
	steady, broken bool
	needed         int    // sightings, to be steady
	marks          []lead // earlier leads, for the crystal's frequency
	ppb            float64
}

func newRun(number int, cell string, first lead) *run {
	r := &run{number: number, cell: cell, sightings: []lead{first}, lead: first, needed: steadyCount}
	r.lead.above += modemlog.LongestWait
	return r
}

// unwrap adds to a sighting the whole cycles that bring it nearest to the expected lead.
func unwrap(s, expected lead) lead {
	s.best = expected.best + rrc.Nearest(s.best-expected.best)
	return s
}

func (r *run) fits(s lead, c *crystal) bool {
	expected := c.carry(r.lead, s.at)
	s = unwrap(s, expected)
	return s.low() <= expected.high()+mostBlur && s.high() >= expected.low()-usualWait
}

// mayOwn reports whether a sighting could be one of the run's that waited for long.
func (r *run) mayOwn(s lead, c *crystal) bool {
	expected := c.carry(r.lead, s.at)
	waited := expected.best - unwrap(s, expected).best
	return r.steady && !r.broken && 0 < waited && waited < modemlog.LongestWait
}

// add takes a sighting that fits. It fails, and breaks the run, if the latest sightings together do not.
func (r *run) add(s lead, c *crystal) bool {
	expected := c.carry(r.lead, s.at)
	r.sightings = slices.DeleteFunc(r.sightings, func(old lead) bool { return s.at.Sub(old.at) > oldestSighting })
	r.sightings = append(r.sightings[max(len(r.sightings)+1-maxSightings, 0):], unwrap(s, expected))
	placed := r.place(c)
	low, high := max(placed.low(), expected.low()), min(placed.high(), expected.high())
	switch moved := r.moved + placed.best - expected.best; {
	case low <= high:
		r.lead = between(s.at, low, placed.best, high)
	case moved.Abs() <= mostBlur:
		r.moved, r.blur = moved, max(r.blur, moved.Abs())
		r.lead = placed
	default:
		r.broken = true
		return false
	}
	r.steady = r.steady || len(r.sightings) >= r.needed && s.at.Sub(r.sightings[0].at) >= steadySpan
	return true
}

// place returns what the sightings alone say. More of them make it surer that one has escaped
// the queue, but are older, so it takes the number that gives the tightest upper limit.
func (r *run) place(c *crystal) (placed lead) {
	newest := r.sightings[len(r.sightings)-1]
	carried := make([]lead, 0, maxSightings)
	for _, s := range r.sightings {
		carried = append(carried, c.carry(s, newest.at))
	}
	limited := false // by more than the longest wait
	factor := rarity(len(carried))
	best, low, high := newest.best, newest.low(), newest.high()
	for i, s := range slices.Backward(carried) {
		best, low, high = max(best, s.best), max(low, s.low()), max(high, s.high())
		n := time.Duration(len(carried) - i)
		// A few sightings may wait alike by chance, which the earlier ones show.
		mean := max(meanWait(carried[i:]), meanWait(carried[:i]))
		wait := min(time.Duration(factor*float64(mean))/n+firstWait/n+modemlog.LongestWait/(n*n*n), modemlog.LongestWait)
		if !limited || high+wait < placed.high() {
			placed, limited = between(newest.at, low, best, high+wait), wait < modemlog.LongestWait
		}
	}
	return placed
}

// rarity returns k such that the least of n exponential waits is above k/n of their mean once
// in a million times, if that mean was measured on so many sightings. It falls towards 14.
func rarity(sightings int) float64 {
	freedom := float64(max(sightings-1, 1))
	return freedom * (math.Pow(1e6, 1/freedom) - 1)
}

// meanWait returns how much later than the least delayed of them some sightings were on average.
func meanWait(sightings []lead) time.Duration {
	if len(sightings) == 0 {
		return 0
	}
	var most, total time.Duration // of the leads, less the first
	for _, s := range sightings {
		ahead := s.best - sightings[0].best
		most, total = max(most, ahead), total+ahead
	}
	return most - total/time.Duration(len(sightings))
}
