package qmi

import (
	"context"
	"errors"
	"fmt"

	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
	"github.com/sib9timed/sib9timed/source"
)

const mode3GPP = uint8(1)

var errListFull = fmt.Errorf("the modem's list of %d identifier ranges is full or unreadable", qmux.MaxChannels)

// receiveWarnings switches reception on, and tries again every minute until that works.
func (s *session) receiveWarnings(ctx context.Context) error {
	if len(s.Warnings) == 0 || s.receiving || s.ticks%(6*slowly) != 0 {
		return nil
	}
	err := s.subscribe(ctx)
	if fatal(err) != nil && !errors.Is(err, errListFull) {
		return err
	}
	s.receiving = err == nil
	if !s.receiving {
		source.Tell(s.sink, source.Problems{"public warnings may not arrive: " + err.Error()})
	} else if s.ticks > 0 {
		source.Tell(s.sink, source.Problems{})
	}
	return nil
}

func (s *session) subscribe(ctx context.Context) error {
	if err := s.allocate(ctx, qmux.WMS); err != nil {
		return err
	}
	if _, err := s.ask(ctx, qmux.WMS, qmux.EventReport, qmux.Field(0x10, true)); err != nil {
		return fmt.Errorf("asking for reports: %w", err)
	}
	// The list is the whole modem's, so it is never written without being read.
	m, err := s.ask(ctx, qmux.WMS, qmux.GetBroadcastConfig, qmux.Field(0x01, mode3GPP))
	if err != nil {
		return fmt.Errorf("reading the list of identifiers: %w", err)
	}
	config := m.Get(0x10, 3)
	if config == nil {
		return errListFull
	}
	if err := s.extendList(ctx, config[1:]); err != nil || config[0] != 0 {
		return err
	}
	if _, err := s.ask(ctx, qmux.WMS, qmux.ActivateBroadcast, qmux.Field(0x01, mode3GPP, true)); err != nil && !errors.Is(err, qmux.ErrNoEffect) {
		return fmt.Errorf("switching cell broadcast on: %w", err)
	}
	return nil
}

func (s *session) extendList(ctx context.Context, stored []byte) error {
	list, err := qmux.ParseChannels(stored)
	var have, want []pws.Range
	for _, c := range list {
		if c.Selected {
			have = append(have, c.Range)
		}
	}
	for _, r := range s.Warnings {
		want = append(want, pws.Range{First: r[0], Last: r[1]})
	}
	missing := pws.Missing(have, want)
	for _, r := range missing {
		list = append(list, qmux.Channel{Range: r, Selected: true})
	}
	if err != nil || len(list) > qmux.MaxChannels {
		return errListFull
	} else if len(missing) == 0 {
		return nil
	}
	if _, err := s.ask(ctx, qmux.WMS, qmux.SetBroadcastConfig, qmux.Field(0x01, mode3GPP), qmux.Field(0x10, uint16(len(list)), list)); err != nil {
		return fmt.Errorf("writing the list of identifiers: %w", err)
	}
	return nil
}
