package clock

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// Config sets a Tracker's limits. A zero field takes its default.
type Config struct {
	Leaps *convert.LeapTable
	// HoldoverLimit is the error bound at which holdover ends. The default
	// also lets it last an hour, however fast the bound grows.
	HoldoverLimit time.Duration
	// Wander is how far the oscillator may stray from its learned frequency.
	Wander PPM
	// ResyncAfter is the least time for which a disagreement must last to win.
	ResyncAfter time.Duration
	// UTCFromGPS takes UTC from a cell's GPS time and Leaps, not as broadcast.
	UTCFromGPS bool
}

// The defaults of Config.
const (
	DefaultHoldoverLimit     = time.Second
	DefaultWander        PPM = 15
	DefaultResyncAfter       = time.Hour
)

const maxStreams = 64

// stream is one way in which one source delivers time.
type stream struct {
	sample    source.Sample // the latest
	usedCell  string        // of the latest that was used
	newsAt    source.Raw    // when the named time last changed
	verdict   Verdict
	track     *track
	candidate candidate
	edges     edges
	trips     []time.Duration // halves of a server's latest round trips
}

func (s *stream) name() string { return cmp.Or(s.sample.Source, string(s.sample.Kind)) }

// rank orders kinds of time for when they contradict each other.
type rank int

const (
	rankPulse rank = iota // names no second, so it has no say
	rankNITZ
	rankBroadcast
	rankWitness
)

func (s *stream) rank() rank {
	switch s.sample.Kind {
	case source.KindPulse:
		return rankPulse
	case source.KindNITZ:
		return rankNITZ
	case source.KindNTP:
		return rankWitness
	}
	return rankBroadcast
}

// Tracker judges samples and keeps the estimate.
type Tracker struct {
	cfg     Config
	streams []*stream
	chosen  *stream
	known   prior

	leastHoldover      time.Duration
	earliest, lastGood convert.UTC
	// miscounts has the cells whose leap second count is not the table's. counted
	// says that a count has gone into the present time.
	miscounts map[string]int
	counted   bool
	// since is when the present idea of the time was first confirmed.
	since source.Raw
	// lapsed is the stream whose holdover ended last. Its time is too vague to
	// serve, but still shows up a cell that is far out.
	lapsed *stream
	// news is the cause for the next change of state, if it is not the usual one.
	news     string
	snapshot Snapshot
}

// NewTracker returns a Tracker that is unsynced.
func NewTracker(cfg Config) *Tracker {
	t := &Tracker{known: prior{sigma: crystalRange / sigmas}, miscounts: map[string]int{}}
	t.snapshot = Snapshot{State: Unsynced, Cause: "no time yet"}
	t.Configure(cfg)
	return t
}

// Configure changes the limits and keeps the estimate.
func (t *Tracker) Configure(cfg Config) {
	if t.leastHoldover = 0; cfg.HoldoverLimit == 0 {
		t.leastHoldover = time.Hour
	}
	cfg.HoldoverLimit = cmp.Or(cfg.HoldoverLimit, DefaultHoldoverLimit)
	cfg.Wander = cmp.Or(cfg.Wander, DefaultWander)
	cfg.ResyncAfter = cmp.Or(cfg.ResyncAfter, DefaultResyncAfter)
	if cfg.Leaps == nil {
		cfg.Leaps = convert.BuiltinLeaps()
	}
	t.cfg = cfg
}

// Restore takes what an earlier run knew. It is ignored once there is a time.
func (t *Tracker) Restore(m source.Memory) {
	if t.tightest(0, nil) != nil {
		return
	}
	t.earliest, t.lastGood = m.Earliest, m.LastGood
	if m.FrequencyPPM == nil || !(max(*m.FrequencyPPM, -*m.FrequencyPPM) <= float64(crystalRange)) {
		return
	}
	t.known = prior{inverse(PPM(*m.FrequencyPPM)), crystalSwing}
	r := m.Resume
	if r == nil || r.Bound <= 0 || r.Bound > time.Hour {
		return
	}
	kind := r.Kind
	if kind == source.KindPulse || kind == source.KindNTP {
		kind = source.KindSIB9 // of equal rank with a cell, which may then outlast it
	}
	if s := t.stream(source.Sample{At: r.At, Source: "saved state", Kind: kind}); s != nil {
		l := line{r.At, t.cfg.Leaps.TAI(r.UTC), t.known.rate, r.Bound, t.cfg.Wander + crystalSwing}
		s.track, t.since = newTrack(estimator{line: l, rateSigma: crystalSwing}, 0), r.At
		s.track.lost = true
		t.news = "carrying on from before the daemon died"
	}
}

// Forget drops the time but keeps the frequency, so that the next confirmed
// samples are believed. With floor, it also drops the last good date.
func (t *Tracker) Forget(cause string, floor bool) {
	for _, s := range t.streams {
		if s.track != nil {
			l := s.track.estimate()
			t.lastGood = max(t.lastGood, t.cfg.Leaps.UTC(l.tai.Add(-l.bound)))
		}
		s.track = nil
		s.candidate.reset()
	}
	if t.news, t.lapsed = cause, nil; floor {
		t.lastGood = 0
	}
}

