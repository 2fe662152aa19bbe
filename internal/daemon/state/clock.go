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
	// Firm says that LastGood and Vouched were well supported. Earlier releases also saved
	// a modem's own clock as such, and did not write this.
	Firm bool `json:"firm,omitempty"`
}

// Certain returns the time by which a certificate must not have expired, or zero.
func (c Clock) Certain() convert.UTC {
	if !c.Firm {
		return 0
	}
	return c.Vouched
}

// Learn updates c from a snapshot. It keeps what the snapshot knows no better.
func (c *Clock) Learn(s *clock.Snapshot, now source.Raw, boot string) {
	utc, bound, ok := s.At(now)
	c.Resume, c.Boot = nil, ""
	if ok && boot != "" {
		c.Resume, c.Boot = s.Resume(now), boot
	}
	if !ok || s.Unconfirmed {
		return
	}
	c.Leap = s.AnnouncedLeap()
	if s.Firm() {
		c.LastGood = utc.Add(-bound - time.Second) // a leap second repeats one
		c.Vouched = min(c.Certain(), c.LastGood)   // good evidence removes a date in the future
		c.Firm = true
	}
	if s.Vouched() {
		c.Vouched = c.LastGood
	}
	if f, settled := s.Frequency(); settled {
		c.FrequencyPPM = new(float64(f))
	}
}

// Recall returns what still holds in the given boot.
func (c Clock) Recall(boot string, now source.Raw) source.Memory {
	if c.Count != nil && (c.CountBoot != boot || c.Count.At > now) {
		c.Count = nil
	}
	if c.Resume != nil && (c.Boot != boot || c.Resume.At > now || c.FrequencyPPM == nil && c.Resume.GrowthPPM == 0) {
		c.Resume = nil
	}
	c.LastGoodWeak = c.LastGood != 0 && !c.Firm
	return c.Memory
}
