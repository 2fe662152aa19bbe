// Package diag is the protocol of Qualcomm's diagnostic port.
package diag

import (
	"bytes"
	"encoding/binary"
)

var le = binary.LittleEndian

const (
	// FrameEnd closes each frame.
	FrameEnd    = 0x7e
	frameEscape = 0x7d
	// MaxFrame is twice a log of 64 KiB with every octet escaped.
	MaxFrame   = 256 << 10
	logCommand = 0x10
	logHeader  = 16
	// wrapCommand puts eight octets before a log on modems with two SIMs.
	wrapCommand = 0x98
)

// The codes of the logs that are read.
const (
	LogLTE = 0xb0c0
	LogNR  = 0xb821
)

// Log is one record of the modem's.
type Log struct {
	Code  uint16
	Stamp uint64
	Body  []byte
}

// ParseLog reads an unescaped frame. It does not look at the checksum.
func ParseLog(b []byte) (Log, bool) {
	if len(b) > 8 && b[0] == wrapCommand {
		b = b[8:]
	}
	if len(b) < logHeader+2 || b[0] != logCommand {
		return Log{}, false
	}
	return Log{le.Uint16(b[6:]), le.Uint64(b[8:]), b[logHeader : len(b)-2]}, true
}

// Recognise reports whether the start of a file holds a whole DIAG log frame, or a
// run of other frames such as debug messages.
func Recognise(head []byte) bool {
	run := 0
	for frame := range bytes.SplitSeq(head, []byte{FrameEnd}) {
		b := Unescape(nil, frame)
		if len(b) < 3 || !Intact(b) {
			run = 0
			continue
		}
		run++
		if run == 3 || len(b) > logHeader && (b[0] == logCommand || b[0] == wrapCommand) {
			return true
		}
	}
	return false
}

// Unescape appends a frame, without its end, to out.
func Unescape(out, b []byte) []byte {
	for {
		before, rest, found := bytes.Cut(b, []byte{frameEscape})
		out = append(out, before...)
		if !found || len(rest) == 0 {
			return out
		}
		out, b = append(out, rest[0]^0x20), rest[1:]
	}
}

// Intact checks the CRC-16/X-25 at the end of a frame.
func Intact(b []byte) bool {
	crc := uint16(0xffff)
	for _, octet := range b {
		x := octet ^ byte(crc)
		x ^= x << 4
		crc = crc>>8 ^ uint16(x)<<8 ^ uint16(x)<<3 ^ uint16(x)>>4
	}
	return crc == 0xf0b8
}
