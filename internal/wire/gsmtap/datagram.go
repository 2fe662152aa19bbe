// Package gsmtap reads the framings in which programs pass RRC messages over UDP:
// GSMTAP, MAC-NR, MAC-LTE and QCSuper's.
package gsmtap

import (
	"bytes"
	"encoding/binary"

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
	if context, ok := bytes.CutPrefix(b, []byte("mac-lte")); ok {
		return MACLTE(context)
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
