// Package source defines what feeds deliver (Record) and what the clock takes
// (Sample). Each subpackage is one feed. A feed stamps and forwards; what a
// record means is decided later, by code that a live run and a replay share.
package source

import (
	"cmp"
	"fmt"
	"time"

	"github.com/sib9timed/sib9timed/convert"
)

// Raw is nanoseconds on CLOCK_MONOTONIC_RAW, which no steering ever moves.
type Raw int64

// Add returns r+d.
func (r Raw) Add(d time.Duration) Raw { return r + Raw(d) }

// Sub returns r−s.
func (r Raw) Sub(s Raw) time.Duration { return time.Duration(r - s) }

// Record is something that arrived, and when.
type Record struct {
	At     Raw
	Source string // opaque; may be empty
	Cell   string // opaque; may be empty
	// Parent is the configured source that this one runs within, as the diagnostic port does within auto.
	Parent  string
	Payload Payload
}

// Configured returns the name of the source in the configuration: the parent's, if there is one.
func (r Record) Configured() string { return cmp.Or(r.Parent, r.Source) }

// Payload is one of the types below.
type Payload interface{ payload() }

// SIB9 is a decoded SIB9 that arrived after the frame boundary that it names.
type SIB9 convert.TimeInfo

// RRC is a message as received over the air.
type RRC struct {
	Type                string // such as nr-bcch-dl-sch
	Data                []byte
	SFN, Slot, Subframe convert.Optional[int]
	Stored              bool // the modem logged a copy from its memory
	Relayed             bool // it came through a diagnostic port and another program
	// Logged says that it is from the modem's diagnostic log, whose frame numbers can be counted.
	Logged bool
	Stamp  Stamp
	// Unnumbered says that the framing's frame number is zero. That marks a stored copy,
	// unless the writer never fills it in.
	Unnumbered bool
	Field      FrameField
}

// Stamp is the clock with which a modem stamps its logs. It drifts, it is stepped
// and its scale varies, so it is never the time. It is absent in a log file, whose
// records have no other instant than their stamps.
type Stamp = convert.Optional[time.Duration]

// Frame says in which radio frame a modem received some message.
type Frame struct {
	NR            bool
	SFN, Subframe int
	Stamp         Stamp
	// Log is the code of the measurement log that gave the frame, or zero for an RRC log.
	// Each log has a delay of its own.
	Log   uint16
	Field FrameField
}

// FrameField is how a log gave its frame, where the layout of that version of the log is
// only presumed. The frame number is then a guess, to be checked against the passing of
// time. The zero value says that the layout is known.
type FrameField struct {
	Version int    `json:"version"`
	Bits    uint32 `json:"bits"`
}

// NITZ is the elements of a NAS message that hold the time and the zone.
type NITZ struct {
	Elements []byte
	Stamp    Stamp
}

// StampRead is a modem's answer when asked for its Stamp.
type StampRead struct {
	Stamp time.Duration
	Sent  Raw
}

// QMI is one QMUX frame.
type QMI struct {
	Frame   []byte
	Request bool                  // from the host, not from the modem
	Sent    convert.Optional[Raw] // when the request that this answers left
}

// AT is one reply or unsolicited line.
type AT struct {
	Line    string
	Command string // empty if unsolicited
	Sent    convert.Optional[Raw]
	CCLK    string // what +CCLK digits mean on this modem: utc, local or unknown
}

// MBIM is one MBIM message from the modem, its fragments joined.
type MBIM struct {
	Message []byte
	Sent    convert.Optional[Raw]
}

// NetworkTime is ModemManager's answer to GetNetworkTime.
type NetworkTime struct {
	Text string
	Sent convert.Optional[Raw]
}

// Pulse is an edge on a whole UTC second.
type Pulse struct{}

// CBS is one cell broadcast PDU.
type CBS []byte

// NTP is the result of one exchange with a server.
type NTP struct {
	UTC            convert.UTC   `json:"utc"`
	RoundTrip      time.Duration `json:"round_trip_ns"`
	RootDelay      time.Duration `json:"root_delay_ns"`
	RootDispersion time.Duration `json:"root_dispersion_ns"`
	Stratum        int           `json:"stratum"`
	ID             uint32        `json:"id"`                      // the server's address as a reference id
	Authenticated  bool          `json:"authenticated,omitempty"` // by NTS or a key
	// Leap is the leap indicator: 1 or 2 if a second is to be inserted or deleted.
	Leap int `json:"leap,omitempty"`
	// ReferenceID is the server's own, such as GPS, LOCL or an address.
	ReferenceID string `json:"reference_id,omitempty"`
}

// GNSS is a receiver's time, from a valid fix.
type GNSS struct {
	UTC convert.UTC `json:"utc"`
	// Age is how long before the record the receiver's sentence or pulse came.
	Age time.Duration `json:"age_ns"`
	// Pulse says that a pulse marked the instant, and was stamped to within Precision.
	Pulse     bool          `json:"pulse,omitempty"`
	Precision time.Duration `json:"precision_ns,omitempty"`
}

// Link says that a feed was set up afresh or, with a Fault, that it is down.
type Link struct {
	Fault string `json:"fault,omitempty"`
	Via   string `json:"via,omitempty"` // the port that discovery chose
	// Removed says that the source was taken out of the configuration.
	Removed bool `json:"removed,omitempty"`
}

