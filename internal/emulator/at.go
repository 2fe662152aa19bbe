package emulator

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/source"
)

// ServeAT speaks AT on p until ctx ends or p fails, and closes it.
func (m *Modem) ServeAT(ctx context.Context, p source.Port) {
	queue, echo := make(chan func(), queueSize), true
	write := m.writer(queue, p, 0)
	say := func(format string, args ...any) { write(fmt.Appendf(nil, "\r\n"+format+"\r\n", args...)) }
	o := &outlet{
		report: func() {
			if m.Vendor == "mediatek" && m.broadcasting() {
				u, leap := m.frame(m.claimed())
				say("+CIEV: 11,%d,%d,%d,%d,0", convert.Ticks(u), m.DST, leap, m.Quarters)
			}
		},
		changed: func(Fault) {
			if m.fault == Reset {
				echo = true
				m.settings["+CEREG"] = "0"
				m.settings["+C5GREG"] = "0"
				say("RDY")
			} else if m.settings["+C5GREG"] == "2" {
				say("+C5GREG: %s", m.registration())
			}
		},
		warn: func(id uint16, page []byte) {
			if m.routes(id) {
				say("+CBM: %d\r\n%X", len(page), page)
			}
		},
	}
	m.serve(ctx, o, queue, p, func() {
		for in := bufio.NewReader(p); ; {
			b, err := in.ReadSlice('\r')
			if err != nil && len(b) < in.Size() {
				return
			}
			m.locked(func() {
				command := strings.ToUpper(strings.TrimSpace(string(b)))
				if echo {
					write([]byte(string(b)))
				}
				echo = command == "ATE1" || echo && command != "ATE0"
				switch reply, ok := m.execute(command); {
				case !ok:
					say("ERROR")
				case reply == "":
					say("OK")
				default:
					say("%s\r\n\r\nOK", reply)
				}
			})
		}
	})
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
	if m.fault == NoService {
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
	switch vendor + " " + command {
	case "quectel AT+QLTS=1":
		if m.fault == NoService {
			return `+QLTS: ""`, true
		}
		return fmt.Sprintf(`+QLTS: "%s%+03d,%d"`, clock.Format("2006/01/02,15:04:05"), m.Quarters, m.DST), true
	case "mediatek AT+EMTSI":
		return fmt.Sprintf("+EMTSI: %d,%d,%d,%d", m.DST, leap, m.Quarters, convert.Ticks(u)), m.broadcasting()
	}
	switch command {
	case "AT", "ATE0", "ATE1":
		return "", true
	case "AT+CREG?":
		return "+CREG: " + m.settings["+CREG"] + "," + m.registration()[:1], true
	case "AT+CGMI":
		return strings.ToUpper(vendor[:1]) + vendor[1:], true
	case "AT+CCLK?":
		if vendor != "quectel" { // which gives UTC digits beside the local zone
			clock = clock.Add(time.Duration(m.Quarters) * 15 * time.Minute)
		}
		return fmt.Sprintf(`+CCLK: "%s%+03d"`, clock.Format("06/01/02,15:04:05"), m.Quarters), true
	case "AT+CEREG?":
		return "+CEREG: " + m.settings["+CEREG"] + ",0", true
	case "AT+C5GREG?":
		return "+C5GREG: " + m.settings["+C5GREG"] + "," + m.registration(), true
	}
	if fixed, known := fixedReplies[command]; known {
		return fixed, true
	}
	name, value, write := strings.Cut(strings.TrimSuffix(strings.TrimPrefix(command, "AT"), "?"), "=")
	old, known := m.settings[name]
	if !known || !write {
		return name + ": " + old, known
	}
	m.settings[name] = value
	if !strings.HasSuffix(name, "REG") {
		m.stats.FlashWrites++
	}
	return "", true
}
