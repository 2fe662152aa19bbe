package nts

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// What key establishment runs on.
const (
	Port = 4460
	ALPN = "ntske/1"
)

const (
	recordEnd       = 0
	recordProtocols = 1
	recordError     = 2
	recordWarning   = 3
	recordAEADs     = 4
	recordCookie    = 5
	recordServer    = 6
	recordPort      = 7
	critical        = 0x8000

	protocolNTP = 0
	aeadSIV     = 15

	errorUnknownCritical = 0
	errorBadRequest      = 1

	maxMessage = 16 << 10
)

// ErrLeftOut is for a program that is not Built with it.
var ErrLeftOut = errors.New("this program was built without NTS (-tags nonts)")

// Exporter derives keys from a TLS session.
type Exporter func(label string, context []byte, length int) ([]byte, error)

// Export returns the keys that both ends of a session get.
func Export(export Exporter) (*Keys, error) {
	var keys Keys
	for direction, key := range [...]*[KeySize]byte{&keys.ToServer, &keys.ToClient} {
		b, err := export("EXPORTER-network-time-security", []byte{0, protocolNTP, 0, aeadSIV, byte(direction)}, KeySize)
		if err != nil {
			return nil, err
		}
		copy(key[:], b)
	}
	return &keys, nil
}

func appendRecord(b []byte, typ uint16, body []byte) []byte {
	return append(be.AppendUint16(be.AppendUint16(b, typ), uint16(len(body))), body...)
}

func number(n uint16) []byte { return be.AppendUint16(nil, n) }

func lists(body []byte, n uint16) bool {
	for pair := range slices.Chunk(body, 2) {
		if len(pair) == 2 && be.Uint16(pair) == n {
			return true
		}
	}
	return false
}

// message is the bodies of its records, by type.
type message map[uint16][][]byte

var (
	errUnknownCritical = errors.New("it has a critical record that is not known")
	errTooLong         = fmt.Errorf("it is longer than the limit of %d KiB", maxMessage>>10)
)

func readMessage(r io.Reader) (m message, err error) {
	m = message{}
	for room := maxMessage; ; {
		var header [4]byte
		if _, err := io.ReadFull(r, header[:]); err != nil {
			return nil, err
		}
		typ, size := be.Uint16(header[:]), int(be.Uint16(header[2:]))
		room -= len(header) + size
		if room < 0 {
			return nil, errTooLong
		}
		body := make([]byte, size)
		if _, err := io.ReadFull(r, body); err != nil {
			return nil, err
		}
		switch known := typ &^ critical; {
		case known == recordEnd:
			return m, err
		case known <= recordPort:
			m[known] = append(m[known], body)
		case typ != known:
			err = errUnknownCritical
		}
	}
}

// Grant is what a client gets besides its keys.
type Grant struct {
	Cookies [][]byte
	Server  string // for NTP; empty for the same host
	Port    uint16
}

// Respond reads a client's request and returns the response. It calls grant if they can agree.
// With an error there may still be a response, which says what was wrong.
func Respond(r io.Reader, grant func() Grant) (response []byte, err error) {
	m, err := readMessage(r)
	protocols, aeads := m[recordProtocols], m[recordAEADs]
	var b []byte
	switch {
	case errors.Is(err, errUnknownCritical):
		b = appendRecord(b, critical|recordError, number(errorUnknownCritical))
	case err == nil && len(protocols) == 1 && !lists(protocols[0], protocolNTP):
		err = errors.New("it does not ask for NTP")
		b = appendRecord(b, critical|recordProtocols, nil)
	case err != nil || len(protocols) != 1 || len(aeads) != 1 || m[recordError] != nil || m[recordWarning] != nil || m[recordCookie] != nil:
		err = errors.Join(errors.New("it is malformed"), err)
		b = appendRecord(b, critical|recordError, number(errorBadRequest))
	case !lists(aeads[0], aeadSIV):
		err = errors.New("it does not offer AES-SIV-CMAC-256")
		b = appendRecord(b, critical|recordProtocols, number(protocolNTP))
		b = appendRecord(b, critical|recordAEADs, nil)
	default:
		g := grant()
		b = appendChoice(b)
		if g.Server != "" {
			b = appendRecord(b, critical|recordServer, []byte(g.Server))
		}
		b = appendRecord(b, critical|recordPort, number(g.Port))
		for _, cookie := range g.Cookies {
			b = appendRecord(b, recordCookie, cookie)
		}
	}
	return appendRecord(b, critical|recordEnd, nil), err
}

func appendChoice(b []byte) []byte {
	b = appendRecord(b, critical|recordProtocols, number(protocolNTP))
	return appendRecord(b, critical|recordAEADs, number(aeadSIV))
}

// Ask sends a client's request and reads the response.
func Ask(conn io.ReadWriter) (Grant, error) {
	if _, err := conn.Write(appendRecord(appendChoice(nil), critical|recordEnd, nil)); err != nil {
		return Grant{}, err
	}
	m, err := readMessage(conn)
	only := func(typ, n uint16) bool { return len(m[typ]) == 1 && slices.Equal(m[typ][0], number(n)) }
	switch {
	case err != nil:
		return Grant{}, fmt.Errorf("the server's response: %w", err)
	case m[recordError] != nil:
		return Grant{}, fmt.Errorf("the server refuses, with error %.2x", m[recordError][0])
	case m[recordWarning] != nil:
		return Grant{}, fmt.Errorf("the server warns, with code %.2x", m[recordWarning][0])
	case !only(recordProtocols, protocolNTP) || !only(recordAEADs, aeadSIV):
		return Grant{}, errors.New("the server does not offer NTP with AES-SIV-CMAC-256")
	}
	return readGrant(m)
}

func readGrant(m message) (Grant, error) {
	g := Grant{Port: 123}
	for _, cookie := range m[recordCookie] {
		if len(cookie) > 0 && len(cookie) <= maxCookie && len(g.Cookies) < FullJar {
			g.Cookies = append(g.Cookies, cookie)
		}
	}
	if g.Cookies == nil {
		return Grant{}, fmt.Errorf("the server gives no cookie within the limit of %d octets", maxCookie)
	}
	for _, name := range m[recordServer] {
		g.Server = string(name)
		if len(name) > 255 || strings.ContainsFunc(g.Server, func(r rune) bool { return r <= ' ' || r > '~' }) {
			return Grant{}, fmt.Errorf("the server names the host %.40q", name)
		}
	}
	for _, port := range m[recordPort] {
		if len(port) != 2 {
			return Grant{}, errors.New("the server names no proper port")
		}
		g.Port = be.Uint16(port)
	}
	return g, nil
}
