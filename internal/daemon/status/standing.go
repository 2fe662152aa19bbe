package status

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/text/human"
)

// NotHeard is the trouble of a source that has only just started.
const NotHeard = "not heard from yet"

// Explain fills in the fields that follow from the others. Call it again after setting Ports.
func (s *Status) Explain() {
	s.Guidance = Guide(s)
	for i := range s.Sources {
		s.Sources[i].Reason = s.reason(&s.Sources[i])
	}
}

func (s *Status) reason(c *Source) string {
	switch c.Selection {
	case clock.Selected:
		return "the time in use comes from it"
	case clock.Agrees:
		switch {
		case c.Method != clock.MethodFrames:
			return "it backs the time in use"
		case s.Method == clock.MethodFrames:
			return "its frames carry the time in use"
		}
		return "its frames are counted, and will carry the time as it ages"
	case clock.Falseticker:
		for _, m := range c.Methods {
			if m.Refused != 0 {
				return "it is " + human.Either(m.Refused, "ahead of", "behind") + " the time in use"
			}
			if m.Offset.Abs() > m.Bound { // its samples are used, as one side of a tie
				return "it is " + human.Either(m.Offset, "ahead of", "behind") + " the time in use, and the bound covers both"
			}
		}
		return "it contradicts the other sources"
	case clock.Stale:
		return cmp.Or(c.Trouble, "it has fallen silent")
	}
	return cmp.Or(c.Trouble, "it has given no time that could be judged")
}

// marks are those of chronyc, where it has one.
var marks = map[clock.Selection]string{clock.Selected: "*", clock.Agrees: "+", clock.Falseticker: "x"}

// printSources writes a line for each source.
func (s *Status) printSources(w io.Writer) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\n  Source\tKind\tLast\tOffset\tStanding")
	for _, c := range s.Sources {
		age, offset := "-", "-"
		if c.Age != nil {
			age = human.Duration(*c.Age)
		}
		for _, m := range c.Methods {
			// Frames name no time, and the mean is of used samples only.
			if m.Name == c.Method && m.Name != clock.MethodFrames && c.Selection != clock.Falseticker {
				offset = human.Either(m.Offset, "ahead", "behind") + " ± " + human.Duration(m.Bound)
			}
		}
		fmt.Fprintf(table, "%s %s\t%s\t%s\t%s\t%s\n", cmp.Or(marks[c.Selection], "?"), human.Escape(c.Name),
			human.Escape(cmp.Or(strings.ToUpper(string(c.Kind)), "-")), age, offset, human.Escape(string(c.Selection)+": "+s.reason(&c)))
	}
	table.Flush()
}
