package emulator

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/source"
)

// atPort is one connection to an AT port.
type atPort struct {
	*Modem
	write                func([]byte)
	echo, quiet, numeric bool
	held                 []byte
}

func (c *Config) atSettings() map[string]string {
	s := map[string]string{
		"+CTZU": "1", "+CTZR": "0", "+CSCS": `"IRA"`, "+CREG": "0", "+CEREG": "0", "+C5GREG": "0", "+CSCB": `0,"0",""`, "+CNMI": "2,1,0,0,0",
	}
	if c.Vendor == "simcom" {
		s["+CLTS"] = "1"
	}
	for habit, set := range map[Habit][2]string{
		UnsetClock: {"+CTZU", "0"}, UTCClock: {"+CURTC", "0"}, UCS2: {"+CSCS", `"UCS2"`}, FewCodings: {"+CSCB", `0,"0","0-15"`},
	} {
		if c.Has(habit) {
			s[set[0]] = set[1]
		}
	}
	if c.Has(UnsetClock) {
		delete(s, "+CLTS")
	}
	return s
}

// ServeAT speaks AT on p until ctx ends or p fails, and closes it.
func (m *Modem) ServeAT(ctx context.Context, p source.Port) {
	queue := make(chan func(), queueSize)
	port := &atPort{Modem: m, write: m.writer(queue, p, 0), echo: true, quiet: m.Has(QuietProfile), numeric: m.Has(QuietProfile)}
	end := byte('\r')
	if m.Has(NeedsLF) {
		end = '\n'
	}
	m.serve(ctx, &outlet{report: port.reportSIB16, changed: port.changed, warn: port.warn}, queue, p, func() {
		in := bufio.NewReader(p)
		for line := []byte(nil); ; {
			c, err := in.ReadByte()
			if err != nil {
				return
			}
			line = append(line[:min(len(line), in.Size())], c)
			m.locked(func() {
				if port.held != nil {
					port.write(port.held)
					port.held = nil
				}
				if c == end {
					port.answer(string(line))
					line = line[:0]
				}
			})
		}
	})
}

func (p *atPort) report(format string, args ...any) {
	if !p.Has(OtherPort) {
		p.write(fmt.Appendf(nil, "\r\n"+format+"\r\n", args...))
	}
}

func (p *atPort) reportSIB16() {
	if p.Vendor == "mediatek" && p.broadcasting() {
		u, leap := p.frame(p.claimed())
		p.report("+CIEV: 11,%d,%d,%d,%d,0", convert.Ticks(u), p.DST, leap, p.Quarters)
	}
}

func (p *atPort) changed(Fault) {
	if p.fault == Reset {
		p.echo = true
		p.settings["+CEREG"] = "0"
		p.settings["+C5GREG"] = "0"
		p.report("RDY")
	} else if p.settings["+C5GREG"] == "2" {
		p.report("+C5GREG: %s", p.registration())
	}
	if p.fault == Healthy && p.settings["+CTZR"] == "1" { // NITZ comes on attaching
		local := p.Leaps.UTC(p.claimed()).Add(time.Duration(p.Quarters) * 15 * time.Minute)
		p.report(`+CTZV: %+03d,"%s"`, p.Quarters, local.Time().Format("06/01/02,15:04:05"))
	}
}

// warn gives a page of UCS-2. As text it stands for one in the GSM alphabet.
func (p *atPort) warn(id uint16, page []byte) {
	const chars = 93
	switch text := atline.Charset("UCS2").Decode(hex.EncodeToString(page[6:])); {
	case !p.routes(id), strings.HasSuffix(p.settings["+CSCB"], `"0-15"`):
	case p.Has(TextMode):
		text += strings.Repeat("\r", chars-utf8.RuneCountInString(text))
		set := atline.Charset(strings.Trim(p.settings["+CSCS"], `"`))
		p.report("+CBM: %d,%d,1,%d,%d\r\n%s", binary.BigEndian.Uint16(page), id, page[5]>>4, page[5]&0xf, set.Encode(text))
	default:
		p.report("+CBM: %d\r\n%X", len(page), page)
	}
}

func (p *atPort) answer(line string) {
	command := strings.ToUpper(strings.TrimSpace(line))
	if command == "" {
		return
	}
	if p.echo {
		p.write([]byte(line))
	}
	p.echo = command == "ATE1" || p.echo && command != "ATE0"
	p.quiet = p.quiet && command != "ATQ0"
	p.numeric = p.numeric && command != "ATV1"
	reply, ok := p.execute(command)
	var out []byte
	if reply != "" {
		out = fmt.Appendf(out, "\r\n%s\r\n", reply)
	}
	out = append(out, p.result(ok, reply)...)
	if p.Has(HeldReplies) && command == "AT+CCLK?" {
		p.held = out
	} else {
		p.write(out)
	}
}

func (p *atPort) result(ok bool, reply string) string {
	switch {
	case p.quiet, !ok && (reply != "" || p.Has(NoRefusals)):
		return ""
	case p.numeric:
		return map[bool]string{true: "0\r", false: "4\r"}[ok]
	case ok:
		return "\r\nOK\r\n"
	case p.Has(NotSupport):
		return "\r\nCOMMAND NOT SUPPORT\r\n"
	}
	return "\r\nERROR\r\n"
}

