package status

import (
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

const ms = time.Millisecond

// gateway is synced to the first of the sources.
func gateway(bound time.Duration, sources ...Source) *Status {
	first := &sources[0]
	first.Selection = clock.Selected
	s := &Status{Source: &first.Name, Kind: first.Kind, Method: first.Method, Sources: sources}
	s.State, s.Bound = clock.Synced, &bound
	return s
}

func with[T any](v T, change func(T)) T {
	change(v)
	return v
}

func TestTheLadder(t *testing.T) {
	nitz := Source{Name: "auto", Type: "auto", Up: true, Kind: source.KindNITZ, Method: "nitz-poll", Selection: clock.Agrees}
	server := Source{Name: "ntp:a", Type: "ntp", Up: true, Kind: source.KindNTP, Method: "query", Selection: clock.Agrees}
	server.Reference, server.Methods = true, []pipeline.Method{{Name: "query", Bound: 40 * ms}}
	far := *with(new(server), func(c *Source) { c.Methods = []pipeline.Method{{Name: "query", Bound: 300 * ms}} })
	circular := *with(new(server), func(c *Source) { c.Reference = false })
	gone := *with(new(server), func(c *Source) { c.Up, c.Trouble = false, "no answer" })
	noService := Source{Name: "at:port", Up: true, Trouble: interpret.NoService}
	onFrames := func(s *Status) { s.Method = clock.MethodFrames }
	dead := Source{Name: "ntp:a", Type: "ntp", Trouble: "no answer"}
	sib9 := Source{Name: "auto", Up: true, Kind: source.KindSIB9, Method: "sib9-poll"}
	frames := func(f Frames) Source { return Source{Name: "auto#diag", Up: true, Frames: f} }
	wrong := func(c Source) Source { c.Selection = clock.Falseticker; return c }
	port := func(owner string) *Status {
		return with(gateway(40*ms, server, nitz), func(s *Status) {
			s.List = []Port{{Path: "/dev/ttyUSB0", Protocol: string(discover.DIAG), Owner: owner}}
		})
	}
	holdover := func(s *Status) { s.State = clock.Holdover }
	for _, c := range []struct {
		name       string
		s          *Status
		code, step string
	}{
		{"a silent network", &Status{Sources: []Source{{Up: true}}}, "no-time", "Add NTP servers"},
		{"no modem", &Status{Sources: []Source{{Name: "auto", Trouble: "no modem"}}}, "no-time", "auto (no modem)"},
		{"a taken port", &Status{Ports: Ports{Advice: "free it"}}, "no-time", "free it"},
		{"NITZ", gateway(1500*ms, nitz), "nitz", "Add NTP servers"},
		{"NITZ and a dead server", gateway(1500*ms, nitz, dead), "nitz", "ntp:a (no answer)"},
		{"NITZ cannot vouch for frames", gateway(1500*ms, nitz, frames(FramesCounted)), "nitz", "Add NTP servers"},
		{"NITZ and a declaration", gateway(8*ms, nitz, frames(FramesDeclared)), "frames-unchecked", "Add NTP servers"},
		{"no port", gateway(40*ms, server, nitz), "no-frames", "If the modem has"},
		{"ModemManager's port", port("ModemManager"), "no-frames", "77-mm-sib9timed.rules"},
		{"another's port", port("QLog"), "no-frames", "/dev/ttyUSB0 from QLog"},
		{"an unused port", port(""), "no-frames", `"diag:/dev/ttyUSB0"`},
		{"a locked port", gateway(40*ms, server, Source{Name: "auto#diag", Trouble: "locked"}), "no-frames", "auto#diag (locked)"},
		{"frames that fit", gateway(40*ms, server, frames(FramesLookLikeGPS)), "frames-undeclared", "probe --against SERVER`. Only if"},
		{"frames that do not", gateway(40*ms, server, frames(FramesNotGPS)), "frames-not-gps", "shorter round trip"},
		{"far servers", gateway(400*ms, server, frames(FramesCounted)), "servers-far", "shorter round trip"},
		{"a server on the cell's time", gateway(40*ms, circular, frames(FramesLookLikeGPS)), "servers-far", "a time of its own"},
		{"a server nearby", gateway(2*ms, server, frames(FramesLookLikeGPS)), "best", ""},
		{"declared", with(gateway(9*ms, server, frames(FramesDeclared)), onFrames), "best", ""},
		{"declared, and a far server", gateway(9*ms, far, frames(FramesDeclared)), "frames-unchecked", "shorter round trip"},
		{"declared, and a server on the cell's time", gateway(9*ms, circular, frames(FramesDeclared)), "frames-unchecked", "a time of its own"},
		{"declared, and a dead server", gateway(9*ms, gone, frames(FramesDeclared)), "frames-unchecked", "no answer"},
		{"declared, and SIB9", gateway(5*ms, sib9, frames(FramesDeclared)), "best", ""},
		{"falsely declared", gateway(40*ms, server, server, frames(FramesContradict)), "frames-contradict", "Remove"},
		{"one word against the declaration", gateway(40*ms, server, frames(FramesContradict)), "frames-contradict", "may itself be wrong"},
		{"no service and no time", &Status{Sources: []Source{dead, noService}}, "no-time", "at:port (no service)"},
		{"no service in holdover", with(gateway(300*ms, sib9, noService), holdover), "holdover", "at:port (no service)"},
		{"a locked SIM", &Status{Sources: []Source{{Name: "auto", Up: true}}, Problems: map[string]string{"auto": "PIN"}}, "no-time", "auto (PIN)"},
		{"a server's first replies", gateway(1500*ms, nitz, Source{Name: "ntp:a", Type: "ntp", Trouble: clock.Unconfirmed.Explain()}), "nitz", "Wait for ntp:a"},
		{"a wide allowance", gateway(214*ms, sib9), "delay-unmeasured", "probe --against"},
		{"measured", with(gateway(30*ms, sib9), func(s *Status) { s.Sources[0].DelayMeasured = true }), "best", ""},
		{"narrow", gateway(5*ms, sib9), "best", ""},
		{"a lone SIB9", with(gateway(214*ms, sib9), func(s *Status) { s.Unconfirmed = true }), "unconfirmed", "Add NTP servers"},
		{"GNSS", gateway(500*ms, Source{Kind: source.KindGNSS}), "gnss-without-pulse", "pulse"},
		{"a cell's holdover", with(gateway(300*ms, sib9), holdover), "holdover", "Add NTP servers"},
		{"camped", with(gateway(1500*ms, Source{Kind: source.KindNITZ, Trouble: pipeline.Camped}), holdover), "holdover", "Add NTP servers"},
		{"a server's holdover", with(gateway(300*ms, dead), holdover), "holdover", "no answer"},
		{"one against one", gateway(40*ms, server, wrong(sib9)), "disagreement", "three or more"},
		{"outvoted", gateway(40*ms, server, server, wrong(server)), "no-frames", "diag"},
		{"poor NITZ", gateway(40*ms, server, wrong(nitz)), "no-frames", "diag"},
	} {
		g := Guide(c.s)
		if g.Code != c.code || !strings.Contains(g.Step, c.step) || (g.Step == "") != (c.step == "") || g.Time == "" || g.Limit == "" {
			t.Errorf("%s: got %+v, want %s and %q", c.name, g, c.code, c.step)
		}
		if strings.Contains(g.Step, `set frames = "gps"`) != (c.code == "frames-undeclared") {
			t.Errorf("%s: %s", c.name, g.Step)
		}
	}
}

func TestFramesAgainstGPSTime(t *testing.T) {
	for _, c := range []struct {
		apart, bound time.Duration
		declared     bool
		want         Frames
	}{
		{30 * ms, 40 * ms, false, FramesLookLikeGPS},
		{-30 * ms, 40 * ms, false, FramesLookLikeGPS},
		{-60 * ms, 40 * ms, false, FramesNotGPS},
		{0, 1500 * ms, false, FramesCounted},
		{0, 8 * ms, true, FramesDeclared},
		{3000 * ms, 40 * ms, true, FramesContradict},
	} {
		beat := source.Beat{Count: 1230 * ms, Declared: c.declared}
		if got := JudgeFrames(beat, convert.GPS(140_000_000*rrc.Cycle+beat.Count+c.apart), c.bound); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestTheListOfSources(t *testing.T) {
	s := Status{Sources: []Source{
		{Name: "ntp:a", Selection: clock.Selected, Kind: source.KindNTP, Method: "query", Age: new(2 * time.Second), Methods: []pipeline.Method{{Name: "query", Offset: -ms, Bound: 40 * ms}}},
		{Name: "auto", Selection: clock.Falseticker, Methods: []pipeline.Method{{Refused: 3 * time.Second}}},
		{Name: "ntp:b", Selection: clock.Falseticker, Methods: []pipeline.Method{{Offset: 400 * ms, Bound: 40 * ms}}},
		{Name: "at:\x1b", Selection: clock.Waiting, Trouble: "bad\nState"},
	}}
	var out strings.Builder
	s.printSources(&out)
	got := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{"* ntp:a NTP 2.00 s 1.00 ms behind ± 40.0 ms selected: the time", "x auto - - - falseticker: it is 3.00 s ahead of", "400 ms ahead of the time in use, and the bound", "waiting: bad"} {
		if !strings.Contains(got, want) || strings.Contains(got, "\x1b") || strings.Contains(out.String(), "\nState") {
			t.Errorf("want %q in\n%s", want, &out)
		}
	}
}
