package nts

import (
	"io"

	"github.com/facebook/time/ntp/protocol/nts/aessiv"
)

// NAK is the kiss code that tells a client to fetch new keys.
const NAK = "NTSN"

// Protected reports whether a packet has any field that asks for NTS.
func Protected(packet []byte) bool {
	f, _ := readFields(packet)
	return f.cookies > 0 || f.covered != nil
}

// Answer is a server's side of one exchange. It builds the reply in the place of the
// request, and never makes it longer.
type Answer struct {
	keys     Keys
	session  session
	sessions map[Keys]session
	nonce    [NonceSize]byte
	secret   []byte // the new cookies
	scratch  [FullJar * (fieldHeader + cookieSize)]byte
}

// session is a client's keys, expanded. That costs more than using them, and a client keeps them for days.
type session struct{ toServer, toClient *aessiv.AESSIV }

// maxSessions take about half a megabyte.
const maxSessions = 256

func (a *Answer) recall() {
	var known bool
	if a.session, known = a.sessions[a.keys]; known {
		return
	}
	if a.sessions == nil || len(a.sessions) == maxSessions {
		a.sessions = map[Keys]session{}
	}
	a.session = session{newCipher(&a.keys.ToServer), newCipher(&a.keys.ToClient)}
	a.sessions[a.keys] = a.session
}

// Open checks a request, and returns the reply up to its authenticator, with the header
// as it was. With ErrCookie or ErrForged, that is all of a NAK. random must be fit for keys.
func (a *Answer) Open(request []byte, cookies *Cookies, random io.Reader) (reply []byte, err error) {
	f, ok := readFields(request)
	if !ok || f.covered == nil || f.ids != 1 || len(f.id) < IDSize || f.cookies != 1 || f.nonceRoom < NonceSize {
		return nil, ErrMalformed
	}
	err = a.verify(&f, cookies)
	id := f.id
	reply = request[:headerSize+fieldHeader+len(id)]
	copy(reply[headerSize+fieldHeader:], id)
	be.PutUint16(reply[headerSize:], fieldID)
	be.PutUint16(reply[headerSize+2:], uint16(fieldHeader+len(id)))
	if err != nil {
		return reply, err
	}
	room := (len(request) - len(reply) - sealOverhead) / (fieldHeader + cookieSize)
	a.secret = a.scratch[:0]
	for range min(1+f.placeholders, FullJar, room) {
		_, _ = random.Read(a.nonce[:])
		a.secret = be.AppendUint16(be.AppendUint16(a.secret, fieldCookie), fieldHeader+cookieSize)
		a.secret = cookies.Append(a.secret, &a.keys, &a.nonce)
	}
	_, _ = random.Read(a.nonce[:])
	return reply, nil
}

func (a *Answer) verify(f *fields, cookies *Cookies) error {
	if !cookies.open(f.cookie, a.scratch[:], &a.keys) {
		return ErrCookie
	}
	a.recall()
	secret, err := a.session.toServer.Open(a.scratch[:0], f.ciphertext, f.covered, f.nonce)
	if err != nil {
		return ErrForged
	}
	for typ, value, rest, ok := cutField(secret); ok; typ, value, rest, ok = cutField(rest) {
		if typ == fieldPlaceholder {
			f.note(typ, value)
		}
	}
	return nil
}

// Seal ends the reply, whose header must be final.
func (a *Answer) Seal(reply []byte) []byte {
	return appendSeal(reply, a.session.toClient, &a.nonce, a.secret)
}
