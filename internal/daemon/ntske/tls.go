//go:build !nonts

package ntske

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/sib9timed/sib9timed/internal/text/textfile"
	"github.com/sib9timed/sib9timed/internal/wire/nts"
)

const maxPEM = 64 << 10

// Identity is a certificate and its key.
type Identity struct {
	Expires     time.Time
	certificate tls.Certificate
	cost        time.Duration // of a handshake on this processor
}

// Load reads two PEM files.
func Load(certFile, keyFile string) (*Identity, error) {
	chain, err := textfile.Read(certFile, maxPEM)
	if err != nil {
		return nil, fmt.Errorf("nts.cert_file: %w", err)
	}
	key, err := textfile.Read(keyFile, maxPEM)
	if err != nil {
		return nil, fmt.Errorf("nts.key_file: %w", err)
	}
	c, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", certFile, keyFile, err)
	}
	return &Identity{Expires: c.Leaf.NotAfter, certificate: c, cost: handshakeCost(c.PrivateKey.(crypto.Signer))}, nil
}

// handshakeCost times a signature. The key exchange takes about as long as three on an elliptic curve.
func handshakeCost(key crypto.Signer) time.Duration {
	hash := crypto.SHA256
	if _, whole := key.(ed25519.PrivateKey); whole {
		hash = 0
	}
	quickest := time.Second
	for range 3 {
		began := time.Now()
		_, _ = key.Sign(rand.Reader, make([]byte, crypto.SHA256.Size()), hash) // a key that cannot sign fails each handshake
		quickest = min(quickest, time.Since(began))
	}
	return 4 * quickest
}

// accept calls hello once the client has spoken, and before any costly step.
func (id *Identity) accept(conn net.Conn, hello func() error) (io.ReadWriteCloser, *nts.Keys, error) {
	secure := tls.Server(conn, &tls.Config{
		Certificates: []tls.Certificate{id.certificate}, MinVersion: tls.VersionTLS13, NextProtos: []string{nts.ALPN}, SessionTicketsDisabled: true,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return nil, hello() },
	})
	if err := secure.Handshake(); err != nil {
		return nil, nil, err
	}
	state := secure.ConnectionState()
	if state.NegotiatedProtocol != nts.ALPN {
		return nil, nil, errors.New("the client does not ask for NTS")
	}
	keys, err := nts.Export(state.ExportKeyingMaterial)
	return secure, keys, err
}
