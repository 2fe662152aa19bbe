package state

import (
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// The name of the clock's file in the state directory, and of its format.
const (
	ClockFile   = "clock.json"
	ClockFormat = "sib9timed-clock"
)

// Clock is what the clock leaves for the next run.
type Clock struct {
	source.Memory
	// Boot names the run of the raw clock that Resume refers to.
	Boot string `json:"boot,omitempty"`
	// CountBoot is the same for Count, which also outlasts a clean stop.
	CountBoot string `json:"count_boot,omitempty"`
	// Vouched is the last good time in which no server that could be forged had a say.
	Vouched convert.UTC `json:"vouched,omitzero"`
}

// Vouches reports whether a snapshot's time is from a cell or an authenticated server.
func Vouches(s *clock.Snapshot) bool { return s.Kind != source.KindNTP || s.Upstream.Authenticated }

// Learn updates c from a snapshot. It keeps what the snapshot knows no better.
func (c *Clock) Learn(s *clock.Snapshot, now source.Raw, boot string) {
	utc, bound, ok := s.At(now)
	c.Resume, c.Boot = nil, ""
	if !ok || s.Unconfirmed {
		return
	}
	c.LastGood = utc.Add(-bound - time.Second) // a leap second repeats one
	if Vouches(s) {
		c.Vouched = c.LastGood
	}
	if f, settled := s.Frequency(); settled {
		c.FrequencyPPM = new(float64(f))
	}
	if boot != "" {
		c.Resume = &source.Resume{At: now, UTC: utc, Bound: bound, Kind: s.Kind}
		c.Boot = boot
	}
}

// Recall returns what still holds in the given boot.
func (c Clock) Recall(boot string, now source.Raw) source.Memory {
	if c.Count != nil && (c.CountBoot != boot || c.Count.At > now) {
		c.Count = nil
	}
	if c.Resume != nil && (c.Boot != boot || c.Resume.At > now) {
		c.Resume = nil
	}
	return c.Memory
}
