package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/diag"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

type diagFile struct {
	in    *bufio.Reader
	frame []byte
	leaps *convert.LeapTable
}

// NewDIAG reads a Qualcomm DIAG log (qmdl).
func NewDIAG(r io.Reader) source.Reader {
	d := &diagFile{in: bufio.NewReaderSize(r, diag.MaxFrame), leaps: convert.BuiltinLeaps()}
	return &reader{next: d.next, unit: "frame", doubt: "the log is stamped by the modem, which takes its time from the network"}
}

func (d *diagFile) next() (m rrc.Packet, stamp convert.UTC, err error) {
	raw, err := d.in.ReadSlice(diag.FrameEnd)
	switch {
	case errors.Is(err, bufio.ErrBufferFull):
		return m, 0, fatal{fmt.Errorf("longer than the limit of %d KiB", diag.MaxFrame>>10)}
	case errors.Is(err, io.EOF) && len(raw) > 0:
		return m, 0, errCut
	case err != nil:
		return m, 0, fatal{err}
	}
	d.frame = diag.Unescape(d.frame[:0], raw[:len(raw)-1])
	log, ok := diag.ParseLog(d.frame)
	if !ok || log.Code != diag.LogNR && log.Code != diag.LogLTE {
		return m, 0, nil
	}
	if !diag.Intact(d.frame) {
		return m, 0, errors.New("its checksum is wrong")
	}
	const tick, lastTick = 1250 * time.Microsecond, 1 << 42 // the year 2154
	ticks := log.Stamp >> 16
	if ticks > lastTick {
		return m, 0, errStamp
	}
	if log.Code == diag.LogNR {
		m, err = diag.NR(log.Body)
	} else {
		m, err = diag.LTE(log.Body)
	}
	return m, d.leaps.UTC(convert.GPS(time.Duration(ticks) * tick).TAI()), err
}