// needsSIM gives the error for a command that the SIM is not ready for.
func (m *Modem) needsSIM(command string) string {
	switch {
	case !strings.HasPrefix(command, "AT+CTZ") && !strings.HasPrefix(command, "AT+CSCB") && !strings.HasPrefix(command, "AT+CNMI"):
	case m.Has(LockedSIM):
		return "+CME ERROR: 11"
	case m.Has(LateSIM) && m.Raw().Sub(m.began) < 20*time.Second:
		return "+CMS ERROR: 314"
	}
	return ""
}

func (m *Modem) routes(id uint16) bool {
	routing := strings.Split(m.settings["+CNMI"]+",,", ",")
	lists := strings.Split(m.settings["+CSCB"]+`"`, `"`)
	for text := range strings.SplitSeq(lists[1], ",") {
		if r, err := pws.ParseRange(text); err == nil && r.Has(id) {
			return routing[2] == "2"
		}
	}
	return false
}

func (m *Modem) registration() string {
	if m.fault == NoService || m.Has(LockedSIM) {
		return "2"
	}
	return fmt.Sprintf(`1,"000001","%X",11`, m.cell())
}

// fixedReplies are enough for ModemManager to enable the modem.
var fixedReplies = map[string]string{
	"ATZ": "", "ATV1": "", "ATQ0": "", "AT+GCAP": "+GCAP: +CGSM", "AT+CPIN?": "+CPIN: READY", "AT+CFUN?": "+CFUN: 1", "AT+CIMI": IMSI,
	"AT+CGSN": "001010000000008", "AT+CSCS=?": `+CSCS: ("IRA")`, "AT+COPS?": `+COPS: 0,2,"00101",7`, "AT+CSQ": "+CSQ: 20,99",
}

func (m *Modem) execute(command string) (reply string, ok bool) {
	vendor := cmp.Or(m.Vendor, "quectel")
	u, leap := m.frame(m.claimed())
	clock := u.Time()
	if m.fault == NoService { // NITZ never came
		clock = time.Date(1980, 1, 6, 0, 0, 0, 0, time.UTC).Add(m.Raw().Sub(m.began))
	}
	if m.Has(UnsetClock) {
		clock = clock.AddDate(0, 0, 682)
	}
	switch vendor + " " + command {
	case `quectel AT+QURCCFG="URCPORT"`:
		return `+QURCCFG: "urcport",` + map[bool]string{true: `"uart1"`, false: `"all"`}[m.Has(OtherPort)], true
	case "quectel AT+QLTS=1":
		if m.fault == NoService || m.Has(UnsetClock) || m.Has(LockedSIM) {
			return `+QLTS: ""`, true
		}
		return fmt.Sprintf(`+QLTS: "%s%+03d,%d"`, clock.Format("2006/01/02,15:04:05"), m.Quarters, m.DST), true
	case "mediatek AT+EMTSI":
		if !m.broadcasting() {
			return "", false
		}
		return fmt.Sprintf("+EMTSI: %d,%d,%d,%d", m.DST, leap, m.Quarters, convert.Ticks(u)), true
	}
	switch command {
	case "AT", "ATE0", "ATE1":
		return "", true
	case "AT+CREG?":
		return "+CREG: " + m.settings["+CREG"] + "," + m.registration()[:1], true
	case "AT+CGMI":
		return strings.ToUpper(vendor[:1]) + vendor[1:], true
	case "AT+CCLK?":
		if vendor != "quectel" && !m.Has(UTCClock) { // which gives UTC digits beside the local zone
			clock = clock.Add(time.Duration(m.Quarters) * 15 * time.Minute)
		}
		return fmt.Sprintf(`+CCLK: "%s%+03d"`, clock.Format("06/01/02,15:04:05"), m.Quarters), true
	case "AT+CEREG?":
		return "+CEREG: " + m.settings["+CEREG"] + ",0", true
	case "AT+C5GREG?":
		return "+C5GREG: " + m.settings["+C5GREG"] + "," + m.registration(), true
	}
	return m.configure(command)
}

// configure reads or writes a setting. A reply that is not ok is a result of its own.
func (m *Modem) configure(command string) (reply string, ok bool) {
	switch refusal := m.needsSIM(command); {
	case refusal != "":
		return refusal, false
	case m.Has(LockedSIM) && command == "AT+CPIN?":
		return "+CPIN: SIM PIN", true
	case m.Has(OnlyCTZR1) && (command == "AT+CTZR=2" || command == "AT+CTZR=3"):
		return "", false
	}
	if fixed, known := fixedReplies[command]; known {
		return fixed, true
	}
	name, value, write := strings.Cut(strings.TrimSuffix(strings.TrimPrefix(command, "AT"), "?"), "=")
	old, known := m.settings[name]
	if !known {
		return "", false
	} else if !write {
		return name + ": " + old, true
	}
	m.settings[name] = value
	if !strings.HasSuffix(name, "REG") {
		m.stats.FlashWrites++
	}
	return "", true
}
