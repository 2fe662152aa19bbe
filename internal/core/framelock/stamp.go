package framelock

import (
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// crystals is how far the modem's and the host's may differ: one part in this many.
	crystals = 2000
	// staleAfter is how long an exchange may be waited for before arrival times are used.
	staleAfter = 3 * time.Second
	maxHeld    = 64
	// slowExchange is by how much one may be wider than what is known, and still vouch for the stamp.
	slowExchange = 2 * time.Millisecond
	// These are for how long the last prompt log and the last premature one count.
	promptFor    = time.Minute
	prematureFor = 10 * time.Second
)

// sighting is a subframe that the modem has logged.
type sighting struct {
	source.Frame
	cell    string
	arrived source.Raw
	// at is when it was stamped: at most early before that, or late after.
	at          source.Raw
	early, late time.Duration
}

// stampClock turns a modem's stamps into raw instants. The stamp in a reply lies
// between the request and that reply, and the quickest exchanges hold it best.
type stampClock struct {
	lo, hi time.Duration // limits on the raw clock minus the stamp
	at     source.Raw    // of the last exchange
	stepAt source.Raw    // of the last one that showed a step
	held   []sighting    // until the next exchange shows that the stamp was not stepped
	// Logs are believed to be on that clock too while one has lately come promptly,
	// and none before its stamp.
	prompt, premature source.Raw
}

// see takes a sighting, and returns it if there is no exchange to wait for.
func (c *stampClock) see(s sighting) []sighting {
	s.at = s.arrived
	if !s.Stamp.Present {
		return []sighting{s}
	}
	s.early = interpret.LogLink
	if c.at == 0 || s.arrived.Sub(c.at) > staleAfter {
		return []sighting{s}
	}
	if len(c.held) < maxHeld {
		c.held = append(c.held, s)
	}
	return nil
}

// exchange takes a reply, and returns the sightings since the last one.
func (c *stampClock) exchange(at source.Raw, r source.StampRead) []sighting {
	lo, hi := time.Duration(r.Sent)-r.Stamp, time.Duration(at)-r.Stamp
	slip := at.Sub(c.at) / crystals
	stepped := c.at == 0 || lo > c.hi+slip || hi < c.lo-slip
	if !stepped && hi-lo > c.hi-c.lo+2*slip+slowExchange { // it could hide a step, so the sightings wait for the next
		c.lo, c.hi = c.lo-slip, c.hi+slip
		c.at = at
		return nil
	}
	seen := c.held
	c.held = c.held[:0]
	c.at = at
	// A sighting lies between the two exchanges, so either may be the one that holds for it.
	outerLo, outerHi := min(c.lo, lo), max(c.hi, hi)
	if stepped {
		c.lo, c.hi = lo, hi
		c.stepAt = at
		return nil
	}
	c.lo, c.hi = max(lo, c.lo-slip), min(hi, c.hi+slip)
	lo, hi = max(outerLo, c.lo-slip), min(outerHi, c.hi+slip)
	shared := c.shared(seen, lo, hi)
	for i := range seen {
		if s := &seen[i]; shared {
			s.at = source.Raw(s.Stamp.Value + (lo+hi)/2)
			s.early, s.late = (hi-lo)/2, (hi-lo)/2
		}
	}
	// One that was stamped before an earlier step may have been held back until after it.
	return slices.DeleteFunc(seen, func(s sighting) bool {
		return s.arrived.Sub(c.stepAt) <= interpret.LogLink || s.arrived.Sub(s.at) > interpret.LogLink+s.early
	})
}

// shared tests whether logs and replies are stamped by one clock.
func (c *stampClock) shared(seen []sighting, lo, hi time.Duration) bool {
	for _, s := range seen {
		lag := time.Duration(s.arrived) - s.Stamp.Value
		if lag < lo {
			c.premature = c.at
		} else if lag <= hi+interpret.LogLink {
			c.prompt = c.at
		}
	}
	return c.prompt != 0 && c.at.Sub(c.prompt) < promptFor && (c.premature == 0 || c.at.Sub(c.premature) > prematureFor)
}
