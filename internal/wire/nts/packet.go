// Package nts is the formats of Network Time Security (RFC 8915): the records of key
// establishment, cookies, and the extension fields that protect an NTP packet.
package nts

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/facebook/time/ntp/protocol/nts/aessiv"
)

var be = binary.BigEndian

const (
	// KeySize is that of AES-SIV-CMAC-256, the one algorithm.
	KeySize = aessiv.KeySize
	// NonceSize is that of the nonces which we make, and the least room for a client's.
	NonceSize = 16
	// IDSize is the least that a unique identifier has.
	IDSize = 32
	// FullJar is how many cookies a client keeps.
	FullJar = 8

	headerSize = 48 // of NTP
	tagSize    = aessiv.BlockSize

	fieldID          = 0x0104
	fieldCookie      = 0x0204
	fieldPlaceholder = 0x0304
	fieldSeal        = 0x0404 // the authenticator, and what is encrypted
	fieldHeader      = 4
	// sealOverhead is the size of that field with nothing encrypted.
	sealOverhead = fieldHeader + 4 + NonceSize + tagSize
)

// Keys are those of one client, for each direction.
type Keys struct{ ToServer, ToClient [KeySize]byte }

// The reasons why a packet is refused.
var (
	ErrMalformed = errors.New("its NTS fields are malformed")
	ErrForged    = errors.New("it fails authentication")
	ErrCookie    = errors.New("the server does not take our cookie")
)

func padded(n int) int { return (n + 3) &^ 3 }

func appendField(b []byte, typ uint16, value []byte) []byte {
	b = be.AppendUint16(b, typ)
	b = be.AppendUint16(b, uint16(fieldHeader+padded(len(value))))
	b = append(b, value...)
	return append(b, make([]byte, padded(len(value))-len(value))...)
}

func cutField(b []byte) (typ uint16, value, rest []byte, ok bool) {
	if len(b) < fieldHeader {
		return 0, nil, nil, false
	}
	size := int(be.Uint16(b[2:]))
	if size < fieldHeader || size%4 != 0 || size > len(b) {
		return 0, nil, nil, false
	}
	return be.Uint16(b), b[fieldHeader:size], b[size:], true
}

// fields is what a packet has up to its authenticator. What follows that is not protected.
type fields struct {
	id, cookie        []byte
	ids, cookies      int
	placeholders      int
	covered           []byte // nil without an authenticator
	nonce, ciphertext []byte
	nonceRoom         int
}

// note takes fields that are not an authenticator.
func (f *fields) note(typ uint16, value []byte) {
	switch typ {
	case fieldID:
		f.id = value
		f.ids++
	case fieldCookie:
		f.cookie = value
		f.cookies++
	case fieldPlaceholder:
		f.placeholders++
	}
}

func readFields(packet []byte) (f fields, ok bool) {
	for rest := packet[min(headerSize, len(packet)):]; len(rest) > 0; {
		typ, value, after, ok := cutField(rest)
		if !ok {
			return f, false
		}
		if typ == fieldSeal {
			f.covered = packet[:len(packet)-len(rest)]
			return f, f.readSeal(value)
		}
		f.note(typ, value)
		rest = after
	}
	return f, true
}

func (f *fields) readSeal(value []byte) bool {
	if len(value) < 4 {
		return false
	}
	nonceSize, size := int(be.Uint16(value)), int(be.Uint16(value[2:]))
	value = value[4:]
	if nonceSize == 0 || padded(nonceSize)+padded(size) > len(value) {
		return false
	}
	f.nonce = value[:nonceSize]
	f.ciphertext = value[padded(nonceSize):][:size]
	f.nonceRoom = len(value) - padded(size)
	return true
}

func newCipher(key *[KeySize]byte) *aessiv.AESSIV {
	c, _ := aessiv.NewAESSIV(key[:]) // only another size fails
	return c
}

// appendSeal ends a packet with its authenticator.
func appendSeal(packet []byte, c *aessiv.AESSIV, nonce *[NonceSize]byte, secret []byte) []byte {
	covered := packet
	for _, n := range [...]int{fieldSeal, sealOverhead + len(secret), NonceSize, tagSize + len(secret)} {
		packet = be.AppendUint16(packet, uint16(n))
	}
	packet = append(packet, nonce[:]...)
	packet, _ = c.Seal(packet, secret, covered, nonce[:]) // only gigabytes fail
	return packet
}

// Request is a client's side of one exchange.
type Request struct {
	Keys   *Keys
	Cookie []byte
	// More is how many further cookies it asks for.
	More int
	// These must be random.
	ID    [IDSize]byte
	Nonce [NonceSize]byte
}

// Append protects an NTP header.
func (r *Request) Append(header []byte) []byte {
	b := appendField(header, fieldID, r.ID[:])
	b = appendField(b, fieldCookie, r.Cookie)
	for range r.More {
		b = appendField(b, fieldPlaceholder, make([]byte, len(r.Cookie)))
	}
	return appendSeal(b, newCipher(&r.Keys.ToServer), &r.Nonce, nil)
}

// Open checks the reply, and returns the cookies in it.
func (r *Request) Open(reply []byte) (cookies [][]byte, err error) {
	f, ok := readFields(reply)
	switch {
	case !ok:
		return nil, ErrMalformed
	case !bytes.Equal(f.id, r.ID[:]):
		return nil, ErrForged
	case f.covered == nil && reply[1] == 0 && string(reply[12:16]) == NAK:
		return nil, ErrCookie
	}
	secret, err := newCipher(&r.Keys.ToClient).Open(nil, f.ciphertext, f.covered, f.nonce)
	if err != nil {
		return nil, ErrForged
	}
	for len(secret) > 0 {
		typ, value, rest, ok := cutField(secret)
		if !ok {
			return nil, ErrMalformed
		}
		if typ == fieldCookie && len(value) <= maxCookie {
			cookies = append(cookies, value)
		}
		secret = rest
	}
	return cookies, nil
}
