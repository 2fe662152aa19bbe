package clock

import "slices"

// Selection is what the last selection made of a source.
type Selection string

// The selections.
const (
	Selected    Selection = "selected"    // the time in use has its origin here
	Agrees      Selection = "agrees"      // it backs that time, or its frames carry it
	Falseticker Selection = "falseticker" // it contradicts that time
	Stale       Selection = "stale"       // it has given a time, but has fallen silent
	Waiting     Selection = "waiting"     // it has not yet given a time that could be judged
)

// Selection returns a source's standing at the last Snapshot.
func (t *Tracker) Selection(from string) Selection {
	t.prepare()
	serving := t.snapshot.State != Unsynced
	if serving && t.snapshot.Source == from {
		return Selected
	}
	found := map[Selection]bool{}
	for _, s := range t.streams {
		if s.sample.Source == from {
			found[t.standing(s)] = true
		}
	}
	for _, w := range t.flywheels {
		found[Agrees] = found[Agrees] || serving && w.beat.Source == from && w.pace.fresh(t.now) && !found[Falseticker]
	}
	for _, standing := range []Selection{Agrees, Falseticker, Stale} {
		if found[standing] {
			return standing
		}
	}
	return Waiting
}

func (t *Tracker) standing(s *stream) Selection {
	k := s.current()
	switch {
	case k == nil:
		return Waiting
	case k.alive(t.now) && (k.fallen() || t.loses(k)):
		return Falseticker
	case !k.pace.fresh(t.now) && (!k.backer || !k.carriedLately(t.now)):
		return Stale
	case k.backer || s.isPulse():
		return Agrees
	}
	return Waiting
}

// loses reports whether a track is on the side of a tie that is covered by the bound, but not served.
func (t *Tracker) loses(k *track) bool {
	leader := t.choice.leader
	return slices.ContainsFunc(t.choice.agreeing, func(o *opinion) bool {
		return o.track == k && leader != nil && o.trust == leader.trust && !o.overlaps(leader.interval)
	})
}
