package at

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/testkit/feedtest"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/source"
)

type habits = []emulator.Habit

func with(t *testing.T, vendor string, h habits, scenario func(*testing.T, *feedtest.Bench, *emulator.Modem)) {
	t.Run(fmt.Sprint(vendor, h), func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			b := feedtest.New(pipeline.Config{})
			m := b.Modem(emulator.Config{Vendor: vendor, Habits: h})
			b.Keep(t, Stream(feedtest.Connect(m.ServeAT), Options{Warnings: [][2]uint16{{4352, 6400}}}))
			scenario(t, b, m)
		})
	})
}

func wantSaid(t *testing.T, b *feedtest.Bench, want string) {
	t.Helper()
	if _, from := b.Snapshot(); !strings.Contains(fmt.Sprint(from.Trouble(), from.Problems), want) {
		t.Errorf("%q and %q, want %q", from.Trouble(), from.Problems, want)
	}
}

func TestHabitsCostNeitherTimeNorAlerts(t *testing.T) {
	const alert = "Flood in the valley. Café shut.\n\nMove to high ground now. \r\n\r\nOK\r\n\r\n+CMT: no report"
	for _, h := range []habits{
		{emulator.UTCClock}, {emulator.QuietProfile}, {emulator.NotSupport}, {emulator.NoRefusals}, {emulator.NeedsLF}, {emulator.HeldReplies},
		{emulator.TextMode}, {emulator.TextMode, emulator.UCS2}, {emulator.FewCodings},
	} {
		with(t, "simcom", h, func(t *testing.T, b *feedtest.Bench, m *emulator.Modem) {
			b.Watch(t, m, 12*time.Second, clock.Synced)
			b.Watch(t, m, 20*time.Minute, clock.Synced)
			m.Warn(4370, alert)
			time.Sleep(time.Second)
			if got := b.Warnings(); len(got) != 1 || *got[0].Text != alert {
				t.Errorf("got %+v from %v", got, b.Records()[len(b.Records())-3:])
			}
			if _, from := b.Snapshot(); len(from.Problems) > 0 || from.Bad > 0 {
				t.Errorf("%q, and %d bad records", from.Problems, from.Bad)
			}
		})
	}
}

func TestWhatTheSIMRefusesIsTriedAgain(t *testing.T) {
	with(t, "quectel", habits{emulator.LateSIM}, func(t *testing.T, b *feedtest.Bench, m *emulator.Modem) {
		time.Sleep(10 * time.Second)
		wantSaid(t, b, "public warnings may not arrive: AT+CSCB? was refused with +CMS ERROR: 314")
		time.Sleep(25 * time.Second)
		m.Warn(4370, "Flood")
		time.Sleep(time.Second)
		if _, from := b.Snapshot(); len(from.Problems) > 0 || len(b.Warnings()) != 1 {
			t.Errorf("%q, and %d warnings", from.Problems, len(b.Warnings()))
		}
	})
}

func TestTheCauseIsNamed(t *testing.T) {
	for habit, want := range map[emulator.Habit]string{
		emulator.LockedSIM: "the SIM wants its PIN", emulator.UnsetClock: "never set", emulator.OtherPort: `only to the port "uart1"`,
	} {
		with(t, "quectel", habits{habit}, func(t *testing.T, b *feedtest.Bench, _ *emulator.Modem) {
			time.Sleep(5 * time.Second)
			wantSaid(t, b, want)
		})
	}
	synctest.Test(t, func(t *testing.T) {
		b := feedtest.New(pipeline.Config{})
		b.Keep(t, Stream(feedtest.Connect(func(_ context.Context, p source.Port) {
			for _, err := p.Read(make([]byte, 99)); err == nil; _, err = p.Read(make([]byte, 99)) {
				_, _ = io.WriteString(p, "\xfe\x14j")
			}
		}), Options{}))
		time.Sleep(9 * time.Second)
		wantSaid(t, b, `cannot be read, such as "\xfe\x14j`)
	})
}

func TestOnlyTheReportSetsTheTimeOfAModemThatKeepsItsOwn(t *testing.T) {
	with(t, "generic", habits{emulator.UnsetClock, emulator.UTCClock, emulator.OnlyCTZR1}, func(t *testing.T, b *feedtest.Bench, m *emulator.Modem) {
		b.Watch(t, m, time.Hour, clock.Unsynced)
		m.SetFault(emulator.Healthy) // it attaches again
		b.Watch(t, m, 3*time.Hour, clock.Holdover)
	})
}

func TestPagesOfText(t *testing.T) {
	const head = "+CBM: 1,4370,1,1,1"
	for _, c := range []struct {
		set       atline.Charset
		raw, text string
		then      []string
	}{
		{"IRA", "Go.\r\n\r\nNow.\r\n", "Go.\r\n\r\nNow.", nil},
		{"IRA", "\nGo.\r\n\r\n+CEREG: 1\r\n\r\nOK\r\n", "\nGo.", []string{"+CEREG: 1", "OK"}},
		{"IRA", "Go.\r\n\r\n" + head + "\r\nNow.\r\n", "Go.", []string{head + "\nNow."}},
		{"GSM", "\x00 caf\x05 \x1be\r\n", "@ café €", nil},
		{"8859-1", "caf\xe9\r\n", "café", nil},
		{"PCCP437", "caf\x82\r\n", "café", nil},
		{"HEX", "476F0A05\r\n", "Go\né", nil},
	} {
		lines := make(chan line, 99)
		_ = readLines(strings.NewReader("\r\n"+head+"\r\n"+c.raw), func() source.Raw { return 1 }, lines, func([]byte) {})
		close(lines)
		f := framer{charset: c.set}
		for l := range lines {
			f.add(l)
		}
		for f.inPage {
			f.endPage(true)
		}
		var got []string
		for _, l := range f.ready {
			got = append(got, l.text)
		}
		if want := append([]string{head + "\n" + c.text}, c.then...); !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzFramer(f *testing.F) {
	f.Add("+CBM: 1,4370,1,1,1\r\nGo\r\n\r\nOK\r\n+CMT: 1\r\nx\r\n")
	f.Fuzz(func(t *testing.T, raw string) {
		fr := framer{charset: "GSM"}
		for text := range strings.SplitAfterSeq(strings.ReplaceAll(raw, "\r", "\r\xff\xff"), "\n") {
			for piece := range strings.SplitSeq(text, "\xff\xff") {
				fr.add(line{piece, 1})
			}
			if len(fr.page) > 10*pageChars+len(raw)/2 {
				t.Fatalf("a page of %d lines", len(fr.page))
			}
		}
	})
}
