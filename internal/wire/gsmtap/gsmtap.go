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

// tags3 goes through the tags of a version 3 header, and returns what follows. Writers round the header's
// length up without padding, so an end tag goes before it. SCAT 1.4 wrote none.
func tags3(b []byte, each func(tag uint16, value []byte)) (payload []byte, err error) {
	const tagEnd = 0xfffe
	size := 4 * int(be.Uint16(b[2:]))
	for at := 8; at <= size; {
		rest := b[at:]
		switch {
		case at+2 <= size && len(rest) >= 2 && be.Uint16(rest) == tagEnd:
			return rest[2:], nil
		case at+4 > size && size <= len(b):
			return b[size:], nil
		case len(rest) < 4 || len(rest)-4 < int(be.Uint16(rest[2:])):
			return nil, errors.New("GSMTAP v3: the header is cut short")
		}
		value := rest[4:][:be.Uint16(rest[2:])]
		each(be.Uint16(rest), value)
		at += 4 + len(value)
	}
	return nil, errors.New("GSMTAP v3: the header is longer than it says")
}

func gsmtap3(b []byte) (m rrc.Packet, err error) {
	const tagChannel, tagPCI, tagSFN, tagSubframe = 2, 5, 8, 9
	m.Type = gsmtap3Types[be.Uint32(b[4:])]
	if m.Type == "" {
		return m, nil
	}
	var channel uint32
	var pci convert.Optional[uint32]
	m.Data, err = tags3(b, func(tag uint16, v []byte) {
		switch {
		case tag == tagChannel && len(v) == 4:
			channel = be.Uint32(v)
		case tag == tagPCI && len(v) == 2:
			pci = convert.Some(uint32(be.Uint16(v)))
		case tag == tagSFN && len(v) == 4:
			m.SFN = sfn(be.Uint32(v))
		case tag == tagSubframe && len(v) == 2 && be.Uint16(v) < 10:
			m.Subframe = convert.Some(int(be.Uint16(v)))
		}
	})
	if err != nil {
		return rrc.Packet{}, err
	}
	if pci.Present {
		m.Cell = rrc.PhysicalCell(pci.Value, channel)
	}
	// A DIAG log marks a stored copy by zeros here. Relays pass them on, or leave the tags out.
	m.Unnumbered = m.SFN.Value == 0 && m.Subframe.Value == 0
	if m.Unnumbered {
		m.SFN.Present, m.Subframe.Present = false, false
	}
	return m, nil
}
