// Package status is what a running daemon knows, and renders it as text and as
// Prometheus metrics. Its JSON form is public.
package status

import (
	"net/netip"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/events"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/source"
)

// Status has the fields of a clock event, and more.
type Status struct {
	events.Clock
	Version string        `json:"version"`
	Mode    string        `json:"clock_mode"`
	Uptime  time.Duration `json:"uptime_ns"`
	Steps   int           `json:"steps"`

	// These are absent while unsynced.
	Offset        *time.Duration `json:"offset_ns,omitempty"` // UTC minus the system clock
	Source        *string        `json:"source,omitempty"`
	Kind          source.Kind    `json:"kind,omitempty"`
	Method        string         `json:"method,omitempty"`
	Cell          string         `json:"cell,omitempty"`
	GPSSeconds    string         `json:"gps_seconds,omitempty"`
	Local         string         `json:"local,omitempty"`
	OffsetMinutes *int           `json:"offset_minutes,omitempty"`
	DSTHours      *int           `json:"dst_hours,omitempty"`
	LeapTonight   int            `json:"leap_tonight,omitempty"`

	Guidance         Guidance    `json:"guidance"`
	LeapTableExpires convert.UTC `json:"leap_table_expires"`
	Sources          []Source    `json:"sources"`
	Ports
	NTP         NTP      `json:"ntp"`
	NTS         *NTS     `json:"nts,omitempty"`
	PTP         *PTP     `json:"ptp,omitempty"`
	Warnings    Warnings `json:"warnings"`
	RecordsLost uint64   `json:"records_lost"`
	// Problems is what is wrong besides the sources, by subject.
	Problems map[string]string `json:"problems,omitempty"`
}

// Source is one source.
type Source struct {
	Name string `json:"name"`
	Type string `json:"type,omitempty"` // what its configuration has before the colon
	Via  string `json:"via,omitempty"`
	// Inherited marks a server that was taken over from the host's former time client.
	Inherited bool              `json:"inherited,omitempty"`
	Selection clock.Selection   `json:"selection"`
	Reason    string            `json:"reason"` // for its Selection
	Up        bool              `json:"up"`
	Trouble   string            `json:"trouble,omitempty"`
	Cell      string            `json:"cell,omitempty"`
	Kind      source.Kind       `json:"kind,omitempty"`
	Method    string            `json:"method,omitempty"`
	Age       *time.Duration    `json:"age_ns,omitempty"` // of its last used sample
	Used      int               `json:"used"`
	Bad       int               `json:"bad_records"`
	Rejected  map[string]int    `json:"rejected"`
	Methods   []pipeline.Method `json:"methods,omitempty"`
	Frames    Frames            `json:"frames,omitempty"`
	// Reference says that it is a server or a receiver that cells can be held against.
	Reference bool `json:"reference,omitempty"`
	// DelayMeasured says that the configuration has a delay for its present method.
	DelayMeasured bool `json:"delay_measured,omitempty"`
	// CellOffset is absent until its cell has been held against a server or GNSS.
	CellOffset *pipeline.CellOffset `json:"cell_offset,omitempty"`
}

// NTP is the server's counters.
type NTP struct {
	Listen        []string          `json:"listen"`
	Stratum       int               `json:"stratum,omitempty"`
	Packets       map[string]uint64 `json:"packets"`
	Interleaved   uint64            `json:"interleaved"`
	Authenticated uint64            `json:"authenticated"`
	Unsent        uint64            `json:"unsent"`
}

// NTS is the counters of a server that has it.
type NTS struct {
	Listen     []string          `json:"listen"`
	Expires    convert.UTC       `json:"certificate_expires"`
	Handshakes map[string]uint64 `json:"handshakes"`
	Served     uint64            `json:"served"`
}

// Warnings counts public warnings since the start.
type Warnings struct {
	Real         int `json:"real"`
	Tests        int `json:"tests"`
	HookFailures int `json:"hook_failures"`
}

// Client is someone who has asked the NTP server.
type Client struct {
	Addr     netip.Addr    `json:"address"`
	Requests uint32        `json:"requests"`
	Limited  uint32        `json:"limited"`
	Idle     time.Duration `json:"idle_ns"`
}
