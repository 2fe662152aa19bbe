package clock

import (
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// crystalRange is the largest frequency error that an oscillator may have.
	crystalRange PPM = 500
	// sigmas turns a standard deviation into its share of the bound.
	sigmas = 5
	// The least of n exponential waits is above rarity/n of their mean about once
	// in a million times.
	rarity = 14
	// recentSamples is how many samples the bound is checked against.
	recentSamples = 32
)

// point is a sample on the TAI scale.
type point struct {
	at                 source.Raw
	tai                convert.TAI
	early, late, width time.Duration
	pulse              bool
}

// allowance is the error that filtering cannot remove.
func (p point) allowance() time.Duration { return max(p.early, p.late) }

// lateness returns by how much p is behind a line.
func (p point) lateness(l line) time.Duration { return l.time(p.at).Sub(p.tai) }

// estimator follows one stream of samples. It holds no pointers, so a copy is a
// state to go back to.
type estimator struct {
	line
	origin  point // the filters work in seconds from here
	filters bank
	noise   noise

	offsetSigma time.Duration
	rateSigma   PPM
	allowance   time.Duration

	recent [recentSamples]point
	known  prior
	seen   int           // samples since the start; it stops where that no longer matters
	count  int           // samples since the start or the last gap
	spread time.Duration // how far off the first estimate may have been
	strays float64       // fading count of samples that the model cannot explain
}

// prior is what is known about the frequency before any sample.
type prior struct{ rate, sigma PPM }

// newEstimator starts from a confirmed sample and its neighbours' verdict.
func newEstimator(p point, c confirmation, known prior, wander PPM) estimator {
	first := 15e-6 // a message crosses a bus and a scheduler
	if p.pulse {
		first = 0.4e-6 // a pulse only waits for an interrupt
	}
	offset, sigma := c.median.Seconds(), c.spread.Seconds()+30*first
	if p.width > 0 {
		offset, sigma = p.width.Seconds()/2, p.width.Seconds()
	}
	e := estimator{
		line:    line{at: p.at},
		origin:  p,
		filters: newBank(offset, sigma, float64(known.rate)/1e6, float64(known.sigma)/1e6),
		noise:   newNoise(first, c.spread.Seconds()+10*first),
		known:   known,
		spread:  c.spread + p.tolerance(),
	}
	e.take(p, wander)
	return e
}

// add takes the next sample. After a gap, older samples no longer vouch for it.
func (e *estimator) add(p point, afterGap bool, wander PPM) {
	if afterGap && (!e.young() || e.count == recentSamples) {
		e.count, e.spread = 0, p.tolerance()
	}
	before := e.line
	e.take(p, wander)
	e.inherit(before)
}

// inherit takes an earlier bound, grown and widened by the move, if that is tighter.
func (e *estimator) inherit(before line) {
	e.bound = min(e.bound, max(e.allowance, before.boundAt(e.at)+e.tai.Sub(before.time(e.at)).Abs()))
}

// shift moves the estimate and all that it rests on.
func (e *estimator) shift(by time.Duration) {
	e.tai, e.origin.tai, e.bound = e.tai.Add(by), e.origin.tai.Add(by), e.bound+by.Abs()
	for i := range e.recent {
		e.recent[i].tai = e.recent[i].tai.Add(by)
	}
}

// offset returns what p measures, in the filters' terms.
func (e *estimator) offset(p point) float64 {
	return (p.tai.Sub(e.origin.tai) - p.at.Sub(e.origin.at)).Seconds()
}

func (e *estimator) take(p point, wander PPM) {
	e.filters.predict(p.at.Sub(e.at).Seconds())
	e.at = p.at
	elapsed := p.at.Sub(e.origin.at)
	e.recent[e.count%recentSamples] = p
	e.seen = min(e.seen+1, 2*recentSamples)
	if e.count++; e.count == 1<<20 { // stay within an int, at the same place in the ring
		e.count /= 2
	}

	explain := e.noise.explain
	if p.width > 0 {
		explain = func(late, variance float64) fit { return explainCut(late, variance, p.width.Seconds()) }
	}
	f := e.filters.update(e.offset(p), explain)
	if p.width == 0 {
		e.noise.learn(&f)
		if e.count >= leastForLine && e.young() {
			e.reseed()
		}
	}
	mean, sigma := e.filters.blend()
	e.tai, e.rate = e.origin.tai.Add(elapsed+seconds(mean[0])), PPM(mean[1]*1e6)
	e.offsetSigma, e.rateSigma = seconds(sigma[0]), PPM(sigma[1]*1e6)
	e.check(wander)

	// One stray is ignored. Several in a short time are a new level.
	if e.strays = 0.9*e.strays + f.stray; e.strays > 2.5 {
		e.strays = 0
		e.filters.loosen(p.lateness(e.line).Seconds() + p.width.Seconds())
	}
}

// humble keeps the frequency from passing for better than the scatter of the
// samples over the time that they span, whatever the filters make of them.
func (e *estimator) humble(scatter time.Duration) {
	age := max(e.at.Sub(e.origin.at), time.Second)
	least := min(PPM(1e6*scatter.Seconds()/2/age.Seconds()), e.known.sigma)
	if e.rateSigma = max(e.rateSigma, least); age < longestLine || e.seen < 2*recentSamples {
		e.filters.doubt(float64(least) / 2e6)
	}
}

// check sets the bound. It does not rest on the noise model being right: it is
// the distance from the estimate to the far end of what the samples allow.
func (e *estimator) check(wander PPM) {
	points := e.recent[:min(e.count, recentSamples)]
	var buffer [recentSamples]time.Duration
	late := buffer[:0]
	var total time.Duration
	e.allowance = 0
	for _, p := range points {
		r := p.lateness(e.line)
		late, total = append(late, r), total+r.Abs()
		e.allowance = max(e.allowance, p.allowance())
	}
	n, least := time.Duration(len(points)), slices.Min(late)
	if points[0].width == 0 {
		if n >= recentSamples/2 { // one long wait says nothing about the rest
			e.humble((total - max(slices.Max(late), 0)) / (n - 1))
		} else {
			e.humble(total / n)
		}
	}
	e.growth = wander + min(sigmas*e.rateSigma, crystalRange)

	if points[0].width > 0 { // intersect the intervals, each widened by its age
		ahead, behind := time.Duration(1<<62), time.Duration(1<<62)
		for i, p := range points {
			slip := e.growth.of(e.at.Sub(p.at))
			ahead, behind = min(ahead, late[i]+slip), min(behind, p.width-late[i]+slip)
		}
		e.bound = e.allowance + max(ahead.Abs(), behind.Abs())
		return
	}
	// The least delayed sample may still have waited, the more so the fewer there are.
	youth := minAgreeing / float64(e.count+minAgreeing-1)
	waited := rarity*total/(n*max(n, 4)) + seconds(e.spread.Seconds()*youth*youth)
	slip := (sigmas * e.rateSigma).of(e.at.Sub(points[slices.Index(late, least)].at))
	e.bound = e.allowance + least.Abs() + waited + slip + sigmas*e.offsetSigma

	// Load smears samples out. A cloud that keeps its sharp edge, but away from the
	// estimate, is a new level.
	if n == recentSamples && least > sigmas*(e.offsetSigma+seconds(e.noise.first)) {
		if slices.Sort(late); late[recentSamples/2] < least*3/2 {
			e.filters.loosen(least.Seconds())
		}
	}
}