// Notice is something that a feed's operator should know.
type Notice string

// Problems is all that a feed could not set up, for as long as that lasts. It replaces the list before.
type Problems []string

// Start opens a recording, and every later run of the daemon within it.
type Start struct {
	System convert.UTC // what the system clock read
	// Continued marks a file that carries on after a rotation.
	Continued bool
	// Doubt, if not empty, says why System cannot be compared with UTC.
	Doubt string
	// Untimed marks input without arrival times: At only orders its records.
	Untimed bool
	// Resolution is that of the arrival times, if they are coarse.
	Resolution time.Duration
	// Step is by how much the clock that stamped the input has just jumped.
	Step time.Duration
	// Stamper says what kind of clock that is.
	Stamper Stamper
}

// Stamper is a kind of clock that stamps an input.
type Stamper int

const (
	// ByRawClock is the daemon's own, which never steps.
	ByRawClock Stamper = iota
	// ByHost is the system clock of whatever made a capture or a log.
	ByHost
	// ByModem is a modem's, which the network sets at any time, to UTC or to GPS time.
	ByModem
)

// Memory is what a daemon knew before its first sample.
type Memory struct {
	Earliest convert.UTC `json:"earliest,omitzero"`  // no earlier date is ever believed
	LastGood convert.UTC `json:"last_good,omitzero"` // an earlier one must prove itself
	// LastGoodWeak says that LastGood may rest on as little as a modem's own clock.
	LastGoodWeak bool     `json:"last_good_weak,omitempty"`
	FrequencyPPM *float64 `json:"frequency_ppm,omitempty"`
	Resume       *Resume  `json:"resume,omitempty"`
	Count        *Count   `json:"count,omitempty"`
	Leap         Leap     `json:"leap,omitzero"`
}

// Leap is a leap second that servers announced, and that the leap second table lacked.
type Leap struct {
	At   convert.UTC `json:"utc"`  // the midnight that follows it
	Step int         `json:"step"` // +1 for an inserted second, −1 for a deleted one
	// Disputed says that only one of two servers announced it.
	Disputed bool `json:"disputed,omitempty"`
}

// Count ties one cell's frames to the time, since the host booted.
type Count struct {
	Cell  string        `json:"cell"`
	At    Raw           `json:"mono_ns"`
	UTC   convert.UTC   `json:"utc"`      // of the subframe that was received then
	Place time.Duration `json:"place_ns"` // of that subframe in the cycle of frame numbers
	Doubt time.Duration `json:"doubt_ns"`
	Drift float64       `json:"drift_ppb"`
	Kind  Kind          `json:"kind"`
	// The rest of the time's origin, as in Sample.
	Upstream Upstream `json:"upstream,omitzero"`
	Presumed bool     `json:"presumed,omitempty"`
}

// Resume is an estimate left by a daemon that died since the host booted.
type Resume struct {
	At    Raw           `json:"mono_ns"`
	UTC   convert.UTC   `json:"utc"`
	Bound time.Duration `json:"error_bound_ns"`
	Kind  Kind          `json:"kind"`
	// The rest of the time's origin, as in Sample.
	Upstream Upstream `json:"upstream,omitzero"`
	Presumed bool     `json:"presumed,omitempty"`
	// FrequencyPPM is the crystal's error by this estimate, and GrowthPPM how fast its bound grows.
	// Without them it needs the frequency in Memory.
	FrequencyPPM float64 `json:"frequency_ppm,omitempty"`
	GrowthPPM    float64 `json:"growth_ppm,omitempty"`
	Unconfirmed  bool    `json:"unconfirmed,omitempty"`
}

// Earlier repeats a record of an earlier file at the head of a rotated one. It shows what
// the source had told by then, such as a cell's schedule. A time in it is not used again.
type Earlier struct {
	At      Raw // when it arrived
	Payload Payload
}

// Resync is the operator's order to forget the time and start again.
type Resync struct{}

// Suspend says that the host slept this long, unseen by the raw clock.
type Suspend time.Duration

func (SIB9) payload()        {}
func (RRC) payload()         {}
func (QMI) payload()         {}
func (AT) payload()          {}
func (MBIM) payload()        {}
func (NetworkTime) payload() {}
func (Frame) payload()       {}
func (NITZ) payload()        {}
func (StampRead) payload()   {}
func (Pulse) payload()       {}
func (CBS) payload()         {}
func (NTP) payload()         {}
func (GNSS) payload()        {}
func (Link) payload()        {}
func (Problems) payload()    {}
func (Notice) payload()      {}
func (Start) payload()       {}
func (Memory) payload()      {}
func (Earlier) payload()     {}
func (Resync) payload()      {}
func (Suspend) payload()     {}

// Reader gives the records of a file in order.
type Reader interface {
	// Next ends with io.EOF. After a *BadInput it may be called again.
	Next() (Record, error)
	// Place says where the last record stood, such as "line 7".
	Place() string
}

// BadInput is a part of a file that was skipped. Reading can go on after it.
type BadInput struct {
	Place string // such as "line 7"
	Err   error
}

func (e *BadInput) Error() string { return fmt.Sprintf("%s: %v", e.Place, e.Err) }
func (e *BadInput) Unwrap() error { return e.Err }
