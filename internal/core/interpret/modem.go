package interpret

import (
	"cmp"
	"errors"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

func (in *Interpreter) readQMI(m *Meaning, r source.Record, p source.QMI) error {
	msg, err := qmux.Parse(p.Frame)
	if err != nil {
		return err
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
	in.readModemTime(m, r, msg.Kind == qmux.Response || msg.ID == qmux.ServingSystem, sent, 0, msg.SIB9Frame())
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
	if reading.OwnClock {
		in.nitz(m, r, true, p.Sent)
	} else {
		in.readModemTime(m, r, p.Command != "", p.Sent, time.Duration(reading.Delay)*time.Millisecond, convert.Optional[int]{})
	}
	return nil
}

func roundTrip(r source.Record, sent convert.Optional[source.Raw]) time.Duration {
	if !sent.Present {
		return 0
	}
	return min(r.At.Sub(sent.Value), time.Minute)
}

func (in *Interpreter) nitz(m *Meaning, r source.Record, polled bool, sent convert.Optional[source.Raw]) {
	wrong := cmp.Or(in.Settings.NITZError, nitzError)
	t := timing{method: NITZReport, early: wrong, late: wrong, link: modemLink, width: time.Second + roundTrip(r, sent), polled: polled}
	t.swing = modemLink + wrong - nitzError // the operator has allowed for that much
	if polled {
		ppm := float64(modemClockPPM)
		if set := in.Settings.ModemClockPPM; set.Present {
			ppm = set.Value
		}
		drift := in.own.drift(r.At, m.Time.Value.UTC, t.width, ppm, wrong)
		t.method = NITZPoll
		t.early = t.early + drift
		t.late = t.late + drift
		t.swing += drift
	} else {
		in.own.report, in.own.reportAt = m.Time.Value.UTC, r.At
	}
	in.sample(m, r, t)
}

// readModemTime takes a time that may be a stored copy if it was polled. held is
// what the modem says it spent on the message, in a unit that may be up to a
// GSM frame rather than the millisecond that we take it for.
func (in *Interpreter) readModemTime(m *Meaning, r source.Record, polled bool, sent convert.Optional[source.Raw], held time.Duration, sfn convert.Optional[int]) {
	t := timing{method: SIB9Indication, shift: held, early: modemWindow + held, late: modemWindow + 4*held, polled: polled}
	t.link = linkFor(0)
	t.swing = modemWindow + t.link
	t.air = in.air(m.Time.Value, sfn, 0)
	slack := 25*time.Millisecond + roundTrip(r, sent)
	switch {
	case m.Kind == source.KindNITZ:
		t.method, slack = NITZPoll, slack+time.Second
	case m.Kind == source.KindSIB9 && polled:
		t.method = SIB9Poll
	case m.Kind == source.KindSIB16 && polled:
		t.method = SIB16Poll
	case m.Kind == source.KindSIB16:
		t.method = SIB16Report
	}
	switch {
	case polled && !in.advances(t.method, r.At, m.Time.Value.UTC, slack):
		m.Refusal = Unproven
		m.Why = "the polled time has not been seen to advance with the host's clock"
	case m.Kind == source.KindNITZ:
		in.nitz(m, r, polled, sent)
	default:
		in.sample(m, r, t)
	}
}

// poll is the evidence that a polled time runs on between broadcasts.
type poll struct {
	at     source.Raw
	utc    convert.UTC
	slack  time.Duration
	inStep int
}

// advances reports whether the last three polls kept step with the raw clock.
// A copy that is renewed with every broadcast moves too, but in jerks.
func (in *Interpreter) advances(method string, at source.Raw, utc convert.UTC, slack time.Duration) bool {
	if in.polls == nil {
		in.polls = map[string]poll{}
	}
	last := in.polls[method]
	next := poll{at: at, utc: utc, slack: slack}
	elapsed := at.Sub(last.at)
	if utc == last.utc && elapsed < slack && last.inStep >= 2 {
		return true // a second read within one whole second
	}
	if utc > last.utc && (utc.Sub(last.utc)-elapsed).Abs() <= max(slack, last.slack)+elapsed/2000 {
		next.inStep = min(last.inStep+1, 2)
	}
	if utc != last.utc || elapsed >= slack {
		in.polls[method] = next
	}
	return next.inStep >= 2
}
