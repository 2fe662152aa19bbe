package probe

import (
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/source"
)

func TestADelayIsMeasuredWithinItsError(t *testing.T) {
	const delay, ms = 7 * time.Millisecond, time.Millisecond
	var c Comparison
	for i := range time.Duration(20) {
		at, utc := source.Raw(i*time.Second), convert.UTC((1_800_000_000+i)*time.Second)
		c.Put(source.Record{At: at.Add(ms), Payload: source.NTP{UTC: utc, RoundTrip: 5 * ms, Stratum: 1}}) // most of it on the way there
		c.Put(source.Record{At: at.Add(delay + i%4*ms), Source: "qmi:/dev/serial-1234", Cell: "00101-7", Payload: source.SIB9{Ticks: convert.Ticks(utc)}})
	}
	if d := c.Delays(); len(d) != 1 || (d[0].Least-delay).Abs() > d[0].Error || d[0].Error > 5*ms {
		t.Errorf("%+v", d)
	}
	page := c.Report("1", func(string) string { return "1209:0001" })
	if !strings.Contains(page, "| 1209:0001 | qmi | decoded | 20 |") || strings.Contains(page, "1234") || strings.Contains(page, "00101") {
		t.Error(page)
	}
}

func TestASettingIsPrintedOnlyIfItNarrowsTheBound(t *testing.T) {
	for roundTrip, want := range map[time.Duration]string{2 * time.Millisecond: `delay = "7ms"`, time.Second: "No better than"} {
		var c Comparison
		c.Put(source.Record{Payload: source.Link{}})
		c.server = []source.Sample{{Early: roundTrip / 2}}
		for i := range time.Duration(fewest) {
			key := [2]string{"qmi:/dev/modem", interpret.PulseReport}
			c.samples[key] = append(c.samples[key], source.Sample{At: source.Raw(i*time.Second + 7*time.Millisecond), UTC: convert.UTC(i * time.Second), Late: 25 * time.Millisecond})
		}
		var out strings.Builder
		if err := c.Print(&out); err != nil || !strings.Contains(out.String(), want) {
			t.Errorf("want %q, got %v and %s", want, err, &out)
		}
	}
}

func TestAnUnfitServerIsNoReference(t *testing.T) {
	for want, c := range map[string]struct {
		id   string
		jump time.Duration
	}{"own clock": {id: "LOCL"}, "from a cell": {id: "NITZ"}, "jumped": {id: "GPS", jump: 2 * time.Second}} {
		var comparison Comparison
		for i := range time.Duration(6) {
			utc := convert.UTC((1_800_000_000+i)*time.Second + i/3*c.jump)
			comparison.Put(source.Record{At: source.Raw(i * time.Second), Payload: source.NTP{UTC: utc, RoundTrip: 5 * time.Millisecond, Stratum: 1, ReferenceID: c.id}})
		}
		if err := comparison.Print(new(strings.Builder)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