// Lose says that a source has stopped for now, which spares the wait for silence.
func (t *Tracker) Lose(from, cause string) {
	for _, s := range t.streams {
		if s.sample.Source == from && s.track != nil && !s.track.lost {
			s.track.lost, s.verdict = true, Verdict(cause)
		}
	}
}

// Recalibrate says that a source's samples now read later by shift.
func (t *Tracker) Recalibrate(from string, shift time.Duration) {
	for _, s := range t.streams {
		if k := s.track; s.sample.Source == from && k != nil {
			k.shift(shift)
			k.old.shift(shift)
			k.next.shift(shift)
			k.home.shift(shift)
			k.bias = 0
		}
	}
}

func (t *Tracker) stream(sample source.Sample) *stream {
	for _, s := range t.streams {
		if s.sample.Source == sample.Source && s.sample.Kind == sample.Kind && s.sample.Method == sample.Method {
			return s
		}
	}
	if len(t.streams) == maxStreams {
		i := slices.IndexFunc(t.streams, func(s *stream) bool { return s.track == nil })
		if i < 0 {
			return nil
		}
		t.streams = slices.Delete(t.streams, i, i+1)
	}
	sample.Named = 0
	t.streams = append(t.streams, &stream{sample: sample})
	return t.streams[len(t.streams)-1]
}

// limit returns the bound at which a track's holdover ends. A source that is
// coarse by nature gets the limit on top of its own error.
func (t *Tracker) limit(k *track) time.Duration {
	limit, own := t.cfg.HoldoverLimit, k.bound+k.doubt.Abs()
	if 2*own > limit {
		limit += own
	}
	return max(limit, own+k.growth.of(t.leastHoldover))
}

func (t *Tracker) expire(now source.Raw) {
	for _, s := range t.streams {
		k := s.track
		if k == nil {
			continue
		}
		bound := k.estimate().boundAt(now)
		if bound > t.limit(k) {
			if s.rank() != rankPulse {
				t.lapsed = &stream{sample: s.sample, track: k}
			}
			s.track = nil
		} else if s.rank() == rankPulse && !k.fresh(now) {
			if other := t.tightest(now, s); other != nil && other.track.estimate().boundAt(now) < bound {
				s.track = nil
			}
		}
	}
}

// tightest returns the stream with the smallest bound, leaving one out.
func (t *Tracker) tightest(now source.Raw, except *stream) (best *stream) {
	for _, s := range t.streams {
		if s.track != nil && s != except &&
			(best == nil || s.track.estimate().boundAt(now) < best.track.estimate().boundAt(now)) {
			best = s
		}
	}
	return best
}

// cost ranks streams by their bounds. A live one goes before a silent one and a
// cell before a server, unless the other is much better; the one in use has an
// edge, so that near equals do not take turns.
func (t *Tracker) cost(s *stream, now source.Raw) time.Duration {
	cost := s.track.estimate().boundAt(now)
	if s == t.chosen {
		cost -= cost / 5
	}
	if !s.track.fresh(now) {
		cost += 4 * levelLimit
	}
	if s.rank() == rankWitness {
		cost += 2 * levelLimit
	}
	return cost
}

// Snapshot returns what is known at now, which must not go backwards.
func (t *Tracker) Snapshot(now source.Raw) Snapshot {
	t.expire(now)
	var best *stream
	for _, s := range t.streams {
		if s.track != nil && (best == nil || t.cost(s, now) < t.cost(best, now)) {
			best = s
		}
	}
	old := t.snapshot
	next := Snapshot{State: Unsynced, Cause: old.Cause, Era: old.Era, leaps: t.cfg.Leaps, line: line{rate: t.known.rate}}
	if t.chosen = best; best != nil {
		k := best.track
		next.State, next.line, next.limit, next.Updated = Holdover, k.estimate(), t.limit(k), k.heard
		next.Source, next.Cell, next.Method = best.sample.Source, best.usedCell, best.sample.Method
		next.Kind, next.Upstream = best.sample.Kind, best.sample.Upstream
		if k.fresh(now) {
			next.State = Synced
		}
		next.vague = k.origin.width > 0 && k.bound-k.allowance > DefaultStepThreshold/2
		next.settled = k.rateSigma < 1 && !k.suspect
	}
	if next.State != old.State || t.news != "" {
		next.Cause, t.news = cmp.Or(t.news, t.cause(next.State)), ""
	}
	t.snapshot = next
	return next
}

func (t *Tracker) cause(s State) string {
	switch {
	case s == Unsynced:
		return fmt.Sprintf("holdover ended: the error bound passed %v", t.cfg.HoldoverLimit)
	case s == Synced:
		return "samples from " + t.chosen.name() + " agree"
	case t.chosen.verdict == Used:
		return "no samples from " + t.chosen.name()
	}
	return "no usable samples from " + t.chosen.name() + ": " + t.chosen.verdict.Explain()
}
