// Package mbim is the control protocol of the Mobile Broadband Interface Model.
package mbim

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf16"
)

var le = binary.LittleEndian

// Type is the kind of a message.
type Type uint32

// The types.
const (
	Open          Type = 1
	Close         Type = 2
	Command       Type = 3
	OpenDone      Type = 0x80000001
	CloseDone     Type = 0x80000002
	CommandDone   Type = 0x80000003
	FunctionError Type = 0x80000004
	Indication    Type = 0x80000007
)

var typeNames = map[Type]string{
	Open: "open", Close: "close", Command: "command", OpenDone: "open-done", CloseDone: "close-done",
	CommandDone: "command-done", FunctionError: "function-error", Indication: "indication",
}

func (t Type) String() string { return cmp.Or(typeNames[t], fmt.Sprintf("0x%08x", uint32(t))) }

func (t Type) addressed() bool { return t == Command || t == CommandDone || t == Indication }

// The values of Message.Code.
const (
	Query, Set = 0, 1

	Success, Failure, NotRegistered, Unsupported = 0, 2, 7, 9

	NotOpened = 5
)

const (
	headerSize   = 12
	fragmentSize = 20 // of the header that each fragment repeats
	// MaxMessage is the limit on a message, its fragments joined.
	MaxMessage = 64 << 10
)

// Message is a whole message.
type Message struct {
	Type        Type
	Transaction uint32
	// Code is Query or Set in a command, the largest transfer in an Open, and otherwise a status.
	Code uint32
	Topic
	Payload []byte
}

// Bytes encodes m in one piece.
func (m Message) Bytes() []byte {
	b := Words(uint32(m.Type), 0, m.Transaction)
	if m.Type.addressed() {
		b = slices.Concat(b, Words(1, 0), m.Service[:], Words(m.CID))
	}
	if m.Type != Close && m.Type != Indication {
		b = le.AppendUint32(b, m.Code)
	}
	if m.Type.addressed() {
		b = slices.Concat(b, Words(uint32(len(m.Payload))), m.Payload)
	}
	le.PutUint32(b[4:], uint32(len(b)))
	return b
}

// Fragments encodes m in pieces of at most limit octets.
func (m Message) Fragments(limit int) (pieces [][]byte) {
	b := m.Bytes()
	if len(b) <= limit || limit <= fragmentSize {
		return [][]byte{b}
	}
	parts := slices.Collect(slices.Chunk(b[fragmentSize:], limit-fragmentSize))
	for i, part := range parts {
		pieces = append(pieces, append(Words(uint32(m.Type), uint32(fragmentSize+len(part)), m.Transaction, uint32(len(parts)), uint32(i)), part...))
	}
	return pieces
}

// Parse decodes a message that is in one piece.
func Parse(b []byte) (m Message, err error) {
	if len(b) < headerSize || int64(le.Uint32(b[4:])) != int64(len(b)) {
		return m, fmt.Errorf("MBIM: %d octets do not match the length in the header", len(b))
	}
	m.Type, m.Transaction = Type(le.Uint32(b)), le.Uint32(b[8:])
	if !m.Type.addressed() {
		m.Code = word(b, 3)
		return m, nil
	}
	start := 48
	if m.Type == Indication {
		start = 44
	}
	switch {
	case word(b, 3) != 1:
		return m, errors.New("MBIM: this is one fragment of a message")
	case len(b) < start || int64(le.Uint32(b[start-4:])) > int64(len(b)-start):
		return m, errors.New("MBIM: the payload runs past the end")
	case m.Type != Indication:
		m.Code = le.Uint32(b[40:])
	}
	m.Topic = Topic{UUID(b[20:36]), le.Uint32(b[36:])}
	m.Payload = b[start:][:le.Uint32(b[start-4:])]
	return m, nil
}

// Read takes the next message from a stream, and joins its fragments.
func Read(r io.Reader) (Message, error) {
	var whole []byte
	for index := uint32(0); ; index++ {
		b := make([]byte, headerSize)
		if _, err := io.ReadFull(r, b); err != nil {
			return Message{}, err
		}
		size := int64(le.Uint32(b[4:]))
		if size < headerSize || size+int64(len(whole)) > MaxMessage {
			return Message{}, fmt.Errorf("MBIM: a message of %d octets is outside %d to %d", size+int64(len(whole)), headerSize, MaxMessage)
		}
		b = append(b, make([]byte, size-headerSize)...)
		if _, err := io.ReadFull(r, b[headerSize:]); err != nil {
			return Message{}, err
		}
		count := word(b, 3)
		switch {
		case index == 0 && (count <= 1 || !Type(le.Uint32(b)).addressed()):
			return Parse(b)
		case len(b) <= fragmentSize || word(b, 4) != index:
			return Message{}, errors.New("MBIM: a fragment is missing")
		case index == 0:
			whole = b
		default:
			whole = append(whole, b[fragmentSize:]...)
		}
		if index+1 == count {
			le.PutUint32(whole[4:], uint32(len(whole)))
			le.PutUint32(whole[12:], 1)
			return Parse(whole)
		}
	}
}

// Words encodes integers.
func Words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = le.AppendUint32(b, v)
	}
	return b
}

// word returns the integer with this index, or zero past the end.
func word(b []byte, index int) uint32 {
	if len(b) < 4*index+4 {
		return 0
	}
	return le.Uint32(b[4*index:])
}

// part returns what the offset and size at this index point to, or nil if that is outside b.
func part(b []byte, index int) []byte {
	offset, size := int64(word(b, index)), int64(word(b, index+1))
	if offset+size > int64(len(b)) {
		return nil
	}
	return b[offset : offset+size]
}

// UTF16 encodes a string, padded to whole words.
func UTF16(s string) (b []byte, size uint32) {
	b, _ = binary.Append(nil, le, utf16.Encode([]rune(s)))
	return append(b, make([]byte, -len(b)&3)...), uint32(len(b))
}

func text(b []byte) string {
	units := make([]uint16, len(b)/2)
	_, _ = binary.Decode(b, le, units) // they fit
	return string(utf16.Decode(units))
}
