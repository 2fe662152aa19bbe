package emulator

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"math/big"
	"math/bits"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/diag"
	"github.com/sib9timed/sib9timed/internal/wire/nas"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

// SIB1 schedules SIB9 every 64 frames, in a window of the first 4, at 15 kHz.
var SIB1, _ = hex.DecodeString("6c0000020800804000b500c5a6fdde0030c1047018020a003000001a41c32c1212012c")

// SIB9 encodes a system information message with a time, no daylight saving and zone zero.
func SIB9(utc convert.UTC, leapSeconds int) []byte {
	bits := 7<<60 | uint64(convert.Ticks(utc))<<21 | uint64(leapSeconds+127)<<11 | 63<<4
	return binary.BigEndian.AppendUint64([]byte{0x00, 0x1d}, bits)
}

// sib8 encodes a system information message with one cell broadcast page as a segment of a warning.
func sib8(page []byte) []byte {
	const pageSize = 82
	text := page[6:]
	number, pages := page[5]>>4, page[5]&0xf
	segment := slices.Concat(text, make([]byte, pageSize-len(text)), []byte{byte(len(text))})
	if number == 1 {
		segment = slices.Insert(segment, 0, pages)
	}
	place := number - 1
	if number == pages {
		place |= 1 << 6
	}
	// The header has 18 bits and place 7, so what follows them is one bit off the octets.
	head := new(big.Int).SetUint64(0b110_0_100<<39 | uint64(binary.BigEndian.Uint16(page[2:]))<<23 | uint64(binary.BigEndian.Uint16(page))<<7 | uint64(place))
	tail := slices.Concat([]byte{byte(len(segment))}, segment, page[4:5])
	all := head.Lsh(head, 8*uint(len(tail))).Or(head, new(big.Int).SetBytes(tail))
	return all.Lsh(all, 7).FillBytes(make([]byte, 8+len(tail)))
}

// PagedIdentity stands for other subscribers, in each paging message.
const PagedIdentity = "someone else"

const (
	bcch      = 2 // the PDU type
	maskItems = 2561
	siPeriod  = 64 * rrc.Frame
	// stampPPM is how fast the stamp runs, as in a real log.
	stampPPM = 0.7
	// stampDelay is the least from a subframe to its stamp.
	stampDelay = 3 * time.Millisecond
)

// diagState is what outlives a connection to the diagnostic port.
type diagState struct {
	mask    diag.Mask
	step    time.Duration // of the stamp, all told
	pci     int
	phase   time.Duration // of the cell's frames, behind GPS time
	entered bool          // the system information of this cell has been read
}

// Handover enters a cell whose frames are this far behind GPS time. With read, the
// modem logs its system information and a NITZ.
func (m *Modem) Handover(phase time.Duration, read bool) {
	m.locked(func() {
		m.diag.pci++
		m.diag.phase, m.diag.entered = phase, !read
	})
}

// Reread makes the modem log the system information again.
func (m *Modem) Reread() { m.locked(func() { m.diag.entered = false }) }

// StepStamp moves the clock that stamps the logs.
func (m *Modem) StepStamp(by time.Duration) { m.locked(func() { m.diag.step += by }) }

// stamp counts from the modem's start.
func (m *Modem) stamp(t convert.TAI) time.Duration {
	elapsed := t.Sub(m.epoch)
	return time.Hour + elapsed + time.Duration(float64(elapsed)*stampPPM/1e6) + m.diag.step
}

// diagPort is one connection to the diagnostic port.
type diagPort struct {
	*Modem
	write func([]byte)
	held  []byte
}

// ServeDIAG speaks the diagnostic protocol on p until ctx ends or p fails, and closes it.
func (m *Modem) ServeDIAG(ctx context.Context, p source.Port) {
	queue := make(chan func(), queueSize)
	port := &diagPort{Modem: m, write: m.writer(queue, p, 0)}
	o := &outlet{
		report: port.page, every: func() time.Duration { return cmp.Or(m.Paging, siPeriod) }, warn: port.warn,
		changed: func(Fault) {
			if m.fault == Reset {
				m.diag = diagState{}
			}
		},
	}
	m.serve(ctx, o, queue, p, func() {
		for frames := diag.NewReader(p); ; {
			frame, err := frames.Next()
			if err != nil {
				return
			}
			m.locked(func() { port.answer(frame[:len(frame)-2]) })
		}
	})
}

func (p *diagPort) answer(request []byte) {
	reply := diag.Frame(p.execute(request))
	if p.Has(HeldReplies) {
		reply, p.held = p.held, reply
	}
	p.write(reply)
}

