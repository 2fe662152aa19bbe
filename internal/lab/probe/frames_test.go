package probe

import (
	"context"
	"net"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/source"
	"github.com/sib9timed/sib9timed/source/diag"
	"github.com/sib9timed/sib9timed/source/ntp"
)

func TestFramesAreHeldAgainstAServerWithoutSIB9(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits in real time")
	}
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		behind, roundTrip time.Duration
		want              string
	}{
		"aligned":    {0, 20 * ms, `GPS time +yes\n(?s:.*)1 time in \d+`},
		"behind":     {400 * ms, 20 * ms, `GPS time +no\n.* [34]\d\d ms behind`},
		"ahead":      {-400 * ms, 20 * ms, `GPS time +no\n.* [34]\d\d ms ahead`},
		"far server": {0, 600 * ms, `GPS time +cannot tell\n`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			modem := emulator.New(emulator.Config{Offset: time.Hour, Paging: 80 * ms, Habits: []emulator.Habit{emulator.NoBroadcast}})
			modem.Handover(c.behind, false)
			conn, err := net.ListenPacket("udp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			go modem.ServeNTP(t.Context(), conn, c.roundTrip)
			var comparison Comparison
			go source.Keep(t.Context(), ntp.Server(conn.LocalAddr().String()), &comparison)
			feed := diag.Stream(func() (source.Port, error) {
				host, device := net.Pipe()
				go modem.ServeDIAG(t.Context(), device)
				return host, nil
			}, diag.Options{})

			var out strings.Builder
			survey := Survey{Out: &out, Listen: 6 * time.Second, Record: comparison.Put, Server: "ntp:server"}
			if err := survey.Run(context.Background(), []Trial{{Name: "diag:port", Feed: feed}}); err != nil {
				t.Error(err)
			}
			if err := comparison.Print(&out); err != nil {
				t.Error(err)
			}
			if !regexp.MustCompile(`Works +frames only(?s:.*)` + c.want).MatchString(out.String()) {
				t.Errorf("want %s in:\n%s", c.want, &out)
			}
		})
	}
}

func TestADeclarationIsAdvisedOnlyIfEveryCountFits(t *testing.T) {
	const utc = convert.UTC(1_800_000_000 * time.Second)
	aligned := source.Beat{Cell: "a", Run: 1, Count: time.Duration(convert.BuiltinLeaps().TAI(utc).GPS())}
	jumped := source.Beat{Cell: "a", Run: 2, Count: aligned.Count + time.Second}
	for want, count := range map[string]*counter{
		`set frames = "gps"\n$`:                    {frames: map[string]int{"a": 9}, beats: []source.Beat{aligned}},
		`declare nothing(?s:.*)cell b.*\n.*cannot`: {frames: map[string]int{"a": 9, "b": 2}, beats: []source.Beat{aligned}},
		`declare nothing(?s:.*)GPS time +no`:       {frames: map[string]int{"a": 9}, beats: []source.Beat{aligned, jumped}},
	} {
		c := Comparison{server: []source.Sample{{UTC: utc, Early: 20 * time.Millisecond}}, counters: map[string]*counter{"diag:port": count}}
		var out strings.Builder
		if c.printFrames(&out, ""); !regexp.MustCompile(want).MatchString(out.String()) {
			t.Errorf("want %s in:\n%s", want, &out)
		}
	}
}
