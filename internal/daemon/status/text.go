package status

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/text/tree"
)

// Why says in a few words what stands between the daemon and the time.
func (s *Status) Why() string {
	for _, src := range s.Sources {
		if src.Trouble != "" && s.State != clock.Synced && !strings.Contains(s.Cause, src.Trouble) {
			return s.Cause + "; " + src.Name + ": " + src.Trouble
		}
	}
	return s.Cause
}

func (s *Status) state() string {
	if s.Unconfirmed {
		return string(s.State) + ", unconfirmed"
	}
	return string(s.State)
}

// Line gives the state in one line.
func (s *Status) Line() string {
	if s.State != clock.Synced || s.Unconfirmed {
		return human.Escape(fmt.Sprintf("%s: %s", s.state(), s.Why()))
	}
	return human.Escape(fmt.Sprintf("synced to %s ± %s", *s.Source, human.Duration(*s.Bound)))
}

// Print writes s for a person.
func (s *Status) Print(w io.Writer) {
	var o tree.Object
	o.Add("State", fmt.Sprintf("%s: %s", s.state(), s.Why()))
	if g := s.Guidance; g.Code != "" { // an older daemon sends none
		o.Add("Time", g.Time)
		o.Add("Limit", g.Limit)
		o.Add("Next step", cmp.Or(g.Step, "None is needed."))
	}
	mode := map[string]string{"steer": "steered, " + human.Count(s.Steps, "step"), "observe": "observed only"}[s.Mode]
	if s.UTC == nil {
		o.Add("System clock", fmt.Sprintf("%s UTC (%s)", human.Time(s.System.Time()), mode))
	} else {
		o.Add("UTC", human.Time(s.UTC.Time()))
		o.Add("Local time", s.local())
		o.Add("GPS time", s.GPSSeconds+" s")
		o.Add("Error bound", "± "+human.Duration(*s.Bound))
		o.Add("System clock", fmt.Sprintf("%s (%s)", human.Either(*s.Offset, "slow", "fast"), mode))
		o.Add("Frequency", fmt.Sprintf("%.3f ppm %s", math.Abs(*s.Frequency), map[bool]string{true: "slow", false: "fast"}[*s.Frequency < 0]))
		o.Add("Leap second", [...]string{"one is deleted tonight", "none tonight", "one is inserted tonight"}[s.LeapTonight+1]+
			"; the table holds until "+s.LeapTableExpires.Time().Format(time.DateOnly))
	}
	o.Add("NTP", s.NTP.summary())
	if len(s.NTP.Listen) > 0 {
		o.Add("NTP packets", human.Counts(s.NTP.Packets))
	}
	if n := s.NTS; n != nil {
		o.Add("NTS", fmt.Sprintf("on %s; the certificate holds until %s", strings.Join(n.Listen, ", "), n.Expires.Time().Format(time.DateOnly)))
		o.Add("NTS handshakes", human.Counts(n.Handshakes))
	}
	if s.PTP != nil {
		o.Add("PTP", s.PTP.summary())
	}
	if w := s.Warnings; w != (Warnings{}) {
		o.Add("Warnings", fmt.Sprintf("%d real, %s, %s", w.Real, human.Count(w.Tests, "test"), human.Count(w.HookFailures, "hook failure")))
	}
	for _, subject := range slices.Sorted(maps.Keys(s.Problems)) {
		o.Add("Problem", subject+": "+s.Problems[subject])
	}
	o.Print(w, "")
	s.printSources(w)
	for _, src := range s.Sources {
		mark := ""
		if s.Source != nil && *s.Source == src.Name {
			mark = " (in use)"
		}
		fmt.Fprintf(w, "\nSource %s%s\n", human.Escape(src.Name), mark)
		src.facts().Print(w, "  ")
	}
	if len(s.List) > 0 {
		fmt.Fprintln(w)
		ports := s.Ports
		if strings.Contains(s.Guidance.Step, ports.Advice) {
			ports.Advice = ""
		}
		ports.Print(w)
	}
}

func (s *Status) local() string {
	t, err := time.Parse(time.RFC3339Nano, s.Local)
	if err != nil {
		return "no zone is known yet"
	}
	text := t.Format("2006-01-02 15:04:05.000 -07:00")
	if s.DSTHours != nil && *s.DSTHours > 0 {
		text += " (daylight saving)"
	}
	return text
}

func (n *NTP) summary() string {
	switch on := " on " + strings.Join(n.Listen, ", "); {
	case len(n.Listen) == 0:
		return "not listening"
	case n.Stratum == 0:
		return `answering "unsynchronised"` + on
	default:
		return fmt.Sprintf("stratum %d%s", n.Stratum, on)
	}
}

func (s *Source) facts() (o tree.Object) {
	for _, f := range [][2]string{{"Selection", string(s.Selection)}, {"Port", s.Via}, {"Trouble", s.Trouble}, {"Cell", s.Cell}, {"Frames", string(s.Frames)}} {
		if f[1] != "" {
			o.Add(f[0], f[1])
		}
	}
	if c := s.CellOffset; c != nil {
		o.Add("Cell offset", fmt.Sprintf("%s %s ± %s, by %s %s ago", human.Either(c.Offset, "ahead of", "behind"), c.Reference,
			human.Duration(c.Uncertainty), strings.ToUpper(string(c.Kind)), human.Duration(c.Age)))
	}
	if s.Inherited {
		o.Add("Origin", "taken over from this host's former time client")
	}
	switch {
	case s.Age == nil:
		o.Add("Last sample", "none yet")
	case s.Method == clock.MethodFrames:
		o.Add("Last sample", human.Duration(*s.Age)+" ago, a frame number")
	default:
		o.Add("Last sample", fmt.Sprintf("%s ago, %s by %s", human.Duration(*s.Age), strings.ToUpper(string(s.Kind)), s.Method))
	}
	o.Add("Samples used", s.Used)
	o.Add("Rejected", human.Counts(s.Rejected))
	if s.Bad > 0 {
		o.Add("Malformed", s.Bad)
	}
	for _, m := range s.Methods {
		text := "one sample, ± " + human.Duration(m.Bound)
		if m.Name == clock.MethodFrames {
			text = fmt.Sprintf("placed to ± %s, one every %s", human.Duration(m.Bound), human.Duration(m.Interval))
		} else if m.Interval != 0 {
			text = fmt.Sprintf("%s ± %s, jitter %s, one every %s", human.Either(m.Offset, "ahead", "behind"), human.Duration(m.Bound), human.Duration(m.Jitter), human.Duration(m.Interval))
		}
		if m.Refused != 0 {
			text += "; the last refused was " + human.Either(m.Refused, "ahead", "behind")
		}
		o.Add(m.Name, text)
	}
	return o
}

// PrintClients writes a table for a person.
func PrintClients(w io.Writer, clients []Client) {
	width := len("Address")
	for _, c := range clients {
		width = max(width, len(c.Addr.String()))
	}
	const row = "%-*v  %10v  %10v  %10v\n"
	fmt.Fprintf(w, row, width, "Address", "Requests", "Limited", "Idle")
	for _, c := range clients {
		fmt.Fprintf(w, row, width, c.Addr, c.Requests, c.Limited, human.Duration(c.Idle))
	}
}
