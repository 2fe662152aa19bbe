//go:build nonts

package ntp

import (
	"context"

	"github.com/sib9timed/sib9timed/internal/wire/nts"
	"github.com/sib9timed/sib9timed/source"
)

// Secure would return a feed from an NTS server.
func Secure(string, Options) source.Feed {
	return func(context.Context, source.Sink) error { return nts.ErrLeftOut }
}
