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
	// also lets it last twelve hours, however fast the bound grows.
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

const (
	maxStreams = 64
	// leastHoldover lets one message serve for a night, though it gives no frequency.
	leastHoldover = 12 * time.Hour
	// What a stream's bound must be smaller by, to go before a live one or a cell.
	silentPenalty  = 400 * time.Millisecond
	witnessPenalty = 200 * time.Millisecond
)

// stream is one way in which one source delivers time.
type stream struct {
	standing  standing
	track     *track // nil while listening
	candidate candidate

	sample  source.Sample // the latest
	used    source.Sample // the latest that was used
	verdict Verdict       // on the latest
	doubt   time.Duration // of the latest, as in track
	newsAt  source.Raw    // when the named time last changed
	edges   edges
}

func (s *stream) name() string { return cmp.Or(s.sample.Source, string(s.sample.Kind)) }

// Tracker judges samples and keeps the estimate.
type Tracker struct {
	cfg           Config
	leastHoldover time.Duration
	streams       []*stream
	chosen        *stream
	known         convert.Optional[PPM] // the latest good frequency
	adopted       []source.Sample

	earliest, lastGood convert.UTC
	// miscounts has the cells whose leap second count is not the table's. counted
	// says that a count has gone into the present time.
	miscounts map[string]int
	counted   bool
	// since is when the present idea of the time was first taken.
	since source.Raw
	// news is the cause for the next change of state, if it is not the usual one.
	news     string
	snapshot Snapshot
}

// NewTracker returns a Tracker that is unsynced.
func NewTracker(cfg Config) *Tracker {
	t := &Tracker{miscounts: map[string]int{}}
	t.snapshot = Snapshot{State: Unsynced, Cause: "no time yet"}
	t.Configure(cfg)
	return t
}

// Configure changes the limits and keeps the estimate.
func (t *Tracker) Configure(cfg Config) {
	t.leastHoldover = 0
	if cfg.HoldoverLimit == 0 {
		cfg.HoldoverLimit = DefaultHoldoverLimit
		t.leastHoldover = leastHoldover
	}
	cfg.Wander = cmp.Or(cfg.Wander, DefaultWander)
	cfg.ResyncAfter = cmp.Or(cfg.ResyncAfter, DefaultResyncAfter)
	if cfg.Leaps == nil {
		cfg.Leaps = convert.BuiltinLeaps()
	}
	t.cfg = cfg
}

// Restore takes what an earlier run knew. It is ignored once there is a time.
func (t *Tracker) Restore(m source.Memory) {
	if t.hasTime() {
		return
	}
	t.earliest, t.lastGood = m.Earliest, m.LastGood
	if m.FrequencyPPM != nil && PPM(*m.FrequencyPPM).abs() <= crystalRange {
		t.known = convert.Some(inverse(PPM(*m.FrequencyPPM)))
	}
	r := m.Resume
	if r == nil || !t.known.Present || r.Bound <= 0 || r.Bound > time.Hour {
		return
	}
	kind := r.Kind
	if kind == source.KindPulse || kind == source.KindNTP {
		kind = source.KindSIB9 // of equal rank with a cell, which may then outlast it
	}
	s := t.stream(source.Sample{At: r.At, Source: "saved state", Kind: kind})
	if s == nil {
		return
	}
	k := &track{estimator: newEstimator(t.known, t.cfg.Wander), support: minAgreeing, lost: true}
	k.line = line{at: r.At, tai: t.cfg.Leaps.TAI(r.UTC), rate: k.rate, bound: r.Bound, growth: t.cfg.Wander + crystalSwing}
	s.track = k
	s.used = s.sample
	t.since = r.At
	t.set(s, confirmed, "carrying on from before the daemon died")
}

// Forget drops the time but keeps the frequency, so that the next confirmed
// samples are believed. With floor, it also drops the last good date.
func (t *Tracker) Forget(cause string, floor bool) {
	for _, s := range t.streams {
		if s.standing == confirmed {
			l := s.track.estimate()
			t.lastGood = max(t.lastGood, t.cfg.Leaps.UTC(l.tai.Add(-l.bound)))
		}
		s.candidate.reset()
		t.set(s, listening, "")
	}
	t.news = cause
	if floor {
		t.lastGood = 0
	}
}

// Remove drops a source, with all that it has said.
func (t *Tracker) Remove(from string) {
	for _, s := range t.streams {
		if s.sample.Source == from {
			t.set(s, listening, from+" was taken out of the configuration")
		}
	}
	t.streams = slices.DeleteFunc(t.streams, func(s *stream) bool { return s.sample.Source == from })
}

// Lose says that a source has stopped for now, which spares the wait for silence.
func (t *Tracker) Lose(from, cause string) {
	for _, s := range t.streams {
		if s.sample.Source == from && s.track != nil && !s.track.lost {
			s.track.lost = true
			s.verdict = Verdict(cause)
		}
	}
}

// Recalibrate says that a source's samples now read later by shift.
func (t *Tracker) Recalibrate(from string, shift time.Duration) {
	for _, s := range t.streams {
		if s.sample.Source == from && s.track != nil {
			s.track.shift(shift)
			s.track.bias = 0
		}
	}
}