func (p *diagPort) execute(request []byte) []byte {
	const unknown, locked, badLength = 0x13, 0x47, 0x15
	if p.diag.mask.Items == 0 {
		p.diag.mask = diag.EmptyMask(maskItems)
	}
	switch {
	case request[0] == diag.CommandStamp && p.Has(TwoClocks):
		return diag.StampReply(p.stamp(p.TAI()) - 14*time.Minute)
	case request[0] == diag.CommandStamp:
		return diag.StampReply(p.stamp(p.TAI()))
	case request[0] != diag.CommandMask || len(request) < 8:
		p.stats.OtherCommands++
		return append([]byte{unknown}, request...)
	case p.Has(LockedLogs):
		return append([]byte{locked}, request...)
	}
	head := append(slices.Clone(request[:8]), 0, 0, 0, 0)
	switch op := diag.Operation(le.Uint32(request[4:])); {
	case op == diag.MaskSizes:
		reply, _ := binary.Append(head, le, [16]uint32{11: maskItems})
		return reply
	case op == diag.SetMask && len(request) == 16+len(p.diag.mask.Bits):
		p.diag.mask.Bits = slices.Clone(request[16:])
	case op != diag.ReadMask || p.Has(HiddenMask):
		return append([]byte{badLength}, request...)
	}
	return append(head, diag.SetMask.Request(p.diag.mask)[8:]...)
}

// page logs the subframe that has just been received, and what a modem reads on entering a cell.
func (p *diagPort) page() {
	if p.fault == NoService || !p.diag.mask.Has(diag.LogLTE) {
		return
	}
	phase := p.diag.phase
	if p.Has(OffGPSFrames) {
		phase += 3141593 * time.Microsecond
	}
	count := time.Duration(p.TAI().GPS()) - phase - stampDelay
	if !p.diag.entered {
		p.diag.entered = true
		p.enter(count, phase)
	}
	const paging = 7
	p.logRRC(paging, count.Truncate(time.Millisecond), phase, []byte(PagedIdentity))
}

func (p *diagPort) warn(_ uint16, page []byte) {
	if p.diag.mask.Has(diag.LogNR) && !p.Has(NoBroadcast) {
		p.logRRC(bcch, 0, 0, sib8(page))
	}
}

func (p *diagPort) enter(count, phase time.Duration) {
	now := p.TAI()
	if p.Has(NoBroadcast) {
		p.log(diag.LogEMM, now, append(make([]byte, 4), nas.Information(p.Leaps.UTC(p.claimed()), p.Quarters, false)...))
		return
	}
	// A stale copy comes first, as in real logs.
	utc, leap := p.frame(now.Add(-20 * time.Minute))
	p.logRRC(bcch, 0, phase, SIB1)
	p.logRRC(bcch, 0, phase, SIB9(utc, leap))
	window := count.Truncate(siPeriod) + siPeriod
	time.AfterFunc(window-count+rrc.Frame+stampDelay, func() {
		p.locked(func() {
			utc, leap := p.frame(convert.GPS(window + 4*rrc.Frame + phase).TAI().Add(p.claimed().Sub(p.TAI()).Round(time.Second)))
			p.logRRC(bcch, window+rrc.Frame, phase, SIB9(utc, leap))
		})
	})
}

// logRRC logs a message of the subframe that began at this count of the cell's; zero for a stored one.
func (p *diagPort) logRRC(pdu byte, count, phase time.Duration, message []byte) {
	sfn, subframe := uint16(count%rrc.Cycle/rrc.Frame), byte(count%rrc.Frame/time.Millisecond)
	at := p.TAI()
	if count != 0 {
		at = convert.GPS(count + phase + stampDelay + time.Duration(rand.ExpFloat64()*float64(300*time.Microsecond))).TAI()
		at = min(at, p.TAI())
	}
	size := uint16(len(message))
	if p.Has(NoBroadcast) { // LTE, version 20
		body, _ := binary.Append([]byte{20, 0, 0, 0}, le, []uint16{uint16(p.diag.pci), 1300, 0, sfn<<4 | uint16(subframe)})
		p.log(diag.LogLTE, at, slices.Concat(body, []byte{pdu, 0, 0, 0, 0}, le.AppendUint16(nil, size), message))
		return
	}
	if p.Has(OddNRFrames) {
		sfn = bits.ReverseBytes16(sfn << 3)
	}
	body := make([]byte, 31) // NR, version 17
	body[0] = 17
	body[21] = subframe << 3
	body[24] = pdu
	le.PutUint16(body[7:], uint16(p.diag.pci))
	le.PutUint32(body[17:], 632628)
	le.PutUint16(body[22:], sfn)
	le.PutUint16(body[29:], size)
	p.log(diag.LogNR, at, append(body, message...))
}

func (p *diagPort) log(code uint16, at convert.TAI, body []byte) {
	b := diag.Log{Code: code, Stamp: p.stamp(at), Body: body}.Bytes()
	frames := diag.Frame(b)
	if p.Has(WrappedLogs) {
		const wrap, event, debugText, encrypted = 0x98, 0x60, 0x79, 0x9e
		frames = slices.Concat(diag.Frame([]byte{event, 0, 0}), diag.Frame(append([]byte{wrap, 1, 0, 0, 1, 0, 0, 0}, b...)),
			diag.Frame([]byte{debugText, 'x'}), diag.Frame(append([]byte{encrypted}, b...)))
	}
	if p.Has(LogBursts) {
		const burst = 200 * time.Millisecond
		time.AfterFunc(burst-time.Duration(p.Raw())%burst, func() { p.locked(func() { p.write(frames) }) })
	} else {
		p.write(frames)
	}
}
