package clock

import (
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// widestSaved is the widest bound with which a saved time is taken.
const widestSaved = time.Hour

// Restore takes what an earlier run knew. It is ignored once there is a time.
func (t *Tracker) Restore(m source.Memory) {
	t.prepare()
	for k := range t.tracks {
		if k.backer {
			return
		}
	}
	t.earliest, t.floor = m.Earliest, floor{utc: m.LastGood, weak: m.LastGoodWeak}
	t.savedCount = m.Count
	t.restoreLeap(m.Leap, m.LastGood)
	if m.FrequencyPPM != nil && PPM(*m.FrequencyPPM).abs() <= crystalRange {
		t.known = convert.Some(inverse(PPM(*m.FrequencyPPM)))
	}
	if m.Resume != nil {
		t.resume(*m.Resume)
	}
}

func (t *Tracker) resume(r source.Resume) {
	l := line{at: r.At, tai: t.leaps.TAI(r.UTC), rate: t.known.Value, bound: r.Bound, growth: t.cfg.Wander + crystalSwing}
	ownFrequency := r.GrowthPPM > 0 && r.GrowthPPM < 1e6 && PPM(r.FrequencyPPM).abs() <= crystalRange
	if ownFrequency {
		l.rate, l.growth = inverse(PPM(r.FrequencyPPM)), max(l.growth, PPM(r.GrowthPPM))
	}
	if !ownFrequency && !t.known.Present || r.Bound <= 0 || r.Bound > widestSaved {
		return
	}
	support := minAgreeing
	if r.Unconfirmed {
		support = 1
	}
	t.revive(savedOrigin(r.Kind, r.Upstream, r.Presumed), l, support)
	t.news = "carrying on from before the daemon died"
}

// Resume returns the time at now in the form in which a later run in this boot can carry on from it, or nil.
func (s *Snapshot) Resume(now source.Raw) *source.Resume {
	utc, bound, ok := s.At(now)
	if !ok {
		return nil
	}
	frequency, _ := s.Frequency()
	return &source.Resume{
		At: now, UTC: utc, Bound: bound, Kind: s.Kind, Upstream: s.Upstream, Presumed: s.Presumed,
		FrequencyPPM: float64(frequency), GrowthPPM: float64(s.line.growth), Unconfirmed: s.Unconfirmed,
	}
}

// revive makes a backer of a saved time. It has its origin's class, and no vote.
func (t *Tracker) revive(origin source.Sample, l line, support int) *track {
	k := &track{estimator: newEstimator(t.known, t.cfg.Wander), used: origin, support: support, backer: true, saved: true}
	k.line = l
	k.heard = l.at
	k.pace = pace{at: l.at, lost: true}
	if s := t.stream(origin); s != nil {
		s.adopt(k)
	}
	if t.leader == nil {
		t.since = l.at
	}
	t.stale = true
	return k
}

// resumeCount goes on with the saved count, whose frame has been found in a new one.
func (t *Tracker) resumeCount(w *flywheel, name source.FrameName) {
	saved := t.savedCount
	t.savedCount = nil
	if saved == nil || saved.Doubt < 0 || saved.Doubt > widestSaved {
		return
	}
	tie := w.named(name)
	k := t.revive(savedOrigin(saved.Kind, saved.Upstream, saved.Presumed), w.time(tie).line(), 1)
	k.keep(w, tie)
}

// SavedCount returns what a later run in this boot needs to go on counting frames, or nil.
func (t *Tracker) SavedCount() *source.Count {
	leader := t.choice.leader
	if leader == nil || len(t.flywheels) == 0 {
		return t.savedCount
	}
	w := t.flywheels[0]
	if !w.pace.fresh(t.now) {
		return nil
	}
	selected, origin := t.choice.carried(w.count.at), leader.track.used
	return &source.Count{
		Cell: w.beat.Cell, At: w.count.at, UTC: t.leaps.UTC(selected.best), Place: (w.beat.Count%frameCycle + frameCycle) % frameCycle,
		Doubt: w.tie(selected).bound(), Drift: w.beat.DriftPPB, Kind: origin.Kind, Upstream: origin.Upstream, Presumed: origin.Presumed,
	}
}
