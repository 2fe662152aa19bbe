// Package events defines the JSON that other programs read. A value that cannot
// be derived is absent, never zero.
package events

import (
	"fmt"
	"math"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/source"
)

// Broadcast is a time as a network sent it.
type Broadcast struct {
	UTC           *convert.UTC `json:"utc,omitempty"`
	GPSSeconds    string       `json:"gps_seconds,omitempty"`
	TAI           string       `json:"tai,omitempty"`
	Local         string       `json:"local,omitempty"`
	OffsetMinutes *int         `json:"offset_minutes,omitempty"`
	DSTHours      *int         `json:"dst_hours,omitempty"`
	ReservedDST   bool         `json:"dst_reserved,omitempty"`
	LeapSeconds   *int         `json:"leap_seconds,omitempty"`

	RefGPSSeconds   string         `json:"ref_gps_seconds,omitempty"`
	RefLocalSeconds string         `json:"ref_local_seconds,omitempty"`
	RefUncertainty  *time.Duration `json:"ref_uncertainty_ns,omitempty"`
}

// LocalLayout is RFC 3339 with a numeric zone even when that is zero.
const LocalLayout = "2006-01-02T15:04:05.999999999-07:00"

// Seconds writes nanoseconds as seconds exactly, with at least this many decimals.
func Seconds(ns int64, least int) string {
	sign := ""
	if ns < 0 {
		sign, ns = "-", -ns
	}
	s := fmt.Sprintf("%s%d.%09d", sign, ns/1e9, ns%1e9)
	for decimals := 9; decimals > least && s[len(s)-1] == '0'; decimals-- {
		s = s[:len(s)-1]
	}
	return s
}

// NewBroadcast derives what it can from a time and a reference time.
func NewBroadcast(t convert.Optional[convert.Time], ref convert.Optional[convert.Reference]) (b Broadcast) {
	if ref.Present {
		r := ref.Value
		b.RefUncertainty = r.Uncertainty.Pointer()
		if r.LocalClock {
			b.RefLocalSeconds = Seconds(int64(r.Elapsed), 8)
		} else {
			b.RefGPSSeconds = Seconds(int64(r.Elapsed), 8)
			b.GPSSeconds = b.RefGPSSeconds
		}
	}
	if !t.Present {
		return b
	}
	v := t.Value
	b.UTC, b.ReservedDST = &v.UTC, v.ReservedDST
	b.OffsetMinutes = v.OffsetMinutes.Pointer()
	b.DSTHours = v.DSTHours.Pointer()
	b.LeapSeconds = v.LeapSeconds.Pointer()
	if gps, ok := v.GPS(); ok {
		b.GPSSeconds = Seconds(int64(gps), 2)
		b.TAI = gps.TAI().String()
	}
	if local, ok := v.Local(); ok {
		b.Local = local.Format(LocalLayout)
	}
	return b
}

// Time is the event for a message that carries a time.
type Time struct {
	Event  string      `json:"event"`
	At     source.Raw  `json:"mono_ns"`
	Source string      `json:"source,omitempty"`
	Cell   string      `json:"cell,omitempty"`
	Kind   source.Kind `json:"kind"`
	Broadcast
	Offset *time.Duration `json:"offset_ns,omitempty"`
	Used   bool           `json:"used"`
	Reason string         `json:"reason,omitempty"`
}

// Clock is the event for the state of the clock.
type Clock struct {
	Event     string         `json:"event"`
	At        source.Raw     `json:"mono_ns"`
	State     clock.State    `json:"state"`
	Cause     string         `json:"cause,omitempty"`
	System    convert.UTC    `json:"system"`
	UTC       *convert.UTC   `json:"utc,omitempty"`
	Bound     *time.Duration `json:"error_bound_ns,omitempty"`
	Frequency *float64       `json:"frequency_ppm,omitempty"`
	// Unconfirmed says that the time rests on one or two messages.
	Unconfirmed bool `json:"unconfirmed,omitempty"`
}

// NewClock describes a snapshot at an instant at which the system clock read system.
func NewClock(s *clock.Snapshot, at source.Raw, system convert.UTC) Clock {
	c := Clock{Event: "clock", At: at, State: clock.Unsynced, System: system}
	if utc, bound, ok := s.At(at); ok {
		f, _ := s.Frequency()
		c.State = s.State
		c.UTC = &utc
		c.Bound = &bound
		c.Frequency = new(math.Round(float64(f)*1e6)/1e6 + 0)
		c.Unconfirmed = s.Unconfirmed
	}
	return c
}

// Warning is the event for a public warning.
type Warning struct {
	Event string     `json:"event"`
	At    source.Raw `json:"mono_ns"`
	// Received is absent if the time was not known then.
	Received *convert.UTC `json:"received,omitempty"`
	pws.Warning
	GeoJSON map[string]any `json:"geojson,omitempty"`
}

// NewWarning describes a warning that became complete at an instant.
func NewWarning(w pws.Warning, at source.Raw) Warning {
	return Warning{Event: "warning", At: at, Warning: w, GeoJSON: w.GeoJSON()}
}
