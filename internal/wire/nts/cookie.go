package nts

import (
	"github.com/facebook/time/ntp/protocol/nts/aessiv"
)

// A cookie is the id of a master key, a nonce, and a client's Keys sealed under the two.
const cookieSize = 4 + NonceSize + tagSize + 2*KeySize

// maxCookie is the longest that is taken from another server.
const maxCookie = 256

// MasterKey seals cookies.
type MasterKey struct {
	ID     uint32
	Secret [KeySize]byte
}

// Cookies makes them with its first key, and opens them with any. It is immutable.
type Cookies struct {
	current uint32
	ciphers map[uint32]*aessiv.AESSIV
}

// NewCookies needs at least one key.
func NewCookies(keys []MasterKey) *Cookies {
	c := &Cookies{current: keys[0].ID, ciphers: map[uint32]*aessiv.AESSIV{}}
	for _, k := range keys {
		c.ciphers[k.ID] = newCipher(&k.Secret)
	}
	return c
}

// Append adds a new cookie to b. The nonce must be random.
func (c *Cookies) Append(b []byte, keys *Keys, nonce *[NonceSize]byte) []byte {
	start := len(b)
	b = append(be.AppendUint32(b, c.current), nonce[:]...)
	head := len(b)
	b = append(append(b, keys.ToServer[:]...), keys.ToClient[:]...)
	b, _ = c.ciphers[c.current].Seal(b[:head], b[head:], b[start:head]) // only gigabytes fail
	return b
}

// open uses scratch, which has room for Keys.
func (c *Cookies) open(cookie, scratch []byte, keys *Keys) bool {
	const head = 4 + NonceSize
	if len(cookie) != cookieSize {
		return false
	}
	cipher := c.ciphers[be.Uint32(cookie)]
	if cipher == nil {
		return false
	}
	secret, err := cipher.Open(scratch[:0], cookie[head:], cookie[:head])
	if err != nil {
		return false
	}
	keys.ToServer, keys.ToClient = [KeySize]byte(secret), [KeySize]byte(secret[KeySize:])
	return true
}
