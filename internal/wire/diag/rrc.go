package diag

import (
	"fmt"
	"slices"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
)

// layout gives the offsets in the body of a Qualcomm RRC log.
type layout struct {
	versions                                []byte
	pci, channel, sfn, pdu, length, message int
	segmented                               bool // the header ends in a segment number
}

var nrLayouts = []layout{
	{[]byte{7, 8, 9}, 7, 9, 13, 17, 22, 24, false},
	{[]byte{12, 14}, 7, 9, 13, 16, 21, 23, false},
	{[]byte{17}, 7, 17, 21, 24, 29, 31, false},
	{[]byte{19, 20, 25}, 7, 17, 21, 24, 29, 32, false},
	{[]byte{23, 24, 26, 28}, 7, 17, 21, 24, 29, 35, true},
}

var lteLayouts = []layout{
	{[]byte{2, 3, 4}, 4, 6, 8, 10, 11, 13, false},
	{[]byte{6, 7}, 4, 6, 8, 10, 15, 17, false},
	{[]byte{8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24}, 4, 6, 10, 12, 17, 19, false},
	{[]byte{25, 26, 27, 28, 29}, 6, 8, 12, 14, 19, 21, false},
	{[]byte{30, 31}, 6, 8, 12, 14, 19, 24, true},
}

func findLayout(name string, layouts []layout, b []byte) (*layout, error) {
	if len(b) == 0 {
		return nil, fmt.Errorf("DIAG log %s is empty", name)
	}
	i := slices.IndexFunc(layouts, func(l layout) bool { return slices.Contains(l.versions, b[0]) })
	if i < 0 {
		return nil, fmt.Errorf("DIAG log %s has version %d, whose layout is not known", name, b[0])
	}
	if len(b) < layouts[i].message {
		return nil, fmt.Errorf("DIAG log %s is cut short in its header", name)
	}
	return &layouts[i], nil
}

// read takes the message. Only one far too long for a SIB comes in segments.
func (l *layout) read(name, typ string, b []byte) (m rrc.Packet, err error) {
	if typ == "" || l.segmented && b[l.message-1] != 0 {
		return m, nil
	}
	size := int(le.Uint16(b[l.length:]))
	if size > len(b)-l.message {
		return m, fmt.Errorf("DIAG log %s: its message of %d octets is cut short", name, size)
	}
	channel := le.Uint32(b[l.channel:])
	if l.sfn-l.channel == 2 {
		channel &= 0xffff
	}
	m.Type = typ
	m.Data = b[l.message:][:size]
	m.Cell = rrc.PhysicalCell(uint32(le.Uint16(b[l.pci:])), channel)
	return m, nil
}

// NR reads log 0xB821. The bits of its frame number are not known.
func NR(b []byte) (rrc.Packet, error) {
	l, err := findLayout("0xB821", nrLayouts, b)
	if err != nil {
		return rrc.Packet{}, err
	}
	return l.read("0xB821", map[byte]string{2: rrc.NRBCCH, 4: rrc.NRDCCH}[b[l.pdu]], b)
}

// LTE reads log 0xB0C0.
func LTE(b []byte) (rrc.Packet, error) {
	l, err := findLayout("0xB0C0", lteLayouts, b)
	if err != nil {
		return rrc.Packet{}, err
	}
	bcch := byte(2)
	switch b[0] {
	case 9, 12:
		bcch = 9
	case 19, 26, 27, 29, 30, 31:
		bcch = 3
	}
	if b[l.pdu] != bcch {
		return rrc.Packet{}, nil
	}
	m, err := l.read("0xB0C0", rrc.LTEBCCH, b)
	field := int(le.Uint16(b[l.sfn:]))
	m.Stored = field == 0
	if !m.Stored && field&0xf < 10 {
		m.SFN = convert.Some(field >> 4 & 0x3ff)
		m.Subframe = convert.Some(field & 0xf)
	}
	return m, err
}
