// Package qmux reads and writes QMUX frames and the QMI messages about time,
// cells and warnings that they carry.
package qmux

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
)

var le = binary.LittleEndian

// Service is a QMI service.
type Service uint8

// The services in use.
const (
	CTL Service = 0
	DMS Service = 2
	NAS Service = 3
	WMS Service = 5
)

// Kind tells requests, responses and indications apart.
type Kind uint8

// The kinds, as CTL numbers them. Other services double the number.
const (
	Request Kind = iota
	Response
	Indication
)

func (k Kind) String() string { return [...]string{"request", "response", "indication"}[k] }

const (
	// Broadcast is the client id of an indication for all clients.
	Broadcast = 0xff
	// HeaderSize is the part of a frame that QRTR leaves out.
	HeaderSize = 6
	// MaxFrame is the longest frame that is accepted.
	MaxFrame = 8192

	marker    = 0x01
	fromModem = 0x80
)

// Message is one QMI message.
type Message struct {
	Service     Service
	Client      uint8
	Kind        Kind
	Transaction uint16
	ID          uint16
	TLVs        []TLV
}

// TLV is one field of a message.
type TLV struct {
	Type  uint8
	Value []byte
}

// Field packs fixed-size values and byte slices into a TLV.
func Field(typ uint8, values ...any) TLV {
	t := TLV{Type: typ}
	for _, v := range values {
		var err error
		if t.Value, err = binary.Append(t.Value, le, v); err != nil {
			panic(err) // only a value without a fixed size: a bug, not input
		}
	}
	return t
}

// Get returns the value of a TLV, or nil if it is absent or shorter than size.
func (m Message) Get(typ uint8, size int) []byte {
	for _, t := range m.TLVs {
		if t.Type == typ && len(t.Value) >= size {
			return t.Value
		}
	}
	return nil
}

// Is reports whether m has this service and id.
func (m Message) Is(s Service, id uint16) bool { return m.Service == s && m.ID == id }

// Frame encodes m.
func (m Message) Frame() []byte {
	b := []byte{marker, 0, 0, fromModem, byte(m.Service), m.Client}
	if m.Kind == Request {
		b[3] = 0
	}
	if m.Service == CTL {
		b = append(b, byte(m.Kind), byte(m.Transaction))
	} else {
		b = le.AppendUint16(append(b, byte(m.Kind)<<1), m.Transaction)
	}
	b = append(le.AppendUint16(b, m.ID), 0, 0)
	start := len(b)
	for _, t := range m.TLVs {
		b = append(le.AppendUint16(append(b, t.Type), uint16(len(t.Value))), t.Value...)
	}
	le.PutUint16(b[1:], uint16(len(b)-1))
	le.PutUint16(b[start-2:], uint16(len(b)-start))
	return b
}

// Wrap puts a QMUX header in front of a message that came over QRTR.
func Wrap(s Service, client uint8, body []byte) []byte {
	b := le.AppendUint16([]byte{marker}, uint16(HeaderSize-1+len(body)))
	return append(append(b, fromModem, byte(s), client), body...)
}

// Parse decodes one whole frame. The TLVs point into it.
func Parse(b []byte) (Message, error) {
	start := 13
	if len(b) > 4 && Service(b[4]) == CTL {
		start = 12
	}
	switch {
	case len(b) < start:
		return Message{}, fmt.Errorf("QMUX frame: %d octets, too few for a header", len(b))
	case b[0] != marker:
		return Message{}, fmt.Errorf("QMUX frame, octet 1: marker is %02x, not 01", b[0])
	case int(le.Uint16(b[1:])) != len(b)-1:
		return Message{}, fmt.Errorf("QMUX frame, octet 2: length says %d octets follow, but %d do", le.Uint16(b[1:]), len(b)-1)
	case int(le.Uint16(b[start-2:])) != len(b)-start:
		return Message{}, fmt.Errorf("QMUX frame, octet %d: TLVs should take %d octets, but take %d",
			start-1, le.Uint16(b[start-2:]), len(b)-start)
	}
	m := Message{Service: Service(b[4]), Client: b[5], Kind: Kind(b[6]), Transaction: uint16(b[7]), ID: le.Uint16(b[start-4:])}
	if m.Service != CTL {
		m.Kind, m.Transaction = m.Kind>>1, le.Uint16(b[7:])
	}
	if m.Kind > Indication {
		return Message{}, fmt.Errorf("QMUX frame, octet 7: unknown kind %02x", b[6])
	}
	for at := start; at < len(b); {
		if len(b)-at < 3 || len(b)-at-3 < int(le.Uint16(b[at+1:])) {
			return Message{}, fmt.Errorf("QMUX frame, octet %d: TLV 0x%02x runs past the end", at+1, b[at])
		}
		end := at + 3 + int(le.Uint16(b[at+1:]))
		m.TLVs, at = append(m.TLVs, TLV{b[at], b[at+3 : end]}), end
	}
	return m, nil
}

// Reader cuts a byte stream into frames.
type Reader struct{ in *bufio.Reader }

// NewReader returns a Reader on r.
func NewReader(r io.Reader) Reader { return Reader{bufio.NewReaderSize(r, MaxFrame)} }

// Frame returns the next frame. It skips octets until it sees a header whose
// two lengths agree, since the stream has no other way to find a start.
func (r Reader) Frame() ([]byte, error) {
	for {
		h, err := r.in.Peek(12)
		if err != nil {
			return nil, err
		}
		size, start := int(le.Uint16(h[1:]))+1, 12
		if h[0] == marker && h[3]&^fromModem == 0 && size >= start && size <= MaxFrame {
			if Service(h[4]) != CTL {
				start++
			}
			if h, err = r.in.Peek(min(start, size)); err != nil {
				return nil, err
			}
			if len(h) == start && int(le.Uint16(h[start-2:])) == size-start {
				frame := make([]byte, size)
				_, err = io.ReadFull(r.in, frame)
				return frame, err
			}
		}
		_, _ = r.in.Discard(1) // cannot fail after Peek
	}
}
