package verdict

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/internal/text/human"
)

// Result is how a cell or a message stands to the limits. It is empty if none was given.
type Result string

// The results.
const (
	Pass    Result = "pass"
	Fail    Result = "fail"
	Unknown Result = "unknown" // the input cannot tell
)

// Limits are those of an acceptance test. Zero means none was given. Their JSON form is public.
type Limits struct {
	MaxOffset time.Duration `json:"max_offset_ns,omitempty"`
	MaxGap    time.Duration `json:"max_gap_ns,omitempty"`
	// LoggerDelay is how much later than its arrival the logger stamps a message, to within LoggerError.
	LoggerDelay time.Duration `json:"logger_delay_ns,omitempty"`
	LoggerError time.Duration `json:"logger_error_ns,omitempty"`
}

func (l Limits) given() bool { return l.MaxOffset != 0 || l.MaxGap != 0 }

// against names what offsets are measured from.
func against(references []string) string {
	if len(references) == 0 {
		return "the input's clock"
	}
	return strings.Join(references, ", ")
}

// accept gives a cell its result, and the reason unless it passes.
func (j *Judge) accept(c *cell) (Result, string) {
	if !j.given() {
		return "", ""
	}
	if why := j.failure(c); why != "" {
		return Fail, why
	}
	if why := j.obstacle(c); why != "" {
		return Unknown, why
	}
	return Pass, ""
}

// ownClockFails reports whether offsets are from the input's clock, and that has shown itself to be unfit.
func (j *Judge) ownClockFails(c *cell) bool {
	return len(j.references) == 0 && (j.steps.n > 0 || j.clockAtFault(c) != "")
}

// overLimit returns the messages that are surely beyond the limit of a reference that can be believed.
func (j *Judge) overLimit(c *cell) tally {
	switch {
	case j.ownClockFails(c), len(j.references) == 1 && j.referenceJumps.n > 0:
		return tally{}
	case len(j.references) == 0:
		return c.offsets.failedByOwnClock
	}
	return c.offsets.failed
}

func (j *Judge) failure(c *cell) string {
	switch failed, gaps := j.overLimit(c), c.silences.failed; {
	case failed.n > 0:
		return fmt.Sprintf("its time is up to %s %s, over the limit of %v in %d of %s",
			either(failed.size), against(j.references), j.MaxOffset, failed.n, human.Count(c.offsets.judged, "message"))
	case gaps.n > 0:
		return fmt.Sprintf("it gave no time for %s, over the limit of %v", human.Duration(gaps.size), j.MaxGap)
	case c.frozen.n > 0:
		return "its time is frozen"
	case c.implausible.n > 0:
		return "its date is implausible"
	case c.times == 0 && (c.schedule == nil || j.heardEnough(c)):
		return "it sends no time"
	}
	return ""
}

// obstacle says why the input cannot tell, and what would let it.
func (j *Judge) obstacle(c *cell) string {
	switch {
	case j.start.Untimed:
		return j.incomparable()
	case c.fresh == 0:
		return "no fresh time message of its was heard; listen for longer, from before the modem enters the cell"
	case j.Skipped > 0:
		return human.Count(j.Skipped, "damaged record") + " may have held its time; mend the input, or cut that part out"
	case j.unheard.n > 0:
		return fmt.Sprintf("a run of %s within it holds no cell", human.Duration(j.unheard.size))
	case j.MaxGap != 0 && c.other:
		return "a network sends NITZ only now and then, so no gap can be held against it"
	case c.silences.unsure.n > 0 && c.readOnEntry:
		return "a modem reads the time only on entering a cell, so its log cannot show a gap; capture at the cell or with a software radio"
	case c.silences.unsure.n > 0:
		return fmt.Sprintf("it went unheard for %s%s, and the input does not show whether it was silent", human.Duration(c.silences.unsure.size), j.when(c.silences.unsure))
	case j.MaxOffset == 0:
		return ""
	}
	return j.offsetObstacle(c)
}

func (j *Judge) offsetObstacle(c *cell) string {
	o := &c.offsets
	switch {
	case j.Reference != "" && len(j.references) == 0:
		return "the input has no time from " + j.Reference
	case c.unmeasured > 0 && j.incomparable() != "":
		return j.incomparable() + "; record an NTP server or gpsd with it"
	case o.failed.n > 0:
		return fmt.Sprintf("its only reference jumps by %s%s; record a second one", human.Duration(j.referenceJumps.size.Abs()), j.when(j.referenceJumps))
	case c.unmeasured > 0, o.byOwnClock > 0 && len(j.references) > 0:
		return "a part of the input has no reference"
	case j.steps.n > 0 && len(j.references) == 0:
		return "its clock steps, and offsets from before that do not count"
	case j.ownClockFails(c):
		return "its clock seems not to be on UTC"
	}
	vague := o.vague
	if o.vagueEarly.n >= min(o.judged, settled) && vague.n == 0 { // one or two may come before the SIB1 that places the rest
		vague = o.vagueEarly
	}
	switch {
	case vague.n > 0:
		return fmt.Sprintf("%s can be compared with %s only to ± %s; give a wider limit, or use an input with frame numbers and a closer reference",
			messages(vague), against(j.references), human.Duration(vague.size))
	case o.drifted.n > 0:
		return fmt.Sprintf("it is up to %s the host's bare crystal, which may have drifted that far; record an NTP server or gpsd with it", either(o.drifted.size))
	case o.maybeLate.n > 0:
		return fmt.Sprintf("%s came up to %s late, which the logger may have caused; if it cannot have, say so with --logger-error",
			messages(o.maybeLate), human.Duration(-o.maybeLate.size))
	case o.nearLimit.n > 0:
		return fmt.Sprintf("%s may lie on either side of the limit, up to %s out; a limit above that can be judged", messages(o.nearLimit), human.Duration(o.nearLimit.size))
	}
	return ""
}

// listed returns the cells that get a result. Where there is broadcast time, the limits are for that and not for NITZ.
func (j *Judge) listed() []*cell {
	if !j.given() || !slices.ContainsFunc(j.cells, func(c *cell) bool { return !c.other && c.times > 0 }) {
		return j.cells
	}
	return slices.DeleteFunc(slices.Clone(j.cells), func(c *cell) bool { return c.other })
}

func (j *Judge) summary(c *cell) Cell {
	s := Cell{ID: c.id, Name: c.name(), Kind: c.kind, Times: c.times, Offset: c.first.Pointer(), Verdict: c.result, Why: c.why, Judged: c.offsets.judged}
	if s.Judged > 0 {
		s.Worst, s.Uncertainty = new(c.offsets.worst.Offset), new(c.offsets.worst.Uncertainty)
	}
	if j.MaxGap != 0 && !c.other && !j.start.Untimed {
		s.LongestGap = new(c.silences.longest)
	}
	return s
}

// notJudged has a fault for each cell of which the input cannot tell.
func (j *Judge) notJudged() (findings []Finding) {
	const text = "A limit was given, but this input cannot be held to it: "
	for _, c := range j.listed() {
		if c.result == Unknown {
			findings = append(findings, Finding{Code: "not-judged", Fault: true, Cell: c.name(), Text: text + c.why + "."})
		}
	}
	if j.given() && len(j.cells) == 0 {
		findings = append(findings, Finding{Code: "not-judged", Fault: true, Text: text + "it holds no cell."})
	}
	return group(findings)
}
