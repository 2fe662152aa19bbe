// Package capture finds RRC messages in packet captures and Qualcomm DIAG logs.
package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

var (
	be = binary.BigEndian
	le = binary.LittleEndian
)

// The UDP ports that identify a framing.
const (
	GSMTAPPort  = 4729
	QCSuperPort = 47928
)

// Message is an RRC message and the cell that sent it. Its Type is empty for a
// packet that is of no interest. Its Data points into the packet.
type Message struct {
	source.RRC
	Cell string
}

// Record returns m as a record that owns its data.
func (m Message) Record(at source.Raw) source.Record {
	m.Data = bytes.Clone(m.Data)
	return source.Record{At: at, Cell: m.Cell, Payload: m.RRC}
}

func physicalCell(pci, channel uint32) string {
	return "pci-" + strconv.FormatUint(uint64(pci), 10) + "@" + strconv.FormatUint(uint64(channel), 10)
}

var links = map[uint32]func([]byte) (Message, error){
	0: after(4, ip), 108: after(4, ip), // BSD loopback
	1:   ethernet,
	101: ip, 228: ip, 229: ip,
	113: after(16, ip), 276: after(20, ip), // Linux "any"
	149: udp, 157: macNR, // srsRAN's use of the user types
	252: exportedPDU,
}

func after(size int, inner func([]byte) (Message, error)) func([]byte) (Message, error) {
	return func(b []byte) (Message, error) { return inner(b[min(size, len(b)):]) }
}

func ethernet(b []byte) (Message, error) {
	for at := 12; at+2 <= len(b); at += 4 {
		switch be.Uint16(b[at:]) {
		case 0x0800, 0x86dd:
			return ip(b[at+2:])
		case 0x8100, 0x88a8: // VLAN tags
		default:
			return Message{}, nil
		}
	}
	return Message{}, nil
}

func ip(b []byte) (Message, error) {
	const protocolUDP = 17
	switch {
	case len(b) >= 20 && b[0]>>4 == 4 && b[9] == protocolUDP && be.Uint16(b[6:])&0x1fff == 0:
		return udp(b[min(4*int(b[0]&0xf), len(b)):])
	case len(b) >= 40 && b[0]>>4 == 6 && b[6] == protocolUDP:
		return udp(b[40:])
	}
	return Message{}, nil
}

func udp(b []byte) (Message, error) {
	if len(b) < 8 {
		return Message{}, nil
	}
	if size := int(be.Uint16(b[4:])); size >= 8 && size < len(b) {
		b = b[:size] // Ethernet pads short frames
	}
	port := int(be.Uint16(b[2:]))
	if from := int(be.Uint16(b)); from == GSMTAPPort {
		port = from
	}
	return datagram(port, b[8:])
}

// Datagram reads a UDP payload that was sent to us, on any port.
func Datagram(b []byte) (Message, error) {
	if len(b) > 0 && b[0] > 3 { // no GSMTAP version, and 0xB821's start at 7
		return datagram(QCSuperPort, b)
	}
	return datagram(GSMTAPPort, b)
}

func datagram(port int, b []byte) (Message, error) {
	if context, ok := bytes.CutPrefix(b, []byte("mac-nr")); ok {
		return macNR(context)
	}
	switch port {
	case QCSuperPort:
		return nrLog(b)
	case GSMTAPPort:
		return gsmtap(b)
	}
	return Message{}, nil
}

func macNR(b []byte) (m Message, err error) {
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

func exportedPDU(b []byte) (m Message, err error) {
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
	case "gsmtap", "mac_nr_udp":
		return datagram(GSMTAPPort, b)
	case "mac-nr-framed":
		return macNR(b)
	case "nr-rrc.bcch.dl.sch":
		m.Type = rrc.NRBCCH
	case "nr-rrc.dl.dcch":
		m.Type = rrc.NRDCCH
	case "lte-rrc.bcch.dl.sch":
		m.Type = rrc.LTEBCCH
	}
	return m, nil
}
