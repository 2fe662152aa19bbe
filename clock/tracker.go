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

// leastHoldover lets one message serve for a night, though it gives no frequency.
const leastHoldover = 12 * time.Hour

// Tracker judges samples and keeps the estimate. The zero value has the default Config.
type Tracker struct {
	cfg           Config
	leastHoldover time.Duration
	leaps         *convert.LeapTable // that of cfg, with the next two
	restoredLeap  source.Leap        // announced to an earlier run of the daemon
	announced     convert.Leap
	leapDisputed  bool

	streams   []*stream
	flywheels []*flywheel // the one that was heard last comes first
	gps       gpsFrames
	known     convert.Optional[PPM] // the latest good frequency
	adopted   []source.Sample

	earliest   convert.UTC
	floor      floor
	savedCount *source.Count
	// miscounts has the cells whose leap second count is not the table's. counted
	// says that a count has gone into the present time.
	miscounts map[string]int
	counted   bool

	// The time in use: when it was first taken, whose origin it has, and what has contradicted it.
	since   source.Raw
	leader  *track
	dissent dissent

	// The last decision, at now. stale says that something has happened since. The opinions
	// in it are kept in spoken and all, which the next decision uses again.
	now    source.Raw
	choice choice
	stale  bool
	spoken []opinion
	all    opinions

	// news is the cause for the next change of state, if it is not the usual one.
	news     string
	snapshot Snapshot
}

// NewTracker returns a Tracker that is unsynced.
func NewTracker(cfg Config) *Tracker {
	t := &Tracker{}
	t.Configure(cfg)
	return t
}

// prepare gives a zero Tracker its defaults.
func (t *Tracker) prepare() {
	if t.miscounts == nil {
		t.Configure(Config{})
	}
}

// Configure changes the limits and keeps the estimate.
func (t *Tracker) Configure(cfg Config) {
	if t.miscounts == nil {
		t.miscounts = map[string]int{}
		t.snapshot = Snapshot{State: Unsynced, Cause: "no time yet"}
	}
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
	t.cfg, t.stale = cfg, true
	t.setLeaps()
}

// Forget drops the time but keeps the frequency, so that the next confirmed samples are
// believed. With dropFloor, it also drops the last good date, announced leap seconds
// and what it held against any source.
func (t *Tracker) Forget(cause string, dropFloor bool) {
	t.prepare()
	if c := t.choice; dropFloor {
		t.floor = floor{}
		t.forgetLeaps()
	} else if c.leader != nil && c.weight.firm() {
		t.floor = floor{utc: t.leaps.UTC(c.earliest())}
	}
	for _, s := range t.streams {
		s.inherited, s.asleep = t.bequest(s), s.asleep || s.believedServer()
		if dropFloor {
			s.inherited, s.asleep = nil, false
		}
		s.candidate.reset()
		s.tracks, s.namer = nil, nil
	}
	t.flywheels, t.gps, t.savedCount = nil, gpsFrames{}, nil
	t.choice, t.leader, t.dissent = choice{}, nil, dissent{}
	t.news, t.stale = cause, true
}

// Remove drops a source, with all that it has said.
func (t *Tracker) Remove(from string) {
	if t.leader != nil && t.leader.used.Source == from {
		t.news = from + " was taken out of the configuration"
	}
	t.drop(func(s *stream) bool { return s.sample.Source == from })
	t.dropFlywheels(func(w *flywheel) bool { return w.beat.Source == from })
	if w := t.gps.carrier; w != nil && w.beat.Source == from {
		t.gps.reset(t.flywheels)
	}
	for k := range t.tracks { // it may have been the one that refuted them
		if k.refutation != nil {
			k.refutation.by, k.refutation.until = weight{}, 0
		}
	}
	for _, s := range t.streams {
		s.inherited = nil
	}
}

// Lose says that a source has stopped for now, which spares the wait for silence.
func (t *Tracker) Lose(from, cause string) {
	for _, s := range t.streams {
		for _, k := range s.tracks {
			if s.sample.Source == from && !k.pace.lost {
				k.pace.lost = true
				s.verdict = Verdict(cause)
			}
		}
	}
	for _, w := range t.flywheels {
		w.pace.lost = w.pace.lost || w.beat.Source == from
	}
	t.stale = true
}

// Recalibrate says that a source's samples now read later by shift.
func (t *Tracker) Recalibrate(from string, shift time.Duration) {
	for _, s := range t.streams {
		for _, k := range s.tracks {
			if s.sample.Source == from {
				k.shift(shift)
				k.bias, k.carriage = 0, carriage{}
			}
		}
	}
	t.stale = true
}

