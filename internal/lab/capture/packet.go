// Package capture finds RRC messages in packet captures and Qualcomm DIAG logs.
package capture

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/sib9timed/sib9timed/internal/wire/gsmtap"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
)

var (
	be = binary.BigEndian
	le = binary.LittleEndian
)

var links = map[uint32]func([]byte) (rrc.Packet, error){
	0: after(4, ip), 108: after(4, ip), // BSD loopback
	1:   ethernet,
	101: ip, 228: ip, 229: ip,
	113: after(16, ip), 276: after(20, ip), // Linux "any"
	147: gsmtap.MACLTE, 149: udp, 157: gsmtap.MACNR, // srsRAN's use of the user types
	252: exportedPDU,
}

func after(size int, inner func([]byte) (rrc.Packet, error)) func([]byte) (rrc.Packet, error) {
	return func(b []byte) (rrc.Packet, error) { return inner(b[min(size, len(b)):]) }
}

func ethernet(b []byte) (rrc.Packet, error) {
	for at := 12; at+2 <= len(b); at += 4 {
		switch be.Uint16(b[at:]) {
		case 0x0800, 0x86dd:
			return ip(b[at+2:])
		case 0x8100, 0x88a8: // VLAN tags
		default:
			return rrc.Packet{}, nil
		}
	}
	return rrc.Packet{}, nil
}

func ip(b []byte) (rrc.Packet, error) {
	const protocolUDP = 17
	switch {
	case len(b) >= 20 && b[0]>>4 == 4 && b[9] == protocolUDP && be.Uint16(b[6:])&0x1fff == 0:
		m, err := udp(b[min(4*int(b[0]&0xf), len(b)):])
		m.Converted = madeUp(b)
		return m, err
	case len(b) >= 40 && b[0]>>4 == 6 && b[6] == protocolUDP:
		return udp(b[40:])
	}
	return rrc.Packet{}, nil
}

// madeUp reports whether an IPv4 header never passed through a network stack. SCAT and
// Rayhunter write a constant for its checksum, and QCSuper gives it no addresses.
func madeUp(header []byte) bool {
	return be.Uint16(header[10:]) == 0xffff || be.Uint64(header[12:]) == 0
}

func udp(b []byte) (rrc.Packet, error) {
	if len(b) < 8 {
		return rrc.Packet{}, nil
	}
	if size := int(be.Uint16(b[4:])); size >= 8 && size < len(b) {
		b = b[:size] // Ethernet pads short frames
	}
	port := int(be.Uint16(b[2:]))
	if from := int(be.Uint16(b)); from == gsmtap.Port {
		port = from
	}
	return gsmtap.OnPort(port, b[8:])
}

func exportedPDU(b []byte) (m rrc.Packet, err error) {
	const tagEnd, tagName, tagHeuristic = 0, 12, 13
	var name []byte
	for tag := -1; tag != tagEnd; {
		if len(b) < 4 || len(b)-4 < int(be.Uint16(b[2:])) {
			return m, errors.New("exported PDU: its tags are cut short")
		}
		end := 4 + int(be.Uint16(b[2:]))
		tag = int(be.Uint16(b))
		if tag == tagName || tag == tagHeuristic {
			name = bytes.TrimRight(b[4:end], "\x00")
		}
		b = b[end:]
	}
	m.Data = b
	switch string(name) {
	case "udp":
		return udp(b)
	case "ip":
		return ip(b)
	case "gsmtap", "mac_nr_udp", "mac_lte_udp":
		return gsmtap.OnPort(gsmtap.Port, b)
	case "mac-nr-framed":
		return gsmtap.MACNR(b)
	case "mac-lte-framed":
		return gsmtap.MACLTE(b)
	case "nr-rrc.bcch.dl.sch":
		m.Type = rrc.NRBCCH
	case "nr-rrc.dl.dcch":
		m.Type = rrc.NRDCCH
	case "lte-rrc.bcch.dl.sch":
		m.Type = rrc.LTEBCCH
	}
	return m, nil
}
