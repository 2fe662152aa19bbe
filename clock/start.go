package clock

import (
	"math"
	"slices"
	"time"
)

const (
	// A straight line needs this many samples, and fits a crystal for this long.
	leastForLine = 5
	longestLine  = 4 * time.Minute
)

// young reports whether every sample so far is at hand and fits a straight line.
func (e *estimator) young() bool {
	return e.count == e.seen && e.count <= recentSamples &&
		(e.at.Sub(e.origin.at) <= longestLine || e.count <= 2*leastForLine)
}

// reseed starts the filters again from a robust line through all the samples.
// Left to themselves they would seize on the first few that happen to line up,
// and be sure of a wrong frequency for minutes.
func (e *estimator) reseed() {
	points := e.recent[:e.count]
	var slopes []float64
	var meanAge float64
	for i, p := range points {
		meanAge += e.at.Sub(p.at).Seconds() / float64(len(points))
		for _, q := range points[:i] {
			if d := p.at.Sub(q.at); d > 0 {
				slopes = append(slopes, (e.offset(p)-e.offset(q))/d.Seconds())
			}
		}
	}
	if len(slopes) == 0 {
		return
	}
	slices.Sort(slopes)
	slope := slopes[len(slopes)/2]

	// carried returns the offsets as they would be now, least delayed first.
	carried := func(slope float64) (offsets []float64) {
		for _, p := range points {
			offsets = append(offsets, e.offset(p)+slope*e.at.Sub(p.at).Seconds())
		}
		slices.Sort(offsets)
		slices.Reverse(offsets)
		return offsets
	}
	n, offsets := len(points), carried(slope)
	e.noise.scale = offsets[1] - offsets[n*3/4] + e.noise.startScale*leastForLine*leastForLine/float64(n*n)
	// By the middle half of the instants, since a median gains nothing from a lone one.
	leverage := float64(n) / 3 * math.Pow(max(points[n*3/4].at.Sub(points[n/4].at).Seconds(), 1e-3), 2)
	bend := crystalSlope / 1e6 * meanAge / 2 // a line gives the frequency of its middle
	variance := 2*e.noise.scale*e.noise.scale/leverage + bend*bend

	// A saved frequency counts, unless the samples rule it out.
	rate, prior := float64(e.known.rate)/1e6, math.Pow(float64(e.known.sigma)/1e6, 2)
	prior = max(prior, (slope-rate)*(slope-rate)/4-variance)
	gain := prior / (prior + variance)
	rate = min(max(rate+gain*(slope-rate), -float64(crystalRange)/1e6), float64(crystalRange)/1e6)
	rateSigma := math.Sqrt(gain * variance)

	// The second least delayed, since the least may be a stray.
	e.filters = newBank(carried(rate)[1], 2*e.noise.scale/float64(n)+rateSigma*meanAge, rate, rateSigma)
}
