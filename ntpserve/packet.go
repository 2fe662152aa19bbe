package ntpserve

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"time"
)

var be = binary.BigEndian

const (
	headerSize = 48
	macSize    = 4 + 16
	// maxRequest is enough to ask for eight NTS cookies; a longer packet is malformed.
	maxRequest = 1024

	modeActive  = 1 // symmetric; what older Windows sends
	modePassive = 2
	modeClient  = 3
	modeServer  = 4

	leapUnknown = 3

	// Offsets in the header.
	atReference = 16
	atOrigin    = 24
	atReceive   = 32
	atTransmit  = 40
)

// timestamp is NTP's 32.32 fixed-point count of seconds, modulo its era.
type timestamp uint64

func toTimestamp(unixNano int64) timestamp {
	const unixFrom1900 = 2208988800
	ns := uint64(unixNano + unixFrom1900*1e9)
	return timestamp(ns/1e9<<32 | ns%1e9<<32/1e9)
}

// The two lowest bits, half a nanosecond, say which kind a time is. So neither
// kind is ever zero, which means unset, and a client that quotes one shows which.
func (t timestamp) asReceive() timestamp  { return t&^3 | 1 }
func (t timestamp) asTransmit() timestamp { return t&^3 | 2 }

// maxShort is the longest delay or dispersion that is sent. Any client refuses it.
const maxShort = 1 << 14 * time.Second

// toShort rounds d up to NTP's 16.16 format, so that an error is never understated.
func toShort(d time.Duration) uint32 {
	return uint32((min(max(d, 0), maxShort)<<16 + time.Second - 1) / time.Second)
}

// request is a packet that deserves an answer.
type request struct {
	version, mode byte
	// signed is the length of what the MAC covers, or 0 if there is none.
	signed int
}

// parse checks the shape of a packet. Its leap bits, stratum and times are not
// judged, since clients put anything there.
func parse(b []byte) (request, Outcome) {
	if len(b) == 0 {
		return request{}, Malformed
	}
	r := request{version: b[0] >> 3 & 7, mode: b[0] & 7}
	switch {
	case r.mode >= 6:
		return r, Control
	case len(b) < headerSize || r.version < 1 || r.version > 4:
		return r, Malformed
	case r.version == 1 && r.mode == 0: // version 1 had no modes
		r.mode = modeClient
	case r.mode != modeClient && r.mode != modeActive:
		return r, NotRequest
	}
	if len(bytes.TrimRight(b[headerSize:], "\x00")) == 0 { // small clients send a whole buffer
		return r, Served
	}
	// What is too long for a MAC is an extension field (RFC 7822).
	at := headerSize
	for r.version == 4 && len(b)-at > 24 {
		size := int(be.Uint16(b[at+2:]))
		if size < 16 || size%4 != 0 || size > len(b)-at {
			return r, Malformed
		}
		at += size
	}
	switch rest := len(b) - at; {
	case rest == macSize:
		r.signed = at
	case rest > macSize && rest%4 == 0:
		return r, BadKey // a longer digest, or a Windows domain's
	case rest != 0:
		return r, Malformed
	}
	return r, Served
}

// header is the part of a reply that is the same for every client.
type header [atOrigin]byte

func newHeader(r *Reading, precision int8) (h header) {
	h[3] = byte(precision)
	if !r.usable() {
		h[0] = leapUnknown << 6
		be.PutUint32(h[8:], toShort(16*time.Second))
		return h
	}
	h[0] = [...]byte{2, 0, 1}[min(max(r.Leap, -1), 1)+1] << 6
	h[1] = r.Stratum
	// Clients add half of the delay to the dispersion, and that sum is to be the bound.
	delay := min(r.RootDelay/2, r.Bound) * 2
	be.PutUint32(h[4:], toShort(delay))
	be.PutUint32(h[8:], toShort(min(max(r.Bound-delay/2, 0), maxShort)+time.Second>>-precision))
	copy(h[12:], r.ID[:])
	// Clients refuse a reference time that is after the reply or more than 36 hours old.
	age := min(max(r.Age, time.Second), 24*time.Hour)
	be.PutUint64(h[atReference:], uint64(toTimestamp(r.UnixNano-int64(age))|1)) // never zero
	return h
}

// answer turns a request into its reply in place, all but the transmit time.
func (h *header) answer(b []byte, r request, receive timestamp) {
	poll, mode := b[2], byte(modeServer)
	if r.mode == modeActive {
		mode = modePassive
	}
	*(*header)(b) = *h
	b[0], b[2] = b[0]|r.version<<3|mode, poll
	copy(b[atOrigin:atReceive], b[atTransmit:])
	be.PutUint64(b[atReceive:], uint64(receive))
}

// kiss turns a reply into a kiss-o'-death that asks the client to wait for
// longer than interval, and for 16 s at least.
func kiss(b []byte, interval time.Duration) {
	poll := int8(max(bits.Len64(uint64(interval/time.Second)), 4))
	b[2] = byte(max(int8(b[2]), poll))
	refuse(b, "RATE")
}

// refuse turns a reply into a kiss-o'-death.
func refuse(b []byte, code string) {
	b[0] |= leapUnknown << 6
	b[1] = 0
	copy(b[12:], code)
}
