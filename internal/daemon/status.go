package daemon

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/core/events"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/output"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/source"
)

// framesLast is for how long after its latest beat a source is said to count frames.
const framesLast = time.Minute

// Status says what the daemon knows now.
func (d *Daemon) Status(ctx context.Context) (s *status.Status, err error) {
	err = d.call(ctx, func() {
		d.checkSuspend()
		d.step(false)
		s = d.status()
		s.Explain()
	})
	return s, err
}

func (d *Daemon) status() *status.Status {
	v := d.env.View()
	now, system := d.env.Now()
	s := &status.Status{
		Clock: events.NewClock(&v.Snapshot, now, system), Version: d.version, Mode: v.Config.Clock.Mode,
		Uptime: now.Sub(d.began), Steps: d.driver.Steps, LeapTableExpires: v.Leaps.Expires(),
		Sources: d.sources(now), Warnings: d.alerts.Counts(), Problems: d.env.Problems(),
	}
	s.Cause = v.Cause
	for _, o := range d.outputs {
		if describer, ok := o.(output.Describer); ok {
			describer.Describe(s)
		}
	}
	for _, from := range d.driver.Sources() {
		if len(from.Problems) > 0 {
			s.Problems[from.Name] = strings.Join(from.Problems, "; ")
		}
	}
	if s.UTC == nil {
		return s
	}
	s.Offset = new(s.UTC.Sub(system))
	s.Source = new(v.Source)
	s.Kind, s.Method, s.Cell = v.Kind, v.Method, v.Cell
	s.LeapTonight = v.Leap(*s.UTC)
	s.GPSSeconds = events.Seconds(int64(v.TAI(now).GPS()), 9)
	if t := v.Zone; t.OffsetMinutes.Present {
		t.UTC = *s.UTC
		local, _ := t.Local()
		s.Local = local.Format(events.LocalLayout)
		s.OffsetMinutes = t.OffsetMinutes.Pointer()
		s.DSTHours = t.DSTHours.Pointer()
	}
	return s
}

func (d *Daemon) sources(now source.Raw) (list []status.Source) {
	v := d.env.View()
	configs := map[string]config.Source{}
	for _, configured := range v.Config.Sources {
		configs[configured.Name] = configured
		list = append(list, status.Source{Name: configured.Name, Type: configured.Kind, Inherited: configured.Inherited, Selection: clock.Waiting, Trouble: status.NotHeard, Rejected: map[string]int{}})
	}
	for _, s := range d.driver.Sources() {
		entry := status.Source{
			Name: s.Name, Selection: d.driver.Selection(s), Via: s.Via, Up: s.Fault == "", Trouble: s.Trouble(), Cell: s.Cell, Kind: s.Kind, Method: s.Method,
			Used: s.Used, Bad: s.Bad, Rejected: maps.Clone(s.Rejected), Methods: slices.Clone(s.Methods), CellOffset: s.CellOffset(now), Reference: s.Reference,
		}
		if entry.Trouble == pipeline.Camped && v.State == clock.Synced && v.Kind != source.KindNITZ {
			entry.Trouble = "" // most cells have no SIB9 to miss, and the time does not wait for one
		}
		configured := configs[cmp.Or(s.Parent, s.Name)]
		entry.Type = configured.Kind
		entry.DelayMeasured = configured.Delay.Present && configured.DelayFor == s.Method
		if beat := s.Beat.Value; s.Beat.Present && entry.Up && now.Sub(beat.At) < framesLast {
			entry.Frames = status.FramesCounted
			if _, bound, ok := v.Snapshot.At(beat.At); ok {
				entry.Frames = status.JudgeFrames(beat, v.TAI(beat.At).GPS(), bound)
			}
		}
		if s.LastUsed.Present {
			entry.Age = new(now.Sub(s.LastUsed.Value))
		} else if entry.Trouble == "" && s.Used == 0 && now.Sub(d.began) > 10*time.Second {
			entry.Trouble = "it has given no time"
		}
		if i := slices.IndexFunc(list, func(c status.Source) bool { return c.Name == s.Name }); i >= 0 {
			entry.Inherited = list[i].Inherited
			list[i] = entry
		} else if d.feeds.runs(s.Parent) {
			list = append(list, entry)
		}
	}
	return list
}