// Adopted returns the lone samples that were taken after their wait, once each.
func (t *Tracker) Adopted() []source.Sample {
	adopted := t.adopted
	t.adopted = nil
	return adopted
}

func (t *Tracker) stream(sample source.Sample) *stream {
	for _, s := range t.streams {
		if s.sample.Source == sample.Source && s.sample.Kind == sample.Kind && s.sample.Method == sample.Method {
			return s
		}
	}
	if len(t.streams) == maxStreams {
		i := slices.IndexFunc(t.streams, func(s *stream) bool { return s.standing == listening })
		if i < 0 {
			return nil
		}
		t.streams = slices.Delete(t.streams, i, i+1)
	}
	sample.Named = 0
	t.streams = append(t.streams, &stream{sample: sample})
	return t.streams[len(t.streams)-1]
}

// review does what falls due with time alone.
func (t *Tracker) review(now source.Raw) {
	for _, s := range t.streams {
		if due := s.candidate.due; due != 0 && due <= now {
			s.verdict = t.hear(s)
			if s.verdict == Used && len(t.adopted) < maxStreams {
				t.adopted = append(t.adopted, s.sample)
			}
		}
		if s.rank() == rankPulse && s.track != nil && s.track.silent(now) && t.choose(now) != s {
			t.set(s, listening, "")
		}
	}
}

// limit returns the bound at which a track's holdover ends. A source that is
// coarse by nature gets the limit on top of its own error.
func (t *Tracker) limit(k *track) time.Duration {
	limit, own := t.cfg.HoldoverLimit, k.estimate().bound
	if 2*own > limit {
		limit += own
	}
	return max(limit, own+k.growth.of(t.leastHoldover))
}

// serves reports whether a stream has a time to give. One whose holdover has
// ended has not, but still shows up a cell that is far out.
func (t *Tracker) serves(s *stream, now source.Raw) bool {
	believed := s.standing == unconfirmed || s.standing == confirmed
	return believed && s.track.estimate().boundAt(now) <= t.limit(s.track)
}

// choose returns the stream to use: that with the smallest bound, after penalties.
func (t *Tracker) choose(now source.Raw) (best *stream) {
	var least time.Duration
	// A forger could state a narrow bound anywhere within an authenticated server's.
	vouched := slices.ContainsFunc(t.streams, func(s *stream) bool { return s.rank() == rankAuthenticated && t.serves(s, now) && s.track.fresh(now) })
	for _, s := range t.streams {
		if !t.serves(s, now) || vouched && s.rank() == rankWitness {
			continue
		}
		cost := s.track.estimate().boundAt(now)
		if s == t.chosen {
			cost -= cost / 5 // so that near equals do not take turns
		}
		if !s.track.fresh(now) {
			cost += silentPenalty
		}
		if s.sample.Kind == source.KindNTP {
			cost += witnessPenalty
		}
		if best == nil || cost < least {
			best, least = s, cost
		}
	}
	return best
}

// Snapshot returns what is known at now, which must not go backwards.
func (t *Tracker) Snapshot(now source.Raw) Snapshot {
	t.review(now)
	t.chosen = t.choose(now)
	old := t.snapshot
	next := Snapshot{State: Unsynced, Cause: old.Cause, Era: old.Era, leaps: t.cfg.Leaps, line: line{rate: t.known.Value}}
	if t.chosen != nil {
		t.describe(&next, now)
	}
	if next.State != old.State || next.Unconfirmed != old.Unconfirmed || t.news != "" {
		next.Cause = cmp.Or(t.news, t.cause(&next))
		t.news = ""
	}
	t.snapshot = next
	return next
}

func (t *Tracker) describe(next *Snapshot, now source.Raw) {
	k, used := t.chosen.track, t.chosen.used
	next.State = Holdover
	if k.fresh(now) {
		next.State = Synced
	}
	next.Unconfirmed = t.chosen.standing == unconfirmed
	next.line, next.limit = k.estimate(), t.limit(k)
	next.Updated = k.at
	next.Source, next.Cell = used.Source, used.Cell
	next.Kind, next.Method = used.Kind, used.Method
	next.Upstream = used.Upstream
	next.vague = used.Width > 0 && used.Polled && k.bound-k.allowance > DefaultStepThreshold/2
	next.settled = k.growth-t.cfg.Wander < crystalSwing
}

func (t *Tracker) cause(next *Snapshot) string {
	switch {
	case next.State == Unsynced:
		return fmt.Sprintf("holdover ended: the error bound passed %v", t.cfg.HoldoverLimit)
	case next.State == Synced && next.Unconfirmed:
		return "nothing has contradicted " + t.chosen.name()
	case next.State == Synced:
		return "samples from " + t.chosen.name() + " agree"
	case t.chosen.verdict == Used:
		return "no samples from " + t.chosen.name()
	}
	return "no usable samples from " + t.chosen.name() + ": " + t.chosen.verdict.Explain()
}
