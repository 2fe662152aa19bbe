package at

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/source"
)

// setting is one that is read before it is written. Any of its values will do,
// and the first that the modem takes is written.
type setting struct {
	name   string
	values []string
}

var (
	setClock    = setting{"+CTZU", []string{"1", "3"}}
	reportTime  = setting{"+CTZR", []string{"3", "2"}}
	reportCells = []setting{{"+CEREG", []string{"2", "3", "4", "5"}}, {"+C5GREG", []string{"2", "3"}}}
)

// vendor is what is known of one maker's modems.
type vendor struct {
	cclk     atline.Basis
	stored   []setting
	volatile []string // commands without a query, which wear no flash
}

// vendors is keyed by a word in the reply to AT+CGMI.
var vendors = map[string]vendor{
	// Whether its +CTZE is UTC or local time is in doubt, so that stays off.
	"quectel": {cclk: atline.Unknown, stored: []setting{setClock}},
	"simcom":  {cclk: atline.Local, stored: []setting{setClock, reportTime, {"+CLTS", []string{"1"}}}},
	"nordic":  {cclk: atline.UTC, volatile: []string{"AT%XTIME=1"}},
}

var anyVendor = vendor{cclk: atline.Unknown, stored: []setting{setClock, reportTime}}

var (
	// clockPolls read a running clock, best first: +CCLK alone does not say whether it is UTC.
	clockPolls = []string{"AT+QLTS=1", "AT%CCLK?", "AT^TIMEQRY?", "AT!TIME?", "AT+CCLK?"}
	// networkPolls give NITZ in UTC, but perhaps as a stored copy.
	networkPolls = []string{"AT+EMTSI=2", "AT^NWTIME?"}
)

const mediaTekPoll = "AT+EMTSI"

func (s *session) setUp(ctx context.Context) error {
	// The first command may only end the half of one that another program left.
	for tries := 0; ; tries++ {
		if _, err := s.ask(ctx, "ATE0", false); fatal(err) != nil {
			return err
		} else if err == nil || tries == mostTimeouts {
			break
		}
	}
	source.Tell(s.sink, source.Link{})
	r, err := s.ask(ctx, "AT+CGMI", false)
	if fatal(err) != nil {
		return err
	}
	v := anyVendor
	for word, known := range vendors {
		if slices.ContainsFunc(r.lines, func(l line) bool { return strings.Contains(strings.ToLower(l.text), word) }) {
			v = known
		}
	}
	s.cclk = v.cclk
	if s.SpareFlash {
		v.stored = nil
	}
	for _, set := range slices.Concat(reportCells, v.stored) {
		if err := s.ensure(ctx, set); fatal(err) != nil {
			return err
		} else if err == nil && strings.HasSuffix(set.name, "REG") {
			s.cellPolls = append(s.cellPolls, "AT"+set.name+"?")
		}
	}
	if err := s.askAll(ctx, slices.Concat(v.volatile, s.cellPolls), false); err != nil {
		return err
	}
	for _, command := range s.Setup {
		if _, err := s.ask(ctx, command, false); s.notice("sib9.setup", err) != nil {
			return err
		}
	}
	if err := s.findPolls(ctx); err != nil || len(s.Warnings) == 0 {
		return err
	}
	return s.notice("public warnings may not arrive", s.receiveWarnings(ctx))
}

// notice tells the operator of a refusal, and returns any other error.
func (s *session) notice(what string, err error) error {
	if errors.Is(err, errRefused) {
		source.Tell(s.sink, source.Notice(what+": "+err.Error()))
	}
	return fatal(err)
}

// query returns what follows the prefix in the reply to a read command.
func (s *session) query(ctx context.Context, name string) (string, error) {
	r, err := s.ask(ctx, "AT"+name+"?", false)
	for _, l := range r.lines {
		if value, ok := strings.CutPrefix(l.text, name+":"); ok && err == nil {
			return strings.ReplaceAll(value, " ", ""), nil
		}
	}
	if err == nil {
		err = fmt.Errorf("%w: AT%s? gave no value", errRefused, name)
	}
	return "", err
}

