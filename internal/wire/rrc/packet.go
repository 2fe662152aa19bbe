package rrc

import (
	"bytes"
	"strconv"
	"time"

	"github.com/sib9timed/sib9timed/source"
)

// Packet is an RRC message and the cell that sent it. Its Type is empty for a
// packet that is of no interest. Its Data points into the packet.
type Packet struct {
	source.RRC
	Cell string
	// Converted marks one that a program made from a modem's log, and stamped as the modem had.
	Converted bool
}

// Record returns m as a record that owns its data. Of an RRCReconfiguration that
// delivers system information it keeps nothing else.
func (m Packet) Record(at source.Raw) source.Record {
	m.Data = bytes.Clone(m.Data)
	if m.Type == NRDCCH {
		if msg, err := Decode(m.Type, m.Data); err == nil && msg.delivered != nil {
			m.Data = msg.onlyDelivery()
		}
	}
	return source.Record{At: at, Cell: m.Cell, Payload: m.RRC}
}

// PhysicalCell names a cell whose SIB1 may not have been seen.
func PhysicalCell(pci, channel uint32) string {
	return "pci-" + strconv.FormatUint(uint64(pci), 10) + "@" + strconv.FormatUint(uint64(channel), 10)
}

// Wanted reports whether m may go into a recording. A dedicated message can
// carry a subscriber's signalling, so it may only if it brings the time or system information.
func (m Packet) Wanted() bool {
	if m.Type != NRDCCH {
		return m.Type != ""
	}
	msg, err := Decode(m.Type, m.Data)
	return err == nil && (msg.Reference.Present || msg.Time.Present || msg.Cell != nil || msg.Warnings != nil)
}

// Cycle is the time after which frame numbers repeat.
const Cycle = 1024 * Frame

// FrameOf returns the frame in which a modem's log says that a payload was received.
func FrameOf(payload source.Payload) (source.Frame, bool) {
	switch p := payload.(type) {
	case source.Frame:
		return p, true
	case source.RRC:
		frame := source.Frame{NR: p.Type != LTEBCCH, SFN: p.SFN.Value, Subframe: p.Subframe.Value, Stamp: p.Stamp, Field: p.Field}
		return frame, p.Logged && p.SFN.Present && p.Subframe.Present
	}
	return source.Frame{}, false
}

// Place returns how far into the Cycle a subframe begins.
func Place(f source.Frame) time.Duration {
	return time.Duration(f.SFN)*Frame + time.Duration(f.Subframe)*time.Millisecond
}

// Nearest takes whole Cycles off d, to leave as little as can be.
func Nearest(d time.Duration) time.Duration { return d - d.Round(Cycle) }

// Alignment is within how much cells on GPS time agree.
const Alignment = 3 * time.Millisecond
