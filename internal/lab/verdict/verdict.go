package verdict

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/internal/order"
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
	// Network is that of the cells. If several share the finding, Cells lists them, and Cell is the first.
	Network string   `json:"network,omitempty"`
	Cells   []string `json:"cells,omitempty"`

	cause string // findings of different causes are not grouped
}

// Grade is "fault" or "note".
func (f Finding) Grade() string {
	if f.Fault {
		return "fault"
	}
	return "note"
}

// Subject names what the finding is about, if that is not the whole input.
func (f Finding) Subject() string {
	switch {
	case (len(f.Cells) > 0 || f.Cell == "") && f.Network != "":
		return "Network " + f.Network
	case len(f.Cells) == 0 && f.Cell != "":
		return "Cell " + f.Cell
	}
	return ""
}

// Cell sums up one cell. Its JSON form is public.
type Cell struct {
	Name   string         `json:"cell"`
	Kind   source.Kind    `json:"kind,omitempty"`
	Times  int            `json:"times"`
	Offset *time.Duration `json:"offset_ns,omitempty"` // at first, from the reference
	ID     int            `json:"-"`
	// Verdict is there if a limit was given, and Why unless it is Pass.
	Verdict Result `json:"verdict,omitempty"`
	Why     string `json:"why,omitempty"`
	// Judged counts the messages that were compared with the reference. Worst is the offset of
	// the one that was most surely off, and Uncertainty is that message's.
	Judged      int            `json:"judged"`
	Worst       *time.Duration `json:"worst_offset_ns,omitempty"`
	Uncertainty *time.Duration `json:"uncertainty_ns,omitempty"`
	LongestGap  *time.Duration `json:"longest_gap_ns,omitempty"`
}

// Verdict is the answer. Its JSON form is public.
type Verdict struct {
	Faults   int       `json:"faults"`
	Networks []Network `json:"networks"`
	Cells    []Cell    `json:"cells"`
	Findings []Finding `json:"findings"`
	// Caveat says what this input cannot prove.
	Caveat string `json:"caveat"`
	Limits Limits `json:"limits,omitzero"`
	// Reference lists the sources that offsets are measured from. Without any, that is the input's clock.
	Reference []string `json:"reference,omitempty"`
}

// Against names the reference.
func (v Verdict) Against() string { return against(v.Reference) }

// Headline gives the verdict in one line.
func (v Verdict) Headline() string {
	if v.Faults == 0 {
		return "No fault found"
	}
	return human.Count(v.Faults, "fault") + " found"
}

// incomparable says why the input's clock cannot be compared with UTC, if it cannot.
func (j *Judge) incomparable() string {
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
	j.endRun()
	v := Verdict{Cells: []Cell{}, Limits: j.Limits, Reference: j.references}
	for _, c := range j.cells {
		c.endRepeats()
		j.endCandidate(c)
		j.identify(c)
		if c.level.n > 0 {
			j.settle(c)
		}
		if c == j.timed && c.heard > c.lastTime {
			j.checkGap(c, c.heard)
		}
	}
	for _, c := range j.cells {
		if len(j.references) > 0 {
			c.first, c.worst = c.offsets.first, c.offsets.worst.Offset
		}
	}
	for _, c := range j.listed() {
		c.result, c.why = j.accept(c)
		v.Cells = append(v.Cells, j.summary(c))
	}
	v.Networks, v.Findings = j.networks()
	if !slices.ContainsFunc(j.cells, func(c *cell) bool { return !c.other && c.times > 0 }) &&
		!slices.ContainsFunc(v.Findings, func(f Finding) bool { return f.Code == noSIB9 || f.Code == onDemand }) {
		v.Findings = append(v.Findings, j.noBroadcast())
	}
	v.Findings = append(v.Findings, j.clockSteps()...)
	v.Findings = append(v.Findings, j.alignment()...)
	if j.overflow {
		v.Findings = append(v.Findings, Finding{Code: "too-many-cells", Fault: true, Text: fmt.Sprintf("Only the first %d cells were judged, which is the limit.", maxCells)})
	}
	v.Findings = append(v.Findings, j.nitzFindings()...)
	v.Findings = append(v.Findings, j.notJudged()...)
	for _, f := range v.Findings {
		if f.Fault {
			v.Faults++
		}
	}
	order.By(v.Findings, func(a, b Finding) int { return cmp.Compare(a.Grade(), b.Grade()) })
	v.Caveat = j.caveat()
	return v
}

// noBroadcast is no fault after a rotation or a restart, since a modem reads SIB9 only on entering a cell.
func (j *Judge) noBroadcast() Finding {
	if j.inherited {
		return Finding{Code: "earlier-broadcast", Text: "The input holds no new SIB9 or SIB16. Its time carries on from one that came before it began."}
	}
	return Finding{Code: noSIB9, Fault: true, Text: "The input holds no SIB9 and no SIB16."}
}

func (j *Judge) clockSteps() []Finding {
	t := j.steps
	if t.n == 0 {
		return nil
	}
	text := "The input's own clock steps " + human.Either(t.size, "forward", "back") + j.when(t)
	if t.n > 1 {
		text += fmt.Sprintf(", the largest of %d steps", t.n)
	}
	return []Finding{{Code: "input-clock-step", Count: t.n, Text: text + ". That says nothing against any cell."}}
}

func (j *Judge) alignment() []Finding {
	all := j.aligned + j.unaligned
	switch {
	case j.unaligned > 0:
		return []Finding{{Code: "frames-unaligned", Count: j.unaligned, Text: fmt.Sprintf(
			"The frame numbers do not count GPS time at %d of %s.", j.unaligned, human.Count(all, "time message"))}}
	case j.aligned > 0:
		return []Finding{{Code: "frames-aligned", Count: all, Text: fmt.Sprintf("The frame numbers look like GPS time at each of %s. "+
			`That is no proof, but if the carrier confirms it, then with frames = "gps" even NITZ gives milliseconds.`, human.Count(all, "time message"))}}
	}
	return nil
}

func (j *Judge) caveat() string {
	switch {
	case j.start.Untimed:
		return "Timing was not judged: the input has no arrival times. The fields were decoded and checked."
	case len(j.references) > 0:
		return "Offsets are against " + against(j.references) + ". They prove the cell right or wrong only as far as that kept to the error which it stated."
	case j.incomparable() != "":
		return "The input shows whether the time is steady, but not whether it is right: " + j.incomparable() + "."
	}
	return "Offsets are against the clock of the machine that made the input. They prove the cell right or wrong " +
		"only as far as that clock was right, and they include the logger's delay."
}
