package report

import (
	"math"
	"slices"
)

// Stability is a figure in seconds for an interval of N samples.
type Stability struct {
	N     int
	Value float64
}

// TDEV returns the time deviation (ITU-T G.810) of evenly spaced time errors,
// at intervals of 1, 2, 4 … samples.
func TDEV(x []float64) (out []Stability) {
	for n := 1; 3*n <= len(x); n *= 2 {
		second := func(i int) float64 { return x[i+2*n] - 2*x[i+n] + x[i] }
		window := 0.0
		for i := range n {
			window += second(i)
		}
		sum, count := window*window, len(x)-3*n+1
		for j := 1; j < count; j++ {
			window += second(j+n-1) - second(j-1)
			sum += window * window
		}
		out = append(out, Stability{n, math.Sqrt(sum/(6*float64(count))) / float64(n)})
	}
	return out
}

// MTIE returns the maximum time interval error (ITU-T G.810) at the same intervals.
func MTIE(x []float64) (out []Stability) {
	// high[i] and low[i] are the extremes of x[i..i+n]. Two such windows make one of 2n.
	high, low := slices.Clone(x), slices.Clone(x)
	for n, step := 1, 1; n < len(x); n, step = 2*n, n {
		worst := 0.0
		for i := range len(x) - n {
			high[i] = max(high[i], high[i+step])
			low[i] = min(low[i], low[i+step])
			worst = max(worst, high[i]-low[i])
		}
		out = append(out, Stability{n, worst})
	}
	return out
}

// detrend removes from x the straight line that fits it best over t.
func detrend(t, x []float64) {
	var meanT, meanX, tt, tx float64
	for i := range t {
		meanT = meanT + t[i]/float64(len(t))
		meanX = meanX + x[i]/float64(len(t))
	}
	for i := range t {
		tt = tt + (t[i]-meanT)*(t[i]-meanT)
		tx = tx + (t[i]-meanT)*(x[i]-meanX)
	}
	for i := range t {
		x[i] -= meanX + tx/max(tt, 1e-18)*(t[i]-meanT)
	}
}
