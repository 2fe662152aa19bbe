package emulator

import (
	"cmp"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
)

const (
	radioNR = uint8(0x0c)
	// advance is the timing advance of a cell 2 km away, in units of 32.552 ns.
	advance = 410
)

type pulseSetting struct {
	period, reports time.Duration
	onSecond        bool
}

type indicator func(want uint8, id uint16, tlvs ...qmux.TLV)

func (m *Modem) network(req qmux.Message, c *client) ([]qmux.TLV, qmux.Error) {
	hasSIB9 := m.Firmware == Pulses || m.Firmware == Indication || m.Firmware == Poll || m.Firmware == Stored
	now := m.claimed()
	if m.Firmware == Stored {
		now = m.epoch
	}
	switch {
	case req.ID == qmux.Register:
		c.register(req)
		return nil, 0
	case req.ID == qmux.ServingSystem:
		return m.servingSystem(0x1d), 0
	case req.ID == qmux.GetSystemInfo:
		return one(0x4a, m.serviceStatus()), 0
	case req.ID == qmux.SetPulse && m.Firmware == Pulses:
		return nil, m.setPulse(req)
	case req.ID == qmux.GetSIB9 && hasSIB9:
		return m.sib9(now), 0
	case req.ID != qmux.CellLocation && (req.ID != qmux.GetNITZ || m.Firmware == NoTime):
		return nil, qmux.ErrInvalidCommand
	case m.fault == NoService:
		return nil, qmux.ErrUnavailable
	case req.ID == qmux.CellLocation:
		return one(0x2f, []byte{0x00, 0xf1, 0x10, 0, 0, 1}, m.cell(), uint16(101), [3]int16{-110, -900, 150}), 0
	}
	return one(0x11, calendar(m.Leaps.UTC(now), false), int8(m.Quarters), uint8(m.DST), radioNR), 0
}

func (m *Modem) serviceStatus() [3]uint8 {
	if m.fault == NoService {
		return [3]uint8{}
	}
	return [3]uint8{2, 2, 0}
}

func (m *Modem) servingSystem(cellTLV uint8) []qmux.TLV {
	if m.fault == NoService {
		return one(0x01, []byte{2, 2, 2, 0, 1, 0})
	}
	return []qmux.TLV{
		qmux.Field(0x01, []byte{1, 1, 1, 1, 1, radioNR}),
		qmux.Field(0x12, uint16(1), uint16(1), uint8(4), []byte("Test")),
		qmux.Field(cellTLV, uint32(m.cell())),
	}
}

func (m *Modem) setPulse(req qmux.Message) qmux.Error {
	period, align := req.Get(0x01, 4), req.Get(0x12, 1)
	switch {
	case period == nil:
		return qmux.ErrMissingArgument
	case le.Uint32(period) > 128:
		return qmux.ErrInvalidArgument
	case m.fault == NoService && le.Uint32(period) != 0:
		return qmux.ErrNoNetwork
	}
	m.pulse = pulseSetting{req.PulsePeriod(), req.ReportPeriod(), align != nil && align[0] == 1}
	return 0
}

func calendar(u convert.UTC, millis bool) []byte {
	t := u.Time()
	b := append(le.AppendUint16(nil, uint16(t.Year())), byte(t.Month()), byte(t.Day()), byte(t.Hour()), byte(t.Minute()), byte(t.Second()))
	if millis {
		b = le.AppendUint16(b, uint16(t.Nanosecond()/1e6))
	}
	return append(b, byte(t.Weekday()+6)%7)
}

// frame returns the last frame boundary, and GPS−UTC then.
func (m *Modem) frame(t convert.TAI) (convert.UTC, int) {
	u := m.Leaps.UTC(t - t%convert.TAI(convert.Tick))
	return u, int(time.Duration(t.GPS()-u.GPS(0)).Round(time.Second) / time.Second)
}

func (m *Modem) sib9(t convert.TAI) []qmux.TLV {
	if !m.broadcasting() {
		return one(0x10, false)
	}
	u, leap := m.frame(t)
	return []qmux.TLV{qmux.Field(0x10, true), qmux.Field(0x13, int16(leap)), qmux.Field(0x14, int16(m.Quarters)), qmux.Field(0x1a, calendar(u, true))}
}

// report sends what the firmware sends each second.
func (m *Modem) report(indicate indicator) {
	now := m.claimed()
	switch {
	case !m.broadcasting():
	case m.Firmware == Indication:
		indicate(qmux.WantSIB9, qmux.SIB9, m.sib9(now)...)
	case m.Firmware == LTE:
		u, leap := m.frame(now)
		indicate(qmux.WantSIB16, qmux.SIB16, qmux.Field(0x10, uint32(1)), qmux.Field(0x11, calendar(u, true)),
			qmux.Field(0x13, int8(leap)), qmux.Field(0x14, int8(m.Quarters)), qmux.Field(0x15, uint8(m.DST)))
	case m.pulse.period != 0 && m.pulse.reports != 0:
		period := convert.TAI(m.pulse.period)
		unit := int64(cmp.Or(m.PulseUnit, time.Millisecond))
		next := now - now%period + period
		u, leap := m.frame(next)
		indicate(qmux.WantPulseReport, qmux.PulseReport, qmux.Field(0x10, uint64(int64(next.GPS())/unit)),
			qmux.Field(0x11, uint32(int64(next.GPS())/int64(convert.Tick)%1024)), qmux.Field(0x12, int32(advance)),
			qmux.Field(0x14, uint8(leap)), qmux.Field(0x15, uint64(int64(u)/unit)))
	}
}

// announce tells of a change of service or cell. Pulses stop with frame sync.
func (m *Modem) announce(was Fault, indicate indicator) {
	lost := map[Fault]uint32{WrongCell: 1, NoService: 3, NoSIB9: 5}
	if reason, ok := lost[m.fault]; ok && m.Firmware == Pulses {
		indicate(qmux.WantSyncLost, qmux.SyncLost, qmux.Field(0x10, reason))
	}
	if m.fault == NoService {
		m.pulse = pulseSetting{}
	}
	if lost[m.fault] != lost[was] {
		indicate(qmux.WantServingSystem, qmux.ServingSystem, m.servingSystem(0x1e)...)
		indicate(qmux.WantSystemInfo, qmux.SystemInfo, qmux.Field(0x4c, m.serviceStatus()))
	}
}
