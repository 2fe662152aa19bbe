package rrc

import (
	"bytes"
	"strconv"

	"github.com/sib9timed/sib9timed/source"
)

// Packet is an RRC message and the cell that sent it. Its Type is empty for a
// packet that is of no interest. Its Data points into the packet.
type Packet struct {
	source.RRC
	Cell string
}

// Record returns m as a record that owns its data.
func (m Packet) Record(at source.Raw) source.Record {
	m.Data = bytes.Clone(m.Data)
	return source.Record{At: at, Cell: m.Cell, Payload: m.RRC}
}

// PhysicalCell names a cell whose SIB1 may not have been seen.
func PhysicalCell(pci, channel uint32) string {
	return "pci-" + strconv.FormatUint(uint64(pci), 10) + "@" + strconv.FormatUint(uint64(channel), 10)
}

// Wanted reports whether m may go into a recording. A dedicated message can
// carry a subscriber's signalling, so it may only if it brings the time.
func (m Packet) Wanted() bool {
	if m.Type != NRDCCH {
		return m.Type != ""
	}
	msg, err := Decode(m.Type, m.Data)
	return err == nil && msg.Reference.Present
}
