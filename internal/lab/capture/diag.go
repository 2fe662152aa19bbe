package capture

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

const (
	frameEnd    = 0x7e
	frameEscape = 0x7d
	maxFrame    = 256 << 10 // twice a log of 64 KiB with every octet escaped
	logCommand  = 0x10
	logHeader   = 16
	// wrapCommand puts eight octets before a log on modems with two SIMs.
	wrapCommand   = 0x98
	logNR, logLTE = 0xb821, 0xb0c0
)

// IsDIAG reports whether the start of a file holds a whole DIAG log frame, or a
// run of other frames such as debug messages.
func IsDIAG(head []byte) bool {
	run := 0
	for frame := range bytes.SplitSeq(head, []byte{frameEnd}) {
		b := unescape(nil, frame)
		if len(b) < 3 || !intact(b) {
			run = 0
		} else if run++; run == 3 || len(b) > logHeader && (b[0] == logCommand || b[0] == wrapCommand) {
			return true
		}
	}
	return false
}

func unescape(out, b []byte) []byte {
	for {
		before, rest, found := bytes.Cut(b, []byte{frameEscape})
		out = append(out, before...)
		if !found || len(rest) == 0 {
			return out
		}
		out, b = append(out, rest[0]^0x20), rest[1:]
	}
}

// intact checks the CRC-16/X-25 at the end of a frame.
func intact(b []byte) bool {
	crc := uint16(0xffff)
	for _, octet := range b {
		x := octet ^ byte(crc)
		x ^= x << 4
		crc = crc>>8 ^ uint16(x)<<8 ^ uint16(x)<<3 ^ uint16(x)>>4
	}
	return crc == 0xf0b8
}

type diag struct {
	in    *bufio.Reader
	frame []byte
	leaps *convert.LeapTable
}

// NewDIAG reads a Qualcomm DIAG log (qmdl).
func NewDIAG(r io.Reader) source.Reader {
	d := &diag{in: bufio.NewReaderSize(r, maxFrame), leaps: convert.BuiltinLeaps()}
	return &reader{next: d.next, unit: "frame", doubt: "the log is stamped by the modem, which takes its time from the network"}
}

func (d *diag) next() (m Message, stamp convert.UTC, err error) {
	raw, err := d.in.ReadSlice(frameEnd)
	switch {
	case errors.Is(err, bufio.ErrBufferFull):
		return m, 0, fatal{fmt.Errorf("longer than the limit of %d KiB", maxFrame>>10)}
	case errors.Is(err, io.EOF) && len(raw) > 0:
		return m, 0, errCut
	case err != nil:
		return m, 0, fatal{err}
	}
	d.frame = unescape(d.frame[:0], raw[:len(raw)-1])
	b := d.frame
	if len(b) > 8 && b[0] == wrapCommand {
		b = b[8:]
	}
	if len(b) < logHeader+2 || b[0] != logCommand {
		return m, 0, nil
	}
	code := le.Uint16(b[6:])
	if code != logNR && code != logLTE {
		return m, 0, nil
	}
	if !intact(d.frame) {
		return m, 0, errors.New("its checksum is wrong")
	}
	const tick, lastTick = 1250 * time.Microsecond, 1 << 42 // the year 2154
	ticks := le.Uint64(b[8:]) >> 16
	if ticks > lastTick {
		return m, 0, errStamp
	}
	if body := b[logHeader : len(b)-2]; code == logNR {
		m, err = nrLog(body)
	} else {
		m, err = lteLog(body)
	}
	return m, d.leaps.UTC(convert.GPS(time.Duration(ticks) * tick).TAI()), err
}
