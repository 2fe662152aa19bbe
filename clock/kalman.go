package clock

import "math"

// kalman follows offset, frequency and drift, in seconds, for one guess at how
// restless the oscillator is.
type kalman struct {
	x     [3]float64
	p     [3][3]float64
	score float64 // recent log-likelihood, relative to the best of the bank
}

// bank runs a filter for each of several oscillators, from a compensated one to
// a crystal in a draught, and believes those that predict the samples best.
type bank [6]kalman

const (
	calmestWalk = 1e-19 // variance that the frequency gains per second
	bankRatio   = 12.0  // between neighbouring filters
	// Drift is temperature on the move. It does not last: it fades in driftLife
	// seconds, and matches the random walk's effect after driftOnset.
	driftLife  = 500.0
	driftOnset = 25.0

	scoreMemory = 2000 // samples
	worstScore  = -16  // so that any filter can win again within a few samples
)

func newBank(offset, offsetSigma, frequency, frequencySigma float64) (b bank) {
	for i := range b {
		b[i] = kalman{x: [3]float64{offset, frequency}, score: -float64(i)}
		b[i].p[0][0] = offsetSigma * offsetSigma
		b[i].p[1][1] = frequencySigma * frequencySigma
		b[i].p[2][2] = calmestWalk * math.Pow(bankRatio, float64(i)) / (driftOnset * driftOnset) * driftLife / 2
	}
	return b
}

func (b *bank) predict(dt float64) {
	// Steps that are short against driftLife keep the polynomial terms right.
	steps := min(math.Ceil(dt/(driftLife/10)), 100)
	for range int(steps) {
		walk, fade := calmestWalk, math.Exp(-dt/steps/driftLife)
		for i := range b {
			b[i].predict(dt/steps, fade, walk, walk/(driftOnset*driftOnset))
			walk *= bankRatio
		}
	}
}

func (k *kalman) predict(t, fade, walk, jerk float64) {
	advance := func(v [3]float64) [3]float64 {
		return [3]float64{v[0] + t*(v[1]+t/2*v[2]), v[1] + t*v[2], fade * v[2]}
	}
	k.x = advance(k.x)
	a := advance(k.p[0])
	b := advance(k.p[1])
	c := advance(k.p[2])
	t2, t3 := t*t, t*t*t
	added := [3][3]float64{
		{walk*t3/3 + jerk*t3*t2/20, walk*t2/2 + jerk*t2*t2/8, jerk * t3 / 6},
		{walk*t2/2 + jerk*t2*t2/8, walk*t + jerk*t3/3, jerk * t2 / 2},
		{jerk * t3 / 6, jerk * t2 / 2, jerk * t},
	}
	for i := range k.p {
		k.p[i] = advance([3]float64{a[i], b[i], c[i]})
		for j := range k.p[i] {
			k.p[i][j] += added[i][j]
		}
	}
}

// correct moves the state to the mean and variance that the sample leaves. With
// a Gaussian fit this is the usual Kalman update. With ours, a sample near the
// floor counts for much and a late one for almost nothing.
func (k *kalman) correct(f *fit) {
	gain, column := f.slope/f.density, k.p[0]
	shrink := min(max(gain*gain-f.curve/f.density, -1/column[0]), 0.999/column[0])
	for i := range k.x {
		k.x[i] += column[i] * gain
		for j := range k.p[i] {
			k.p[i][j] -= column[i] * column[j] * shrink
		}
	}
	k.x[1] = physical(k.x[1])
	k.score = k.score*(1-1.0/scoreMemory) + math.Log(f.density)
}

// update gives every filter a measured offset, and returns how the one that led
// until now explained it.
func (b *bank) update(offset float64, explain func(late, variance float64) fit) (leader fit) {
	best, top := math.Inf(-1), math.Inf(-1)
	for i := range b {
		k := &b[i]
		f := explain(k.x[0]-offset, k.p[0][0])
		if k.score > best {
			best, leader = k.score, f
		}
		k.correct(&f)
		top = max(top, k.score)
	}
	var winner *kalman
	for i := len(b) - 1; i >= 0; i-- {
		k := &b[i]
		k.score -= top
		if k.score == 0 {
			winner = k
		} else if k.score < worstScore && winner != nil {
			// A calm filter that was left behind would take hours to catch up alone.
			k.x, k.p = winner.x, winner.p
		}
		k.score = max(k.score, worstScore)
	}
	return leader
}

// loosen lets the offset move by about this much at the next sample.
func (b *bank) loosen(by float64) {
	for i := range b {
		b[i].p[0][0] += by * by
	}
}

// physical limits a frequency error, as a fraction, to what a crystal can have.
func physical(frequency float64) float64 {
	const most = float64(crystalRange) / 1e6
	return min(max(frequency, -most), most)
}

// blend returns the mean and standard deviation of offset and frequency.
func (b *bank) blend() (mean, sigma [2]float64) {
	var weights [len(b)]float64
	sum := 0.0
	for i := range b {
		weights[i] = math.Exp(b[i].score)
		sum += weights[i]
	}
	for j := range mean {
		for i := range b {
			mean[j] += weights[i] / sum * b[i].x[j]
		}
		for i := range b {
			d := b[i].x[j] - mean[j]
			sigma[j] += weights[i] / sum * (b[i].p[j][j] + d*d)
		}
		sigma[j] = math.Sqrt(sigma[j])
	}
	return mean, sigma
}