func (s *session) ensure(ctx context.Context, set setting) error {
	value, err := s.query(ctx, set.name)
	value, _, _ = strings.Cut(value, ",")
	if err != nil || slices.Contains(set.values, value) || s.ReadOnly {
		return err
	}
	for _, want := range set.values {
		if _, err = s.ask(ctx, "AT"+set.name+"="+want, false); !errors.Is(err, errRefused) {
			break
		}
	}
	return err
}

// findPolls tries the read-only commands. The maker's name does not tell which
// work, since it is often not the chip's.
func (s *session) findPolls(ctx context.Context) (err error) {
	s.broadcastPolls, s.clockPolls = nil, nil
	works := func(command string) bool {
		if err != nil {
			return false
		}
		r, e := s.ask(ctx, command, true)
		err = fatal(e)
		return e == nil && slices.ContainsFunc(r.lines, func(l line) bool { return atline.Answers(l.text, command) })
	}
	if s.Poll != "" {
		s.broadcastPolls = append(s.broadcastPolls, s.Poll)
	}
	if works(mediaTekPoll) {
		s.broadcastPolls = append(s.broadcastPolls, mediaTekPoll)
	}
	i := slices.IndexFunc(clockPolls, works)
	if i >= 0 {
		s.clockPolls = append(s.clockPolls, clockPolls[i])
	}
	for _, command := range networkPolls {
		if (i < 0 || i == len(clockPolls)-1) && works(command) {
			s.clockPolls = append(s.clockPolls, command)
		}
	}
	return err
}

// receiveWarnings adds our identifiers and routes cell broadcast to this port.
// The message format and the routing of SMS stay as they are.
func (s *session) receiveWarnings(ctx context.Context) error {
	list, err := s.query(ctx, "+CSCB")
	if err != nil {
		return err
	}
	command, err := extendList(list, s.Warnings)
	if err == nil && command != "" {
		_, err = s.ask(ctx, command, false)
	}
	if s.notice("public warnings may not arrive", err) != nil {
		return err
	}
	routes, err := s.query(ctx, "+CNMI")
	if fields := strings.Split(routes, ","); err == nil && len(fields) >= 3 && (fields[2] != "2" || fields[0] == "0") {
		fields[2] = "2"
		if fields[0] == "0" { // mode 0 keeps every report in the modem
			fields[0] = "2"
		}
		_, err = s.ask(ctx, "AT+CNMI="+strings.Join(fields, ","), false)
	}
	if err == nil && slices.Contains(s.broadcastPolls, mediaTekPoll) {
		return s.askAll(ctx, []string{"AT+ETWS=5"}, false)
	}
	return err
}

// extendList returns the command that adds what is missing to a +CSCB setting, if any.
func extendList(setting string, wanted [][2]uint16) (string, error) {
	parts := append(strings.Split(setting, `"`), "", "", "")
	mode := strings.TrimSuffix(parts[0], ",")
	ids := parts[1]
	codings := parts[3]
	var have, want []pws.Range
	for text := range strings.FieldsFuncSeq(ids, func(r rune) bool { return r == ',' }) {
		r, err := pws.ParseRange(text)
		if err != nil {
			return "", fmt.Errorf("%w: +CSCB: %w", errRefused, err)
		}
		have = append(have, r)
	}
	for _, r := range wanted {
		want = append(want, pws.Range{First: r[0], Last: r[1]})
	}
	if mode != "0" { // the list is of those to reject
		for _, w := range want {
			if mode != "1" || slices.ContainsFunc(have, func(h pws.Range) bool { return h.First <= w.Last && w.First <= h.Last }) {
				return "", fmt.Errorf("%w: +CSCB is %.60s, which rejects some of %v", errRefused, setting, w)
			}
		}
		return "", nil
	}
	missing := pws.Missing(have, want)
	for _, r := range missing {
		ids = strings.TrimPrefix(ids+","+r.String(), ",")
	}
	if len(missing) == 0 {
		return "", nil
	}
	return `AT+CSCB=0,"` + ids + `","` + codings + `"`, nil
}
