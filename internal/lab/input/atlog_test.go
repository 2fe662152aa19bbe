package input

import (
	"strings"
	"testing"

	"github.com/sib9timed/sib9timed/source"
)

func TestRepliesInsideOtherProgramsLogs(t *testing.T) {
	const reply = `+CCLK: "26/06/01,10:00:00+00"`
	for log, stamp := range map[string]string{
		"Jun 01 12:00:00 gw ModemManager[7]: <debug> [1780308000.1] (ttyUSB1): --> 'AT+CCLK?<CR>'\n" +
			"Jun 01 12:00:00 gw ModemManager[7]: <debug> [1780308000.2] (ttyUSB1): <-- '<CR><LF>+CCLK: \"26/06/'\n" +
			"Jun 01 12:00:00 gw ModemManager[7]: <debug> [1780308000.5] (ttyUSB1): <-- '01,10:00:00+00\"<CR><LF><CR><LF>OK<CR><LF>'": "2026-06-01 10:00:00.5",
		"$ mmcli -m 0 --command='AT+CCLK?'\nresponse: '" + reply + "'":                                                                    "1970-01-01 00:00:00",
		"[Jun  1 10:00:00] DEBUG[9] at_queue.c: [dongle0] [AT+CCLK?\\r]\n[Jun  1 10:00:00] DEBUG[9] at_read.c: [dongle0] [" + reply + "]": "1972-06-01 10:00:00",
		`[Mon Jun 01 10:00:00.250 2026] b'AT+CCLK?\r\r\n` + reply + `\r\n\r\nOK\r\n'`:                                                     "2026-06-01 10:00:00.25",
		`01-Jun-2026 10:00:00.250 "AT+CCLK?\r\r\n` + strings.ReplaceAll(reply, `"`, `\"`) + `\r\nOK"`:                                     "2026-06-01 10:00:00.25",
		`June 1, 2026 10:00:00 PM chat: AT+CCLK?#015#012` + reply + `#015#012OK`:                                                          "2026-06-01 22:00:00",
	} {
		records, _, err := Open(strings.NewReader(log+"\n"), Hints{})
		if err != nil {
			t.Fatal(log, err)
		}
		start, _ := records.Next()
		r, err := records.Next()
		at, _ := r.Payload.(source.AT)
		began, _ := start.Payload.(source.Start)
		if at.Line != reply || at.Command != "AT+CCLK?" || began.System.Time().Format("2006-01-02 15:04:05.999") != stamp {
			t.Errorf("%s\ngot %+v at %v, %v", log, at, began.System, err)
		}
	}
}
