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

// Calendar returns the time in a SIB9, SIB16 or NITZ message, or the NITZ that a
// ServingSystem indication repeats, if it has one.
func (m Message) Calendar() (t convert.Optional[convert.Time], err error) {
	if m.Service != NAS || m.Kind == Request || m.Err() != nil {
		return t, nil //nolint:nilerr // a refusal is well-formed, and holds no time
	}
	var date []byte
	var millis int
	v, layout := &t.Value, m.ID
	switch m.ID {
	case SIB9, GetSIB9:
		layout = SIB9
		date = m.Get(0x1a, 10)
		if date != nil {
			millis = int(le.Uint16(date[7:]))
		}
		if acquired := m.Get(0x10, 1); acquired != nil && acquired[0] == 0 {
			date = nil
		}
		// The unit of the zone is not documented. Within this range quarter hours
		// are the only reading that gives real zones. The DST values are unknown too.
		v.LeapSeconds = m.int16(0x13)
		v.OffsetMinutes = zone(m.int16(0x14))
	case SIB16, GetSIB16:
		layout = SIB16
		date = m.Get(0x11, 10)
		if date != nil {
			millis = int(le.Uint16(date[7:]))
		}
		if acquired := m.Get(0x10, 4); acquired != nil && le.Uint32(acquired) != 1 {
			date = nil
		}
		v.LeapSeconds = signed(m.Get(0x13, 1))
		v.OffsetMinutes = zone(signed(m.Get(0x14, 1)))
		v.DSTHours = dst(m.Get(0x15, 1))
	case NITZ:
		date = m.Get(0x01, 8)
		v.OffsetMinutes = zone(signed(m.Get(0x10, 1)))
		v.DSTHours = dst(m.Get(0x11, 1))
	case ServingSystem:
		if m.Kind == Indication { // the response numbers its TLVs differently
			date = m.Get(0x1c, 8)
			if date != nil {
				v.OffsetMinutes = zone(signed(date[7:]))
				v.DSTHours = dst(m.Get(0x1b, 1))
			}
		}
	case GetNITZ:
		date = m.Get(0x11, 11)
		if date != nil {
			v.OffsetMinutes = zone(signed(date[8:]))
			v.DSTHours = dst(date[9:])
		}
	}
	if err := m.checkSizes(layout); err != nil || date == nil {
		return convert.Optional[convert.Time]{}, err
	}
	if leap := v.LeapSeconds.Value; leap < -127 || leap > 128 {
		return t, fmt.Errorf("QMI 0x%04x: %d leap seconds, outside -127 to 128", m.ID, leap)
	}
	if millis > 999 {
		return t, fmt.Errorf("QMI 0x%04x: %d milliseconds, over 999", m.ID, millis)
	}
	v.UTC, err = convert.Date(int(le.Uint16(date)), int(date[2]), int(date[3]), int(date[4]), int(date[5]), int(date[6]), millis*1e6)
	if err != nil {
		return t, fmt.Errorf("QMI 0x%04x: %w", m.ID, err)
	}
	t.Present = true
	return t, nil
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
