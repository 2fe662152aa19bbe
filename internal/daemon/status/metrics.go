package status

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/text/human"
)

// family writes a metric's header, and returns what writes its samples. Labels
// come as name, value, name, value.
func family(w io.Writer, name, help string) func(value float64, labels ...string) {
	kind := "gauge"
	name = "sib9timed_" + name
	if strings.HasSuffix(name, "_total") {
		kind = "counter"
	}
	fmt.Fprintf(w, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, kind)
	return func(value float64, labels ...string) {
		var pairs []string
		for pair := range slices.Chunk(labels, 2) {
			pairs = append(pairs, pair[0]+`="`+labelEscapes.Replace(human.Escape(pair[1]))+`"`)
		}
		fmt.Fprintln(w, strings.TrimSuffix(name+"{"+strings.Join(pairs, ",")+"}", "{}"), strconv.FormatFloat(value, 'f', -1, 64))
	}
}

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func bit(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// Metrics writes s in Prometheus's text format.
func (s *Status) Metrics(w io.Writer) {
	family(w, "build_info", "The version, as a label.")(1, "version", s.Version)
	family(w, "uptime_seconds", "Time since the daemon started.")(s.Uptime.Seconds())
	state := family(w, "state", "1 for the present state of the clock.")
	for _, name := range []clock.State{clock.Unsynced, clock.Synced, clock.Holdover} {
		state(bit(s.State == name), "state", string(name))
	}
	if s.UTC != nil {
		family(w, "error_bound_seconds", "Bound on the error of the time that is served.")(s.Bound.Seconds())
		family(w, "time_info", "Where the time in use comes from, as labels.")(1, "source", *s.Source, "kind", string(s.Kind), "method", s.Method, "cell", s.Cell)
		family(w, "unconfirmed", "1 if the time rests on one or two messages.")(bit(s.Unconfirmed))
		family(w, "offset_seconds", "UTC minus the system clock.")(s.Offset.Seconds())
		family(w, "frequency_ppm", "How fast the host's oscillator runs.")(*s.Frequency)
	}
	if s.Guidance.Code != "" { // an older daemon sends none
		family(w, "guidance_info", "What limits the time, as a label.")(1, "code", s.Guidance.Code)
	}
	family(w, "steering", "1 if the daemon steers the system clock.")(bit(s.Mode == "steer"))
	family(w, "clock_steps_total", "Steps made to the system clock.")(float64(s.Steps))
	family(w, "leap_table_expiry_timestamp_seconds", "When the leap second table expires.")(float64(s.LeapTableExpires.Time().Unix()))
	family(w, "problems", "Number of problems that status lists.")(float64(len(s.Problems)))
	family(w, "records_lost_total", "Records that could not be written to the recording.")(float64(s.RecordsLost))
	s.sourceMetrics(w)
	packets := family(w, "ntp_packets_total", "Packets received by the NTP server.")
	for _, outcome := range slices.Sorted(maps.Keys(s.NTP.Packets)) {
		packets(float64(s.NTP.Packets[outcome]), "outcome", outcome)
	}
	if n := s.NTS; n != nil {
		family(w, "nts_served_total", "Replies protected by NTS.")(float64(n.Served))
		family(w, "nts_certificate_expiry_timestamp_seconds", "When the certificate expires.")(float64(n.Expires.Time().Unix()))
		handshakes := family(w, "nts_handshakes_total", "Connections for key establishment.")
		for _, outcome := range slices.Sorted(maps.Keys(n.Handshakes)) {
			handshakes(float64(n.Handshakes[outcome]), "outcome", outcome)
		}
	}
	if s.PTP != nil {
		family(w, "ptp_clock_class", "The class that ptp4l announces.")(float64(s.PTP.Class))
	}
	warnings := family(w, "warnings_total", "Public warnings delivered.")
	warnings(float64(s.Warnings.Real), "test", "false")
	warnings(float64(s.Warnings.Tests), "test", "true")
	family(w, "warning_hook_failures_total", "Runs of the hook that failed or timed out.")(float64(s.Warnings.HookFailures))
}

func (s *Status) sourceMetrics(w io.Writer) {
	each := func(name, help string, value func(Source) (float64, bool)) {
		sample := family(w, name, help)
		for _, src := range s.Sources {
			if v, ok := value(src); ok {
				sample(v, "source", src.Name)
			}
		}
	}
	each("source_up", "1 if the source's device is open and answers.", func(s Source) (float64, bool) { return bit(s.Up), true })
	selection := family(w, "source_selection", "1 for the source's present standing.")
	for _, src := range s.Sources {
		for _, name := range []clock.Selection{clock.Selected, clock.Agrees, clock.Falseticker, clock.Stale, clock.Waiting} {
			selection(bit(src.Selection == name), "source", src.Name, "selection", string(name))
		}
	}
	frames := family(w, "source_frames_info", "How the frames that it counts lie against GPS time, as a label.")
	for _, src := range s.Sources {
		frames(1, "source", src.Name, "frames", cmp.Or(string(src.Frames), "none"))
	}
	each("source_age_seconds", "Time since its last used sample.", func(s Source) (float64, bool) {
		if s.Age == nil {
			return 0, false
		}
		return s.Age.Seconds(), true
	})
	each("samples_used_total", "Samples that were used.", func(s Source) (float64, bool) { return float64(s.Used), true })
	each("bad_records_total", "Malformed messages.", func(s Source) (float64, bool) { return float64(s.Bad), true })
	ofCell := func(name, help string, value func(*pipeline.CellOffset) time.Duration) {
		each("cell_"+name+"_seconds", help, func(s Source) (float64, bool) {
			if s.CellOffset == nil {
				return 0, false
			}
			return value(s.CellOffset).Seconds(), true
		})
	}
	ofCell("offset", "The serving cell's time minus that of the servers or GNSS.", func(c *pipeline.CellOffset) time.Duration { return c.Offset })
	ofCell("offset_uncertainty", "How far that offset may be wrong.", func(c *pipeline.CellOffset) time.Duration { return c.Uncertainty })
	ofCell("offset_age", "Time since the message that gave that offset.", func(c *pipeline.CellOffset) time.Duration { return c.Age })
	byMethod := func(name, help string, value func(pipeline.Method) time.Duration) {
		sample := family(w, "method_"+name+"_seconds", help)
		for _, src := range s.Sources {
			for _, m := range src.Methods {
				sample(value(m).Seconds(), "source", src.Name, "method", m.Name)
			}
		}
	}
	byMethod("offset", "Mean of its samples minus the time in use.", func(m pipeline.Method) time.Duration { return m.Offset })
	byMethod("bound", "What its latest sample alone allows for.", func(m pipeline.Method) time.Duration { return m.Bound })
	byMethod("jitter", "Standard deviation of its samples.", func(m pipeline.Method) time.Duration { return m.Jitter })
	byMethod("interval", "Mean time between its samples.", func(m pipeline.Method) time.Duration { return m.Interval })
	byMethod("refused_by", "Its last refused sample minus the time in use.", func(m pipeline.Method) time.Duration { return m.Refused })
	rejected := family(w, "samples_rejected_total", "Samples that did not pass the gate.")
	for _, src := range s.Sources {
		for _, reason := range slices.Sorted(maps.Keys(src.Rejected)) {
			rejected(float64(src.Rejected[reason]), "source", src.Name, "reason", reason)
		}
	}
}
