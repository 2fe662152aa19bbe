package clock

import "math"

// noise is what a feed has shown about how late its samples are. A sample waits
// for a time drawn from a mixture of exponential distributions, on top of a
// floor that is blurred by a little Gaussian noise. The weights and the blur are
// learned, so the same model fits an interrupt line and a loaded USB bus.
//
// All times are in seconds.
type noise struct {
	weights [rungs]float64
	first   float64 // mean wait of the first component
	blur    float64 // standard deviation of the floor
	count   float64
	// scale is the typical wait before the first sample. Until many have been seen,
	// the floor cannot be known as sharp.
	scale float64
}

const (
	rungs     = 8
	rungRatio = 3.0 // between the mean waits of neighbouring components

	// strayDensity is the likelihood of a sample that follows no rule, per mean
	// wait of the first component. It is why one early stray moves nothing.
	strayDensity = 1e-6

	weightMemory = 150  // samples
	blurMemory   = 1000 // samples
	leastWeight  = 1e-3 // so that a burst of load is never a surprise
)

func newNoise(first, scale float64) noise {
	n := noise{first: first, blur: first, scale: scale}
	for i := range n.weights {
		n.weights[i] = 1.0 / rungs
	}
	return n
}

// fit is the likelihood of a residual, with its first two derivatives.
type fit struct {
	density, slope, curve float64
	parts                 [rungs]float64
	stray                 float64 // probability that the sample follows no rule
}

func gauss(z float64) float64 { return math.Exp(-z*z/2) / math.Sqrt2 / math.SqrtPi }

func below(z float64) float64 { return math.Erfc(-z/math.Sqrt2) / 2 }

// explain judges a sample that is late by r against a prediction of this variance.
func (n *noise) explain(r, variance float64) (f fit) {
	blur := max(n.blur, 4*n.scale/(n.count+4))
	sigma := math.Sqrt(variance + blur*blur)
	z := r / sigma
	edge := gauss(z) / sigma
	mean := n.first
	for i, w := range n.weights {
		// An exponential convolved with a Gaussian.
		var d float64
		switch s := sigma / mean; {
		case z-s > 6:
			d = math.Exp(s*s/2-r/mean) / mean
		case z-s < -25: // the other form would overflow
			d = edge * s / (s - z)
		default:
			d = math.Exp(s*s/2-r/mean) / mean * below(z-s)
		}
		slope := (edge - d) / mean
		curve := (-z/sigma*edge - slope) / mean
		if sigma > 25*mean { // the differences above have lost their digits
			slope, curve = -z/sigma*d, (z*z-1)/(sigma*sigma)*d
		}
		f.parts[i] = w * d
		f.density = f.density + w*d
		f.slope = f.slope + w*slope
		f.curve = f.curve + w*curve
		mean *= rungRatio
	}
	return f.withStrays(strayDensity / max(n.first, 10*sigma))
}

// explainCut is explain for a reading that was cut down to a multiple of width.
func explainCut(r, variance, width float64) (f fit) {
	const blur = 0.5e-3 // where in the round trip the modem read its clock
	sigma := math.Sqrt(variance + blur*blur)
	a, b := r/sigma, (r-width)/sigma
	f.density = (below(a) - below(b)) / width
	f.slope = (gauss(a) - gauss(b)) / sigma / width
	f.curve = (b*gauss(b) - a*gauss(a)) / (sigma * sigma) / width
	return f.withStrays(1e-3 / width)
}

func (f fit) withStrays(density float64) fit {
	f.density += density
	f.stray = density / f.density
	return f
}

// learn takes one step of online expectation-maximisation for the weights, and
// one up the gradient of the likelihood for the blur.
func (n *noise) learn(f *fit) {
	n.count++
	step, sum := (1-f.stray)/min(n.count+8, weightMemory), 0.0
	for i := range n.weights {
		n.weights[i] = max(n.weights[i]+step*(f.parts[i]/f.density-n.weights[i]), leastWeight)
		sum += n.weights[i]
	}
	for i := range n.weights {
		n.weights[i] /= sum
	}
	gradient := min(n.blur*n.blur*f.curve/f.density+f.stray, 3)
	n.blur = max(n.blur*math.Exp(4*gradient/min(n.count+20, blurMemory)), n.first/4)
}
