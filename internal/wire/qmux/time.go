package qmux

import (
	"fmt"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/convert"
)

// timeLayouts gives the size of each known TLV of the time messages.
var timeLayouts = map[uint16]map[uint8]int{
	SIB9:        {0x10: 1, 0x13: 2, 0x14: 2, 0x1a: 10},
	SIB16:       {0x10: 4, 0x11: 10, 0x13: 1, 0x14: 1, 0x15: 1},
	NITZ:        {0x01: 8, 0x10: 1, 0x11: 1},
	GetNITZ:     {0x11: 11},
	PulseReport: {0x10: 8, 0x11: 4, 0x12: 4, 0x14: 1, 0x15: 8},
}

func (m Message) checkSizes(layout uint16) error {
	for _, t := range m.TLVs {
		if want := timeLayouts[layout][t.Type]; len(t.Value) < want {
			return fmt.Errorf("QMI 0x%04x, TLV 0x%02x: %d octets, want %d", m.ID, t.Type, len(t.Value), want)
		}
	}
	return nil
}

// timeFields are those of a time message, before they are checked.
type timeFields struct {
	convert.Time
	date   []byte // nil if there is none
	millis int
}

// Calendar returns the time in a SIB9, SIB16 or NITZ message, or the NITZ that a
// ServingSystem indication repeats, if it has one.
func (m Message) Calendar() (t convert.Optional[convert.Time], err error) {
	if m.Service != NAS || m.Kind == Request || m.Err() != nil {
		return t, nil //nolint:nilerr // a refusal is well-formed, and holds no time
	}
	var c timeFields
	layout := m.ID
	switch m.ID {
	case SIB9, GetSIB9:
		c, layout = m.sib9Calendar(), SIB9
	case SIB16, GetSIB16:
		c, layout = m.sib16Calendar(), SIB16
	default:
		c = m.nitzCalendar()
	}
	if err := m.checkSizes(layout); err != nil || c.date == nil {
		return t, err
	}
	if err := c.resolve(); err != nil {
		return t, fmt.Errorf("QMI 0x%04x: %w", m.ID, err)
	}
	return convert.Some(c.Time), nil
}

func (c *timeFields) resolve() (err error) {
	if leap := c.LeapSeconds.Value; leap < -127 || leap > 128 {
		return fmt.Errorf("%d leap seconds, outside -127 to 128", leap)
	}
	if c.millis > 999 {
		return fmt.Errorf("%d milliseconds, over 999", c.millis)
	}
	d := c.date
	c.UTC, err = convert.Date(int(le.Uint16(d)), int(d[2]), int(d[3]), int(d[4]), int(d[5]), int(d[6]), c.millis*1e6)
	return err
}

func withMillis(date []byte) timeFields {
	if date == nil {
		return timeFields{}
	}
	return timeFields{date: date, millis: int(le.Uint16(date[7:]))}
}

func (m Message) sib9Calendar() timeFields {
	if m.NoSIB9() {
		return timeFields{}
	}
	c := withMillis(m.Get(0x1a, 10))
	c.LeapSeconds = m.int16(0x13)
	// The unit of the zone is not documented. Within this range quarter hours
	// are the only reading that gives real zones. The DST values are unknown too.
	c.OffsetMinutes = zone(m.int16(0x14))
	return c
}

func (m Message) sib16Calendar() timeFields {
	if acquired := m.Get(0x10, 4); acquired != nil && le.Uint32(acquired) != 1 {
		return timeFields{}
	}
	c := withMillis(m.Get(0x11, 10))
	c.LeapSeconds = signed(m.Get(0x13, 1))
	c.OffsetMinutes = zone(signed(m.Get(0x14, 1)))
	c.DSTHours = dst(m.Get(0x15, 1))
	return c
}

func (m Message) nitzCalendar() (c timeFields) {
	var quarters, hours []byte
	switch {
	case m.ID == NITZ:
		c.date = m.Get(0x01, 8)
		quarters, hours = m.Get(0x10, 1), m.Get(0x11, 1)
	case m.ID == ServingSystem && m.Kind == Indication && m.Get(0x1c, 8) != nil: // the response numbers its TLVs differently
		c.date = m.Get(0x1c, 8)
		quarters, hours = c.date[7:], m.Get(0x1b, 1)
	case m.ID == GetNITZ && m.Get(0x11, 11) != nil:
		c.date = m.Get(0x11, 11)
		quarters, hours = c.date[8:], c.date[9:]
	}
	c.OffsetMinutes = zone(signed(quarters))
	c.DSTHours = dst(hours)
	return c
}

func (m Message) int16(typ uint8) (o convert.Optional[int]) {
	if v := m.Get(typ, 2); v != nil {
		return convert.Some(int(int16(le.Uint16(v))))
	}
	return o
}

