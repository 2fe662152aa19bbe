package probe

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/source"
)

// Trial is one endpoint of a modem.
type Trial struct {
	Name  string
	Place string // endpoints of the same place are alternatives
	Feed  source.Feed
}

// Survey tries endpoints in turn, and says which to configure.
type Survey struct {
	Out    io.Writer
	Listen time.Duration       // on each endpoint
	Record func(source.Record) // may be nil
	Config string              // the path of the configuration file
	// Server, if set, is the source that the endpoints are held against. With it, frames alone are of use.
	Server string
	// ServerErr, if not nil, says why that source has turned out to be of no use.
	ServerErr func() error
}

// Run fails if no endpoint gives the time.
func (s Survey) Run(ctx context.Context, trials []Trial) error {
	var best, frames *Result
	for i, t := range trials {
		if ctx.Err() != nil || best != nil && trials[i-1].Place == t.Place {
			break
		}
		fmt.Fprintln(s.Out, human.Escape(t.Name))
		r := Run(ctx, t.Name, t.Feed, s.Listen, s.Record)
		r.compared = s.Server != ""
		r.Facts().Print(s.Out, "  ")
		fmt.Fprintln(s.Out)
		if r.Bound > 0 && (best == nil || r.Bound < best.Bound) {
			best = r
		}
		if r.frames > 0 {
			frames = r
		}
	}
	if frames != nil && s.Server != "" && (best == nil || best == frames && best.Kind == source.KindNITZ) {
		if s.ServerErr != nil && s.ServerErr() != nil {
			return s.ServerErr()
		}
		_, err := fmt.Fprintf(s.Out, "For %s:\n\n[[source]]\nfrom = %q\n\n[[source]]\nfrom = %q\n", s.Config, frames.Source, s.Server)
		return err
	}
	if best == nil {
		return errors.New("no endpoint gave the time")
	}
	_, err := fmt.Fprintf(s.Out, "For %s:\n\n[[source]]\nfrom = %q\n", s.Config, best.Source)
	return err
}
