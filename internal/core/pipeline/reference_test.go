package pipeline

import (
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/source"
)

func TestACellIsMeasuredAgainstTheServersAlone(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		ahead, roundTrip time.Duration
		id               string
		messages         int
		selection        clock.Selection
		measured         bool
	}{
		"a right cell":                      {0, 2 * ms, "GPS", 60, clock.Agrees, true},
		"a falseticker":                     {18 * time.Second, 2 * ms, "GPS", 60, clock.Falseticker, true},
		"a falseticker that is behind":      {-time.Hour, 2 * ms, "GPS", 60, clock.Falseticker, true},
		"a cell that gives the time in use": {150 * ms, 600 * ms, "GPS", 60, clock.Selected, true},
		"one message, before the server":    {time.Second, 2 * ms, "GPS", 1, "", true},
		"a server on its own clock":         {0, 2 * ms, "LOCL", 60, "", false},
		"a server that hears a cell":        {0, 2 * ms, "SIB9", 60, "", false},
	} {
		p := New(Config{})
		for n := 1; n <= 60; n++ {
			if n <= c.messages {
				wait := time.Duration(n%3/2) * 200 * ms
				feed(t, p, source.Record{At: second(n + 1).Add(wait), Source: "modem", Cell: "a", Payload: sib9(truth(n + 1).Add(c.ahead))})
			}
			reply := source.NTP{UTC: truth(n + 1).Add(400*ms - c.roundTrip/2), RoundTrip: c.roundTrip, Stratum: 1, ReferenceID: c.id}
			feed(t, p, source.Record{At: second(n + 1).Add(400 * ms), Source: "ntp:a", Payload: reply})
		}
		p.Snapshot(second(62))
		modem := p.Sources()[0]
		got := modem.CellOffset(second(62))
		if c.selection != "" && p.Selection(modem) != c.selection {
			t.Errorf("%s: it is %s", name, p.Selection(modem))
		}
		if server := p.Sources()[1]; server.Reference != c.measured || modem.Kind != source.KindSIB9 {
			t.Errorf("%s: the modem's kind is %q, and Reference is %v for the server", name, modem.Kind, server.Reference)
		}
		if (got != nil) != c.measured || p.Sources()[1].CellOffset(second(62)) != nil {
			t.Errorf("%s: got %+v", name, got)
		} else if got != nil && ((got.Offset-c.ahead).Abs() > 10*ms || got.Uncertainty < c.roundTrip/2 || got.Reference != "ntp:a") {
			t.Errorf("%s: got %+v", name, got)
		}
		feed(t, p, source.Record{At: second(63), Source: "modem", Cell: "b", Payload: source.AT{Line: "OK"}})
		if got := modem.CellOffset(second(63)); got != nil {
			t.Errorf("%s: the former cell is still shown: %+v", name, got)
		}
	}
}

func TestOffsetsAreAveragedAfreshAgainstAMuchBetterTime(t *testing.T) {
	const ms = time.Millisecond
	p := New(Config{})
	ask := func(n int, name string, wrong, roundTrip time.Duration) {
		feed(t, p, source.Record{At: second(n), Source: name, Payload: source.NTP{UTC: truth(n).Add(wrong - roundTrip/2), RoundTrip: roundTrip, Stratum: 1}})
		p.Snapshot(second(n))
	}
	for n := 1; n <= 5; n++ {
		ask(n, "ntp:far", 400*ms, 2*time.Second)
	}
	for n := 6; n <= 12; n++ {
		feed(t, p, source.Record{At: second(n), Source: "modem", Cell: "a", Payload: sib9(truth(n))})
		p.Snapshot(second(n))
	}
	if m := p.Sources()[1].Methods[0]; m.Offset.Abs() > ms {
		t.Errorf("the source in use is %v from the time in use", m.Offset)
	}
}
