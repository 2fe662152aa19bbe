package report

import (
	"encoding/csv"
	"fmt"
	"io"
	"strings"

	"github.com/sib9timed/sib9timed/internal/lab/playback"
	"github.com/sib9timed/sib9timed/internal/text/human"
)

type csvWriter struct{ out *csv.Writer }

// NewCSV writes a row per time message, with the fields of its JSON event.
func NewCSV(w io.Writer) Writer {
	c := csvWriter{csv.NewWriter(w)}
	_ = c.out.Write(strings.Fields("mono_ns source cell kind utc gps_seconds local offset_minutes dst_hours leap_seconds offset_ns used reason"))
	return c
}

// name keeps a spreadsheet from running outside text as a formula.
func name(s string) string {
	s = human.Escape(s)
	if strings.IndexAny(strings.TrimSpace(s), "=+-@") == 0 {
		return "'" + s
	}
	return s
}

func optional[T any](format string, p *T) string {
	if p == nil {
		return ""
	}
	return fmt.Sprintf(format, *p)
}

func (c csvWriter) Message(m *playback.Message) {
	if !hasTime(m) {
		return
	}
	e := timeEvent(m)
	_ = c.out.Write([]string{ // Finish reports an error
		fmt.Sprint(e.At), name(e.Source), name(e.Cell), string(e.Kind), optional("%s", e.UTC), e.GPSSeconds, e.Local,
		optional("%d", e.OffsetMinutes), optional("%d", e.DSTHours), optional("%d", e.LeapSeconds), optional("%d", e.Offset),
		fmt.Sprint(e.Used), e.Reason,
	})
}

func (csvWriter) Tick(*playback.Tick) {}

func (c csvWriter) Finish(*Result) error {
	c.out.Flush()
	return c.out.Error()
}
