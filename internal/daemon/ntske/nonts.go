//go:build nonts

package ntske

import (
	"io"
	"net"
	"time"

	"github.com/sib9timed/sib9timed/internal/wire/nts"
)

// Identity would be a certificate and its key.
type Identity struct {
	Expires time.Time
	cost    time.Duration
}

// Load fails.
func Load(string, string) (*Identity, error) { return nil, nts.ErrLeftOut }

func (*Identity) accept(net.Conn, func() error) (io.ReadWriteCloser, *nts.Keys, error) {
	return nil, nil, nts.ErrLeftOut
}