func signed(v []byte) (o convert.Optional[int]) {
	if v != nil {
		return convert.Some(int(int8(v[0])))
	}
	return o
}

func zone(quarters convert.Optional[int]) (minutes convert.Optional[int]) {
	if quarters.Present && quarters.Value >= -48 && quarters.Value <= 56 {
		return convert.Some(15 * quarters.Value)
	}
	return minutes
}

func dst(v []byte) (hours convert.Optional[int]) {
	if v != nil && v[0] <= 2 {
		return convert.Some(int(v[0]))
	}
	return hours
}

// NoSIB9 reports whether m says that the cell's SIB9 has not been acquired.
func (m Message) NoSIB9() bool {
	v := m.Get(0x10, 1)
	return (m.Is(NAS, SIB9) || m.Is(NAS, GetSIB9)) && v != nil && v[0] == 0
}

// Pulse is a pulse report. The unit and epoch of its counts are not documented.
type Pulse struct {
	UTC, GPS    convert.Optional[uint64]
	LeapSeconds convert.Optional[int]
	SFN         convert.Optional[int]
	// Advance is the timing advance: the radio path there and back.
	Advance convert.Optional[time.Duration]
}

// Pulse decodes a PulseReport.
func (m Message) Pulse() (p Pulse, err error) {
	if v := m.Get(0x10, 8); v != nil {
		p.GPS = convert.Some(le.Uint64(v))
	}
	if v := m.Get(0x15, 8); v != nil {
		p.UTC = convert.Some(le.Uint64(v))
	}
	if v := m.Get(0x14, 1); v != nil {
		p.LeapSeconds = convert.Some(int(v[0]))
	}
	if v := m.Get(0x12, 4); v != nil {
		const unitsPerSecond = 30_720_000
		p.Advance = convert.Some(time.Duration(int32(le.Uint32(v))) * time.Second / unitsPerSecond)
	}
	p.SFN = m.frameNumber(0x11)
	return p, m.checkSizes(PulseReport)
}

// SIB9Frame returns the number of the frame whose boundary a SIB9 message names.
func (m Message) SIB9Frame() convert.Optional[int] {
	if m.ID != SIB9 && m.ID != GetSIB9 {
		return convert.Optional[int]{}
	}
	return m.frameNumber(0x18)
}

func (m Message) frameNumber(typ uint8) (sfn convert.Optional[int]) {
	if v := m.Get(typ, 4); v != nil && le.Uint32(v) < 1024 {
		return convert.Some(int(le.Uint32(v)))
	}
	return sfn
}

// MaxPulsePeriod is the longest period that SetPulse can ask for.
const MaxPulsePeriod = 128 * convert.Tick

// PulsePeriod returns what a SetPulse request asks for. Zero stops the pulses.
func (m Message) PulsePeriod() time.Duration {
	if v := m.Get(0x01, 4); v != nil {
		return min(time.Duration(le.Uint32(v))*convert.Tick, MaxPulsePeriod)
	}
	return 0
}

// ReportPeriod returns how often a SetPulse request asks for reports.
func (m Message) ReportPeriod() time.Duration {
	if v := m.Get(0x11, 4); v != nil {
		return min(time.Duration(le.Uint32(v))*convert.Tick, MaxPulsePeriod)
	}
	return 0
}

// NoSIB9Reason is the cause of a SyncLost in a cell without SIB9.
const NoSIB9Reason = "no SIB9"

// LossReason returns the cause in a SyncLost indication.
func (m Message) LossReason() string {
	reasons := []string{"radio link failure", "handover", "reselection", "out of service", "stale SIB9", NoSIB9Reason}
	if v := m.Get(0x10, 4); v != nil && le.Uint32(v) < uint32(len(reasons)) {
		return reasons[le.Uint32(v)]
	}
	return "cause not given"
}

// CarriesTime reports whether id is a NAS message that can hold a time.
func CarriesTime(id uint16) bool {
	return slices.Contains([]uint16{SIB9, GetSIB9, SIB16, GetSIB16, NITZ, GetNITZ, PulseReport}, id)
}

// DeviceTick is the unit of the modem's own clock.
const DeviceTick = 1250 * time.Microsecond

// DeviceTime returns the time since 1980-01-06 in a response to GetDeviceTime.
func (m Message) DeviceTime() (time.Duration, bool) {
	const lastTick = 1 << 42 // the year 2154
	v := m.Get(0x01, 8)
	if v == nil || m.Kind != Response || m.Err() != nil {
		return 0, false
	}
	ticks := le.Uint64(v) & (1<<48 - 1)
	return time.Duration(ticks) * DeviceTick, ticks < lastTick
}
