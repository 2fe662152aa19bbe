package interpret

import (
	"errors"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

func (in *Interpreter) readQMI(m *Meaning, r source.Record, p source.QMI) error {
	msg, err := qmux.Parse(p.Frame)
	if err != nil {
		return err
	}
	if msg.Is(qmux.DMS, qmux.GetDeviceTime) {
		in.readDeviceTime(m, r, msg, delivery{route: "DMS", sent: p.Sent})
		return nil
	}
	if m.Segments, err = msg.Warnings(); err != nil || msg.Service != qmux.NAS {
		return err
	}
	in.readServing(msg.Serving(), r.Cell != "")
	failure, _ := errors.AsType[qmux.Error](msg.Err())
	switch msg.ID {
	case qmux.SetPulse:
		in.reports.request(msg)
	case qmux.PulseReport:
		return in.readPulseReport(m, r, msg)
	case qmux.SyncLost:
		m.Lost = "frame sync lost: " + msg.LossReason()
		in.noSIB9 = in.noSIB9 || msg.LossReason() == qmux.NoSIB9Reason
	case qmux.SIB9, qmux.GetSIB9:
		in.noSupport = failure.Unsupported() && !in.reports.accepted
		in.noSIB9 = in.noSIB9 || msg.NoSIB9() || failure == qmux.ErrUnavailable
	}
	return in.readCalendar(m, r, msg, p.Sent)
}

// readServing follows the service, and the cell unless the record has named that.
func (in *Interpreter) readServing(s qmux.Serving, named bool) {
	if s.InService.Present {
		in.noService = !s.InService.Value
	}
	if s.Cell.Present && !named && (s.Full || !in.fullCell) {
		in.fullCell = s.Full
		in.enterServing(s)
	}
}

func (in *Interpreter) readCalendar(m *Meaning, r source.Record, msg qmux.Message, sent convert.Optional[source.Raw]) (err error) {
	m.Time, err = msg.Calendar()
	if !m.Time.Present {
		if msg.ID == qmux.ServingSystem {
			return nil // its cell stands, whatever its time says
		}
		return err
	}
	m.Kind = source.KindNITZ
	switch msg.ID {
	case qmux.SIB9, qmux.GetSIB9:
		m.Kind = source.KindSIB9
	case qmux.SIB16, qmux.GetSIB16:
		m.Kind = source.KindSIB16
	}
	// Nothing says how old the time in a serving system report is, as with a poll.
	d := delivery{sent: sent, sfn: msg.SIB9Frame()}
	if msg.Kind == qmux.Response || msg.ID == qmux.ServingSystem {
		d.route = "QMI"
	}
	in.readModemTime(m, r, d)
	in.reports.compareWith(r.At, m)
	return nil
}

// enterServing keeps a cell's name when another message gives its network in
// another way or not at all. A new name would drop half-received warnings.
func (in *Interpreter) enterServing(s qmux.Serving) {
	short := func(plmn string) string { // a 3-digit MNC may have lost its leading zero
		if len(plmn) == 6 && plmn[3] == '0' {
			return plmn[:3] + plmn[4:]
		}
		return plmn
	}
	old := in.serving
	if s.PLMN == "" {
		s.PLMN = old.PLMN
	}
	if s.Cell == old.Cell && (old.PLMN == "" || short(s.PLMN) == short(old.PLMN)) {
		in.serving.PLMN = s.PLMN
		return
	}
	in.serving = s
	in.enter(rrc.CellName(s.PLMN, s.Cell.Value))
}
