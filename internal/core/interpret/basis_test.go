package interpret

import (
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/source"
)

// ambiguous are layouts whose basis nobody has fixed. Each names the time ten.
var ambiguous = []struct {
	payload source.Payload
	basis   atline.Basis
}{
	{source.AT{Line: "+CTZV:26/06/01,10:00:00,+12"}, atline.UTC},
	{source.AT{Line: "+CTZV:2026/6/1,10:00:00,+03"}, atline.UTC},
	{source.AT{Line: "+CTZV:26/06/01,18:00:00,+32"}, atline.Local},
	{source.AT{Line: `+CTZV: 12,0,"26/06/01,10:00:00"`}, atline.UTC},
	{source.AT{Line: `+QNITZ: "26/06/01,10:00:00+32,0"`}, atline.UTC},
	{source.AT{Line: "+QNITZ:2026/6/1,13:00:00+12,0"}, atline.Local},
	{source.AT{Line: "#NITZ: 26/06/01,12:00:00+08,1"}, atline.Local},
	{source.NetworkTime{Text: "2026-06-01T10:00:00+02"}, atline.UTC},
	{source.NetworkTime{Text: "2026-06-01T15:45:00+05:45"}, atline.Local},
}

func TestAmbiguousDigitsGiveNoTimeAndNameTheKey(t *testing.T) {
	for _, c := range ambiguous {
		in := fresh()
		if m := read(t, in, 0, c.payload); m.Time.Present || m.Refusal != UnknownBasis || !strings.Contains(in.Trouble(), "cclk") {
			t.Errorf("%v: got %v, %q", c.payload, m.Time.Value.UTC, in.Trouble())
		}
	}
}

func TestEachKindOfEvidenceSettlesDigits(t *testing.T) {
	for name, give := range map[string]func(*Interpreter, atline.Basis){
		"the key": func(in *Interpreter, b atline.Basis) { in.Settings.CCLK = b },
		"a report": func(in *Interpreter, _ atline.Basis) {
			read(t, in, 0, source.AT{Line: `+CTZEU: "+8",0,"2026/06/01,10:00:00"`})
		},
		"another source": func(in *Interpreter, _ atline.Basis) {
			in.Elsewhere = func(source.Raw, time.Duration) convert.UTC { return ten }
		},
	} {
		for _, c := range ambiguous {
			in := fresh()
			give(in, c.basis)
			if m := read(t, in, 0, c.payload); m.Time.Value.UTC != ten {
				t.Errorf("%s, %v: got %v, %q", name, c.payload, m.Time.Value.UTC, m.Why)
			}
		}
	}
}

func TestTheModemsClockSettlesAReportBeforeTheKeyDoes(t *testing.T) {
	in := fresh()
	in.Settings.CCLK = atline.Local
	read(t, in, 0, source.AT{Line: `+CCLK: "26/06/01,18:00:00+32"`, Command: "AT+CCLK?"})
	if m := read(t, in, 0, source.AT{Line: `+QNITZ: "26/06/01,10:00:00+32,0"`}); !covers(m) {
		t.Errorf("got %v, %q", m.Time.Value.UTC, m.Why)
	}
}

func TestAZoneThatMayCountHoursIsNotUsed(t *testing.T) {
	in := fresh()
	in.Settings.CCLK = atline.Local
	if m := read(t, in, 0, source.AT{Line: "+CTZV:26/06/01,13:00:00,+03"}); m.Time.Present || m.Refusal != UnknownBasis {
		t.Errorf("got %v, %q", m.Time.Value.UTC, m.Why)
	}
}

func TestCinterionsCTZVIsLocalUnlessSomethingSaysOtherwise(t *testing.T) {
	for key, digits := range map[atline.Basis]string{"": "13", atline.Local: "13", atline.UTC: "10"} {
		in := fresh()
		in.Settings.CCLK = key
		if m := read(t, in, 0, source.AT{Line: `+CTZV: +12,"26/06/01,` + digits + `:00:00"`}); !covers(m) {
			t.Errorf("cclk %q: got %v, %q", key, m.Time.Value.UTC, m.Why)
		}
	}
}
