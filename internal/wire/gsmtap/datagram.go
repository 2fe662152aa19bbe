// Package gsmtap reads the framings in which programs pass RRC messages over UDP:
// GSMTAP, MAC-NR and QCSuper's.
package gsmtap

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/diag"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
)

var be = binary.BigEndian

// The UDP ports that identify a framing.
const (
	Port        = 4729
	QCSuperPort = 47928
)

// Datagram reads a UDP payload that was sent to us, on any port.
func Datagram(b []byte) (rrc.Packet, error) {
	if len(b) > 0 && b[0] > 3 { // no GSMTAP version, and 0xB821's start at 7
		return OnPort(QCSuperPort, b)
	}
	return OnPort(Port, b)
}

// OnPort reads a UDP payload that was sent to a known port.
func OnPort(port int, b []byte) (rrc.Packet, error) {
	if context, ok := bytes.CutPrefix(b, []byte("mac-nr")); ok {
		return MACNR(context)
	}
	switch port {
	case QCSuperPort:
		m, err := diag.NR(b)
		m.SFN, m.Subframe = convert.Optional[int]{}, convert.Optional[int]{} // nothing here can check them
		m.Unnumbered, m.Stored = m.Stored, false
		return m, err
	case Port:
		return gsmtap(b)
	}
	return rrc.Packet{}, nil
}

// MACNR reads the context that precedes a MAC PDU, and then that.
func MACNR(b []byte) (m rrc.Packet, err error) {
	const down, siRNTI = 1, 4
	if len(b) < 3 || b[1] != down || b[2] != siRNTI {
		return m, nil
	}
	for b = b[3:]; len(b) > 0; {
		tag, v := int(b[0]), b[1:]
		sizes := [...]int{2: 2, 3: 2, 4: 2, 5: 1, 6: 1, 7: 4}
		switch {
		case tag == 1:
			m.Type, m.Data = rrc.NRBCCH, v
			return m, nil
		case tag == 0 || tag >= len(sizes):
			return m, fmt.Errorf("MAC-NR context: unknown tag %d", tag)
		case len(v) < sizes[tag]:
			return m, fmt.Errorf("MAC-NR context: tag %d is cut short", tag)
		case tag == 4:
			m.SFN = convert.Some(int(be.Uint16(v) >> 4))
			m.Subframe = convert.Some(int(v[1] & 0xf))
		case tag == 7:
			m.SFN = convert.Some(int(be.Uint16(v)))
			m.Slot = convert.Some(int(be.Uint16(v[2:])))
		}
		b = v[sizes[tag]:]
	}
	return m, errors.New("MAC-NR context: no payload follows")
}
