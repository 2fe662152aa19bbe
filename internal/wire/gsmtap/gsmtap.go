package gsmtap

import (
	"errors"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
)

func gsmtap(b []byte) (rrc.Packet, error) {
	switch {
	case len(b) >= 16 && b[0] == 2:
		return gsmtap2(b)
	case len(b) >= 8 && b[0] == 3:
		return gsmtap3(b)
	}
	return rrc.Packet{}, nil
}

func gsmtap2(b []byte) (m rrc.Packet, err error) {
	const lteRRC, bcchDLSCH = 13, 5
	if b[2] != lteRRC || b[12] != bcchDLSCH {
		return m, nil
	}
	size := 4 * int(b[1])
	if size < 16 || size > len(b) {
		return m, errors.New("GSMTAP v2: the header length does not fit the packet")
	}
	m.Type, m.Data = rrc.LTEBCCH, b[size:]
	frame, subframe := be.Uint32(b[8:]), b[14]
	m.Unnumbered = frame == 0 && subframe == 0
	if !m.Unnumbered && subframe < 10 {
		m.SFN = sfn(frame)
		m.Subframe = convert.Optional[int]{Value: int(subframe), Present: subframe != 0} // SCAT gives none
	}
	return m, nil
}

// sfn drops the bits that a modem's log has above the frame number, and that relays pass on.
func sfn(field uint32) convert.Optional[int] { return convert.Some(int(field % 1024)) }

var gsmtap3Types = map[uint32]string{
	0x0503_0002: rrc.NRBCCH, 0x0503_0004: rrc.NRDCCH, 0x0503_020f: rrc.NRSIB9, 0x0403_0003: rrc.LTEBCCH,
}

func gsmtap3(b []byte) (m rrc.Packet, err error) {
	const tagChannel, tagPCI, tagSFN, tagSubframe, tagEnd = 2, 5, 8, 9, 0xfffe
	m.Type = gsmtap3Types[be.Uint32(b[4:])]
	if m.Type == "" {
		return m, nil
	}
	var channel uint32
	var pci convert.Optional[uint32]
	// Writers round the header length up without padding, so only the end tag counts.
	for b = b[8:]; len(b) < 2 || be.Uint16(b) != tagEnd; {
		if len(b) < 4 || len(b)-4 < int(be.Uint16(b[2:])) {
			return rrc.Packet{}, errors.New("GSMTAP v3: the header has no end tag")
		}
		switch tag, v := be.Uint16(b), b[4:][:be.Uint16(b[2:])]; {
		case tag == tagChannel && len(v) == 4:
			channel = be.Uint32(v)
		case tag == tagPCI && len(v) == 2:
			pci = convert.Some(uint32(be.Uint16(v)))
		case tag == tagSFN && len(v) == 4:
			m.SFN = sfn(be.Uint32(v))
		case tag == tagSubframe && len(v) == 2 && be.Uint16(v) < 10:
			m.Subframe = convert.Some(int(be.Uint16(v)))
		}
		b = b[4+int(be.Uint16(b[2:])):]
	}
	m.Data = b[2:]
	if pci.Present {
		m.Cell = rrc.PhysicalCell(pci.Value, channel)
	}
	// A DIAG log marks a stored copy by zeros here, and the relay passes them on.
	if m.SFN.Present && m.SFN.Value == 0 && m.Subframe.Value == 0 {
		m.SFN.Present, m.Subframe.Present, m.Unnumbered = false, false, true
	}
	return m, nil
}
