package qmux

import (
	"fmt"
	"strings"

	"github.com/sib9timed/sib9timed/convert"
)

// Serving is what a message says about the serving cell.
type Serving struct {
	InService convert.Optional[bool]
	PLMN      string
	Cell      convert.Optional[uint64]
	// Full marks a cell identity that cannot have lost its top bits. An NR
	// identity has 36, and only CellLocation has room for them.
	Full bool
}

// Serving decodes ServingSystem, SystemInfo and CellLocation messages.
func (m Message) Serving() (s Serving) {
	if m.Service != NAS || m.Kind == Request || m.Err() != nil {
		return s
	}
	switch m.ID {
	case CellLocation:
		return m.cellLocation()
	case GetSystemInfo, SystemInfo:
		return m.systemInfo()
	case ServingSystem:
		return m.servingSystem()
	}
	return s
}

func (m Message) cellLocation() (s Serving) {
	if v := m.Get(0x2f, 14); v != nil {
		s.PLMN = plmn(v)
		s.Cell = convert.Some(le.Uint64(v[6:]))
		s.Full = true
	} else if v := m.Get(0x13, 10); v != nil {
		s.PLMN = plmn(v[1:])
		s.Cell = convert.Some(uint64(le.Uint32(v[6:])))
		s.Full = true
	}
	return s
}

func (m Message) systemInfo() (s Serving) {
	nrStatus, nrInfo := uint8(0x4a), uint8(0x4b)
	if m.ID == SystemInfo {
		nrStatus, nrInfo = 0x4c, 0x4d
	}
	for _, radio := range [][2]uint8{{0x14, 0x19}, {nrStatus, nrInfo}} {
		status := m.Get(radio[0], 1)
		if status == nil {
			continue
		}
		camped := status[0] == 1 || status[0] == 2 // limited service still hears broadcasts
		s.InService = convert.Some(s.InService.Value || camped)
		if v := m.Get(radio[1], 26); camped && v != nil && v[11] == 1 && v[19] == 1 {
			s.PLMN = digitsOf(v[20:26])
			s.Cell = convert.Some(uint64(le.Uint32(v[12:])))
		}
	}
	return s
}

func (m Message) servingSystem() (s Serving) {
	if v := m.Get(0x01, 1); v != nil {
		s.InService = convert.Some(v[0] == 1)
	}
	cell := uint8(0x1d)
	if m.Kind == Indication {
		cell = 0x1e
	}
	if v := m.Get(cell, 4); v != nil {
		s.Cell = convert.Some(uint64(le.Uint32(v)))
	}
	if v := m.Get(0x12, 4); v != nil {
		s.PLMN = fmt.Sprintf("%03d%02d", le.Uint16(v), le.Uint16(v[2:]))
	}
	return s
}

// plmn reads the three octets of TS 24.008, where 0xf pads a short MNC.
func plmn(v []byte) string {
	return digitsOf([]byte{'0' + v[0]&0xf, '0' + v[0]>>4, '0' + v[1]&0xf, '0' + v[2]&0xf, '0' + v[2]>>4, '0' + v[1]>>4})
}

func digitsOf(b []byte) string {
	var s strings.Builder
	for _, c := range b {
		if '0' <= c && c <= '9' {
			s.WriteByte(c)
		}
	}
	return s.String()
}
