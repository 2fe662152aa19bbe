package verdict

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/source"
)

// Finding is one thing that is wrong, or worth knowing. Its JSON form is public.
type Finding struct {
	Code  string `json:"code"`
	Fault bool   `json:"fault"`
	Cell  string `json:"cell,omitempty"`
	Count int    `json:"count,omitempty"`
	Text  string `json:"text"`
}

// Cell sums up one cell. Its JSON form is public.
type Cell struct {
	Name   string         `json:"cell"`
	Kind   source.Kind    `json:"kind,omitempty"`
	Times  int            `json:"times"`
	Offset *time.Duration `json:"offset_ns,omitempty"` // at first, from the input's clock
}

// Verdict is the answer. Its JSON form is public.
type Verdict struct {
	Faults   int       `json:"faults"`
	Cells    []Cell    `json:"cells"`
	Findings []Finding `json:"findings"`
	// Caveat says what this input cannot prove.
	Caveat string `json:"caveat"`
}

// Headline gives the verdict in one line.
func (v Verdict) Headline() string {
	if v.Faults == 0 {
		return "No fault found"
	}
	return human.Count(v.Faults, "fault") + " found"
}

// grossOffset is a fault even if no limit is given.
const grossOffset = 5 * time.Second

func (c *cell) name() string {
	name := cmp.Or(c.cell, c.source, "unnamed")
	if c.identity != "" && c.identity != name {
		name = c.identity + " (" + name + ")"
	}
	if c.other {
		name += " by " + strings.ToUpper(string(c.kind))
	}
	return name
}

// doubt says why the input's clock cannot be compared with UTC, if it cannot.
func (j *Judge) doubt() string {
	switch {
	case j.start.Untimed:
		return "it has no arrival times"
	case j.start.Doubt == "" && j.start.System.Time().Year() < 2010:
		return "its clock was not set"
	}
	return j.start.Doubt
}

// Verdict ends the playback's observation and gives the answer.
func (j *Judge) Verdict() Verdict {
	v := Verdict{Cells: []Cell{}, Findings: []Finding{}}
	for _, c := range j.cells {
		c.endRepeats()
		c.endCandidate()
		if c.level.n > 0 {
			j.settle(c)
		}
		if c == j.timed && c.heard > c.lastTime {
			j.checkGap(c, c.heard)
		}
	}
	for _, c := range j.cells {
		summary := Cell{Name: c.name(), Kind: c.kind, Times: c.times}
		if j.doubt() == "" {
			summary.Offset = c.first.Pointer()
		}
		v.Cells = append(v.Cells, summary)
		v.Findings = append(v.Findings, j.findings(c)...)
	}
	if !slices.ContainsFunc(j.cells, func(c *cell) bool { return !c.other }) {
		v.Findings = append(v.Findings, Finding{Code: "no-sib9", Fault: true, Text: "The input holds no SIB9 and no SIB16."})
	}
	v.Findings = append(v.Findings, j.alignment()...)
	if j.overflow {
		v.Findings = append(v.Findings, Finding{Code: "too-many-cells", Fault: true, Text: fmt.Sprintf("Only the first %d cells were judged.", maxCells)})
	}
	if j.MaxOffset != 0 && j.doubt() != "" || j.MaxGap != 0 && j.start.Untimed {
		v.Findings = append(v.Findings, Finding{Code: "not-judged", Fault: true, Text: "A limit was given, but this input cannot be held to it: " + j.doubt() + "."})
	}
	for _, f := range v.Findings {
		if f.Fault {
			v.Faults++
		}
	}
	v.Caveat = j.caveat()
	return v
}

func (j *Judge) alignment() []Finding {
	all := j.aligned + j.unaligned
	switch {
	case j.unaligned > 0:
		return []Finding{{Code: "frames-unaligned", Count: j.unaligned, Text: fmt.Sprintf(
			"The frame numbers do not count GPS time at %d of %s.", j.unaligned, human.Count(all, "time message"))}}
	case j.aligned > 0:
		return []Finding{{Code: "frames-aligned", Count: all, Text: fmt.Sprintf("The frame numbers look like GPS time at each of %s. "+
			`If the operator confirms that, frames = "gps" gives milliseconds; NITZ cannot prove it.`, human.Count(all, "time message"))}}
	}
	return nil
}

func (j *Judge) caveat() string {
	switch {
	case j.start.Untimed:
		return "Timing was not judged: the input has no arrival times. The fields were decoded and checked."
	case j.doubt() != "":
		return "The input shows whether the time is steady, but not whether it is right: " + j.doubt() + "."
	}
	return "Offsets are against the clock of the machine that made the input. They prove the cell right or wrong " +
		"only as far as that clock was right, and they include the logger's delay."
}

