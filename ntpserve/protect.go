package ntpserve

import (
	"crypto/subtle"
	"errors"

	"github.com/sib9timed/sib9timed/internal/wire/nts"
)

// protection is how a request was authenticated, and so how its reply is.
type protection struct {
	key   *cmac
	keyID uint32
	nts   bool
}

// authenticate checks a request, and cuts it to what its reply starts with.
func (w *worker) authenticate(b []byte, r request) ([]byte, protection, Outcome) {
	switch {
	case len(b) > headerSize && r.version == 4 && w.cookies != nil && r.signed == 0 && nts.Protected(b):
		reply, err := w.nts.Open(b, w.cookies, w.random)
		if errors.Is(err, nts.ErrMalformed) || r.mode != modeClient {
			return nil, protection{}, Malformed
		} else if err != nil {
			return reply, protection{}, BadCookie
		}
		return reply, protection{nts: true}, Served
	case r.signed > 0:
		id := be.Uint32(b[r.signed:])
		key := w.policy.Keys.byID[id]
		if key == nil {
			return nil, protection{}, BadKey
		}
		key.sum(w.tag[:], b[:r.signed])
		if subtle.ConstantTimeCompare(w.tag[:], b[r.signed+4:]) != 1 {
			return nil, protection{}, BadKey
		}
		return b[:headerSize], protection{key: key, keyID: id}, Served
	}
	return b[:headerSize], protection{}, Served
}

// sign ends a reply.
func (w *worker) sign(b []byte, p protection, outcome Outcome) []byte {
	switch {
	case p.nts:
		b = w.nts.Seal(b)
	case p.key != nil:
		b = b[:headerSize+macSize]
		be.PutUint32(b[headerSize:], p.keyID)
		p.key.sum(b[headerSize+4:], b[:headerSize])
	default:
		return b
	}
	if outcome == Served {
		w.stats.Authenticated++
		if p.nts {
			w.stats.NTS++
		}
	}
	return b
}
