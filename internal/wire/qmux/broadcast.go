package qmux

import (
	"errors"
	"fmt"

	"github.com/sib9timed/sib9timed/internal/wire/pws"
)

const (
	tlvTransfer     = 0x11
	tlvETWS         = 0x13
	formatBroadcast = 7

	// MaxChannels is the length limit of the modem's list of identifiers.
	MaxChannels = 50
)

// OnlyBroadcast returns an EventReport without anything but cell broadcast in
// it. The same indication delivers SMS, which must go no further.
func (m Message) OnlyBroadcast() (Message, bool) {
	var kept []TLV
	for _, t := range m.TLVs {
		if t.Type == tlvETWS || t.Type == tlvTransfer && len(t.Value) > 5 && t.Value[5] == formatBroadcast {
			kept = append(kept, t)
		}
	}
	m.TLVs = kept
	return m, m.Is(WMS, EventReport) && m.Kind == Indication && kept != nil
}

// Warnings returns the cell broadcast in an EventReport.
func (m Message) Warnings() (segments []pws.Segment, err error) {
	m, ok := m.OnlyBroadcast()
	if !ok {
		return nil, nil
	}
	for _, t := range m.TLVs {
		at, parse := 6, pws.ParsePDU
		if t.Type == tlvETWS {
			at = 1
			labelled := []func([]byte) (pws.Segment, error){pws.ParsePrimary, pws.ParsePage, pws.ParseUMTS}
			if len(t.Value) > 0 && t.Value[0] < 3 {
				parse = labelled[t.Value[0]]
			}
		}
		if len(t.Value) < at+2 || len(t.Value)-at-2 < int(le.Uint16(t.Value[at:])) {
			return nil, fmt.Errorf("QMI WMS 0x0001, TLV 0x%02x: the broadcast runs past the end", t.Type)
		}
		s, err := parse(t.Value[at+2:][:le.Uint16(t.Value[at:])])
		if err != nil {
			return nil, fmt.Errorf("QMI WMS 0x0001, TLV 0x%02x: %w", t.Type, err)
		}
		segments = append(segments, s)
	}
	return segments, nil
}

// Channel is a row of the modem's list of cell broadcast identifiers.
type Channel struct {
	pws.Range
	Selected bool
}

// ParseChannels reads a list that starts with its count.
func ParseChannels(v []byte) ([]Channel, error) {
	if len(v) < 2 || len(v)-2 < 5*int(le.Uint16(v)) {
		return nil, errors.New("the list of broadcast identifiers is cut short")
	}
	list := make([]Channel, le.Uint16(v))
	for i := range list {
		row := v[2+5*i:]
		list[i] = Channel{pws.Range{First: le.Uint16(row), Last: le.Uint16(row[2:])}, row[4] != 0}
	}
	return list, nil
}