func (j *Judge) findings(c *cell) (list []Finding) {
	add := func(code string, fault bool, t tally, format string, args ...any) {
		if t.n > 0 {
			list = append(list, Finding{code, fault, c.name(), t.n, fmt.Sprintf(format, args...)})
		}
	}
	messages := func(t tally) string { return human.Count(t.n, "message") }
	when := func(t tally) string {
		if j.start.Untimed {
			return ""
		}
		return " at " + human.Duration(t.at.Sub(j.startAt))
	}
	either := func(d time.Duration) string { return human.Either(d, "ahead of", "behind") }
	if c.times == 0 {
		why := "SIB1 schedules it, but the input holds none"
		if c.unscheduled {
			why = "SIB1 does not schedule it for broadcast"
		}
		add("no-sib9", true, tally{n: c.sib1s}, "No SIB9 or SIB16: %s.", why)
	}
	add("implausible-date", true, c.implausible, "The date is %s in %s.", c.implausible.text, messages(c.implausible))
	add("frozen", true, c.frozen, "The time is frozen at %s UTC: %s repeat it.", c.frozen.text, messages(c.frozen))
	add("jump", true, c.jumps, "The time jumps %s%s (%s in all), unless it was the input's clock that jumped.%s",
		human.Either(c.jumps.size, "forward", "back"), when(c.jumps), human.Count(c.jumps.n, "jump"), c.hint(c.jumps.size))
	add("wrong-messages", true, c.wrong, "%s stood apart from the rest; the first%s is %s them.", messages(c.wrong), when(c.wrong), either(c.wrong.size))
	add("cells-disagree", true, c.disagrees, "Its time is %s that of %s.%s", either(c.disagrees.size), c.disagrees.text, c.hint(c.disagrees.size))
	add("leap-seconds", true, c.leapCount, "%s", c.leapCount.text)
	add("reference-time", true, c.reference, "timeInfoUTC is %s the reference time beside it in %s.%s",
		either(c.reference.size), messages(c.reference), c.hint(c.reference.size))
	add("reserved-dst", true, c.reservedDST, "dayLightSavingTime has the reserved value 11 in %s.", messages(c.reservedDST))
	if first, once := c.first.Value, (tally{n: 1}); c.first.Present && j.doubt() == "" {
		if first.Abs() > max(grossOffset, j.MaxOffset) {
			add(cmp.Or(c.mistake(first, grossOffset/2), "offset"), true, once,
				"Its time is %s the input's clock, so one of the two is wrong.%s", either(first), hints[c.mistake(first, grossOffset/2)])
		} else if j.MaxOffset != 0 && c.worst.Abs() > j.MaxOffset {
			add("offset", true, once, "Its time is up to %s the input's clock, over the limit of %v.", either(c.worst), j.MaxOffset)
		}
	}
	add("gaps", j.MaxGap != 0, c.gaps, "%s without time; the longest%s lasts %s.", human.Count(c.gaps.n, "gap"), when(c.gaps), human.Duration(c.gaps.size))
	add("stale-copies", false, c.stale, "Stale copies, logged again from the modem's memory: %s. They are not samples.", messages(c.stale))
	add("late-messages", false, c.late, "%s came late, the first%s by %s. A busy logger does that too.",
		messages(c.late), when(c.late), human.Duration(-c.late.size))
	return list
}

var hints = map[string]string{
	"gps-as-utc":   " That is GPS minus UTC: it looks like GPS time sent as UTC.",
	"local-as-utc": " That is a zone's offset: it looks like local time sent as UTC.",
}

// mistake names the usual slip that gives an error of this size.
func (c *cell) mistake(d, slack time.Duration) string {
	zone := d.Round(15 * time.Minute)
	switch {
	case c.leap != 0 && (d.Abs()-c.leap).Abs() <= slack:
		return "gps-as-utc"
	case zone != 0 && (d-zone).Abs() <= slack && (zone == c.zone || zone.Abs() <= 14*time.Hour && zone%(30*time.Minute) == 0):
		return "local-as-utc"
	}
	return ""
}

func (c *cell) hint(d time.Duration) string { return hints[c.mistake(d, time.Second/2)] }

func leapText(sent, want int, utc convert.UTC, leaps *convert.LeapTable) string {
	text := fmt.Sprintf("leapSeconds is %d, but the leap second table says %d for %s, so either its UTC or its GPS time is %s wrong.",
		sent, want, utc.Time().Format(time.DateOnly), human.Duration((time.Duration(sent-want) * time.Second).Abs()))
	if utc > leaps.Expires() {
		text += " The table has expired by that date, and may be what is wrong."
	}
	return text
}
