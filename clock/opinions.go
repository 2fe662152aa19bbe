package clock

import (
	"math"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/convert"
)

// This file has the arithmetic on sets of opinions.

// where returns those that pass. It returns the set itself if all do, which is the usual case.
func (all opinions) where(passes func(*opinion) bool) opinions {
	for i, o := range all {
		if passes(o) {
			continue
		}
		passed := all[:i:i]
		for _, o := range all[i+1:] {
			if passes(o) {
				passed = append(passed, o)
			}
		}
		return passed
	}
	return all
}

func (all opinions) overlapping(v interval) opinions {
	return all.where(func(o *opinion) bool { return o.overlaps(v) })
}

// best returns those with the highest score.
func (all opinions) best(score func(*opinion) int64) opinions {
	var top int64
	for _, o := range all {
		top = max(top, score(o))
	}
	return all.where(func(o *opinion) bool { return score(o) == top })
}

// sources counts each source once, however many ways it has of delivering a time.
func (all opinions) sources() int { return all.count(func(*opinion) bool { return true }) }

func isLive(o *opinion) bool { return o.live }

// votes counts the live sources, up to the quorum. Those in holdover have one vote between them.
func (all opinions) votes() int {
	return min(max(all.count(isLive), 1), quorum)
}

func (all opinions) count(passes func(*opinion) bool) (sources int) {
	for i, o := range all {
		if passes(o) && !slices.ContainsFunc(all[:i], func(before *opinion) bool { return before.source == o.source && passes(before) }) {
			sources++
		}
	}
	return sources
}

func (all opinions) furthestFrom(o *opinion) (distance time.Duration) {
	for _, other := range all {
		distance = max(distance, other.best.Sub(o.best).Abs())
	}
	return distance
}

// covered returns the hull of the points that at least so many sources hold.
func (all opinions) covered(least int) (hull interval, found bool) {
	for _, o := range all {
		for _, end := range [...]convert.TAI{o.earliest(), o.latest()} {
			if found && hull.holds(end) || all.count(func(o *opinion) bool { return o.holds(end) }) < least {
				continue
			}
			if !found {
				hull, found = interval{best: end}, true
			}
			hull = hull.hull(interval{best: end})
		}
	}
	return hull, found
}

// median returns the middle estimate and the middle rate.
func (all opinions) median() (convert.TAI, PPM) {
	return middle(all, func(o *opinion) convert.TAI { return o.best }), middle(all, func(o *opinion) PPM { return o.rate })
}

func middle[T convert.TAI | PPM](all opinions, of func(*opinion) T) T {
	values := make([]T, 0, 8)
	for _, o := range all {
		values = append(values, of(o))
	}
	slices.Sort(values)
	lower, upper := values[(len(values)-1)/2], values[len(values)/2]
	return lower + (upper-lower)/2
}

// mean returns the average estimate and rate. Each counts by the inverse square of its width.
// The sums are taken relative to an interval nearby, since a float64 cannot hold a TAI.
func (all opinions) mean(near interval) (convert.TAI, PPM) {
	var total, ahead, faster float64
	for _, o := range all {
		share := 1 / math.Pow(float64(max(o.width(), 1)), 2)
		total += share
		ahead += share * float64(o.best.Sub(near.best))
		faster += share * float64(o.rate-near.rate)
	}
	return near.best.Add(time.Duration(math.Round(ahead / total))), near.rate + PPM(faster/total)
}
