package interpret

import (
	"cmp"
	"errors"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

func (in *Interpreter) readAT(m *Meaning, r source.Record, p source.AT) error {
	if reg, ok := atline.ParseRegistration(p.Line); ok {
		// A modem on one radio says "not registered" for the other.
		if reg.InService || reg.NR == in.onNR {
			in.noService, in.onNR = !reg.InService, reg.NR
		}
		if reg.InService && reg.Cell.Present && r.Cell == "" {
			in.enter(rrc.CellName("", reg.Cell.Value))
		}
		return nil
	}
	if s, err := atline.ParseWarning(p.Line); err != nil {
		return err
	} else if s != nil {
		m.Segments = []pws.Segment{*s}
		return nil
	}
	parser := atline.Parser{CCLK: cmp.Or(in.Settings.CCLK, atline.Basis(p.CCLK), atline.Local), Custom: in.Settings.Custom}
	reading, err := parser.Time(p.Line, p.Command)
	if refusal, ok := errors.AsType[atline.Refusal](err); ok {
		m.Why, in.refusal = refusal.Error(), refusal.Error()
		m.Refusal = cmp.Or(map[atline.Refusal]string{atline.ErrNeverSet: NeverSet, atline.ErrStored: StoredCopy}[refusal], UnknownBasis)
		return nil
	}
	if reading == nil {
		return err
	}
	m.Kind, m.Time = reading.Kind, convert.Some(reading.Time)
	d := delivery{sent: p.Sent, held: time.Duration(reading.Delay) * time.Millisecond}
	if p.Command != "" || reading.OwnClock {
		d.route = "AT"
	}
	if reading.OwnClock {
		in.nitz(m, r, d)
	} else {
		in.readModemTime(m, r, d)
	}
	return nil
}