// Adopted returns the lone samples that were taken after their wait, once each.
func (t *Tracker) Adopted() []source.Sample {
	adopted := t.adopted
	t.adopted = nil
	return adopted
}

// review does what falls due with time alone.
func (t *Tracker) review(now source.Raw) {
	for _, s := range t.streams {
		if s.isPulse() {
			t.reviewPulse(s, now)
		} else if due := s.candidate.due; due != 0 && due <= now {
			t.now = max(t.now, now)
			s.verdict = t.hear(s)
			if s.verdict == Used && len(t.adopted) < maxStreams {
				t.adopted = append(t.adopted, s.sample)
			}
		}
	}
}

// Snapshot returns what is known at now, which must not go backwards.
func (t *Tracker) Snapshot(now source.Raw) Snapshot {
	t.prepare()
	t.review(now)
	if t.stale || now > t.now {
		t.decide(now)
	}
	old := t.snapshot
	next := Snapshot{State: Unsynced, Cause: old.Cause, Era: old.Era, leaps: t.leaps, line: line{rate: t.known.Value}}
	next.announced = t.leapToSave()
	if t.choice.leader != nil {
		t.describe(&next)
	}
	handedOver := next.Source != old.Source && old.Cause == samplesAgree(old.Source)
	if next.State != old.State || next.Unconfirmed != old.Unconfirmed || t.news != "" || handedOver {
		next.Cause = cmp.Or(t.news, t.cause(&next))
		t.news = ""
	}
	t.snapshot = next
	return next
}

func (t *Tracker) describe(next *Snapshot) {
	c, now := t.choice, t.now
	k := c.leader.track
	origin, heard := k.used, k.pace
	var carrier *flywheel
	if pulse := t.pulseFor(k, now); pulse != nil && (pulse.pace.fresh(now) || !heard.fresh(now)) {
		origin.Source, origin.Kind, origin.Method = pulse.used.Source, pulse.used.Kind, pulse.used.Method
		heard = pulse.pace
	} else if k.isCarried(now) {
		carrier = k.latest
	}
	served, fromFrames := t.gps.refine(c.interval)
	if fromFrames {
		carrier = t.gps.latest
	}
	if served.width() < c.width() { // the frames give GPS time, which cannot settle a leap second
		served = served.widened(t.leapAmbiguity())
	}
	if carrier != nil {
		origin.Method, origin.Cell = MethodFrames, carrier.beat.Cell
		heard = carrier.pace
	}

	next.State = Holdover
	if heard.fresh(now) || k.carriedLately(now) || slices.ContainsFunc(c.agreeing, func(o *opinion) bool {
		return o.support > 0 && o.trust >= c.leader.trust && o.track.pace.fresh(now)
	}) {
		next.State = Synced
	}
	next.Unconfirmed = c.weight.support < minAgreeing
	next.Source, next.Cell = origin.Source, origin.Cell
	next.Kind, next.Method = origin.Kind, origin.Method
	next.Upstream, next.Presumed = origin.Upstream, origin.Presumed
	next.Updated = heard.at
	next.line = served.line()
	next.limit = k.limit + max(served.bound()-c.leader.bound(), 0)
	next.firm = c.weight.firm()
	next.vouched = next.firm && c.leader.trust != trustServer
	next.vague = carrier == nil && origin.Width > 0 && origin.Polled && k.bound-k.allowance > DefaultStepThreshold/2
	next.settled = min(served.growth, c.leader.growth)-t.cfg.Wander < crystalSwing
	if next.settled && !k.saved {
		t.known = convert.Some(served.rate)
	}
}

// firm reports whether a time is supported well enough to hold a later one back.
func (w weight) firm() bool { return w.trust >= trustCell && w.support == minAgreeing }

func samplesAgree(name string) string { return "samples from " + name + " agree" }

func (t *Tracker) cause(next *Snapshot) string {
	if next.State == Unsynced {
		return fmt.Sprintf("holdover ended: the error bound passed %v", t.cfg.HoldoverLimit)
	}
	name, verdict := cmp.Or(next.Source, string(next.Kind)), Used
	if s := t.stream(t.leader.used); s != nil {
		verdict = s.verdict
	}
	switch {
	case next.State == Synced && next.Unconfirmed:
		return "nothing has contradicted " + name
	case next.State == Synced:
		return samplesAgree(name)
	case verdict == Used:
		return "no samples from " + name
	}
	return "no usable samples from " + name + ": " + verdict.Explain()
}
