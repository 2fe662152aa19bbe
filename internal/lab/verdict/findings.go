package verdict

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/text/human"
)

const (
	// grossOffset is a fault even if no limit is given.
	grossOffset = 5 * time.Second
	taiMinusGPS = 19 * time.Second
)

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

// report collects one cell's findings.
type report struct {
	*Judge
	cell *cell
	list []Finding
}

func (r *report) add(code string, fault bool, t tally, format string, args ...any) {
	if t.n > 0 {
		r.list = append(r.list, Finding{Code: code, Fault: fault, Cell: r.cell.name(), Count: t.n, Text: fmt.Sprintf(format, args...)})
	}
}

// addSlip adds a fault with the usual slip that explains its size, if there is one.
func (r *report) addSlip(code string, t tally, format string, args ...any) {
	if t.n > 0 {
		slip := r.cell.slip(t.size)
		r.add(code, true, t, format+"%s", append(args, slip)...)
		r.list[len(r.list)-1].cause = slip
	}
}

func messages(t tally) string { return human.Count(t.n, "message") }

func either(d time.Duration) string { return human.Either(d, "ahead of", "behind") }

func (j *Judge) when(t tally) string {
	if j.start.Untimed {
		return ""
	}
	return " at " + human.Duration(t.at.Sub(j.startAt))
}

func (j *Judge) findings(c *cell) []Finding {
	r := report{Judge: j, cell: c}
	r.add("implausible-date", true, c.implausible, "The date is %s in %s.", c.implausible.text, messages(c.implausible))
	r.add("frozen", true, c.frozen, "The time is frozen at %s UTC: %s repeat it.", c.frozen.text, messages(c.frozen))
	unless := ", unless it was the input's clock that jumped"
	if c.sureJump {
		unless = ", also against its own frame numbers"
	}
	r.addSlip("jump", c.jumps, "The time jumps %s%s (%s in all)%s.",
		human.Either(c.jumps.size, "forward", "back"), j.when(c.jumps), human.Count(c.jumps.n, "jump"), unless)
	r.add("wrong-messages", true, c.wrong, "%s stood apart from the rest; the first%s is %s them.", messages(c.wrong), j.when(c.wrong), either(c.wrong.size))
	r.addSlip("cells-disagree", c.disagrees, "Its time is %s that of %s.", either(c.disagrees.size), c.disagrees.text)
	r.add("cells-or-clock", false, c.disagreeing, "Its time seems %s that of %s, but the modem may have set its clock between the two.",
		either(c.disagreeing.size), c.disagreeing.text)
	r.add("leap-seconds", true, c.leapCount, "%s", c.leapCount.text)
	r.add("leap-seconds", false, c.newerLeap, "%s", c.newerLeap.text)
	r.addSlip("reference-time", c.reference, "timeInfoUTC is %s the reference time beside it in %s.", either(c.reference.size), messages(c.reference))
	r.add("reserved-dst", true, c.reservedDST, "dayLightSavingTime has the reserved value 11 in %s.", messages(c.reservedDST))
	r.offset()
	gaps := cmp.Or(c.silences.failed, c.gaps)
	r.add("gaps", j.MaxGap != 0, gaps, "%s without time; the longest%s lasts %s.", human.Count(gaps.n, "gap"), j.when(gaps), human.Duration(gaps.size))
	r.add("stale-copies", false, c.stale, "Stale copies, logged again from the modem's memory: %s. They are not samples.", messages(c.stale))
	r.add("late-messages", false, c.late, "%s came late, the first%s by %s. A busy logger does that too.",
		messages(c.late), j.when(c.late), human.Duration(-c.late.size))
	r.add("modem-clock-unset", false, c.neverSet, "%s came from a modem's clock that no network had set.", messages(c.neverSet))
	for i, f := range r.list {
		r.list[i].Fault = f.Fault && !j.excuses(c, f.Code)
	}
	return r.list
}

// excuses reports whether a measurement has cleared a cell of what a comparison of messages would hold against it.
func (j *Judge) excuses(c *cell, code string) bool {
	o := &c.offsets
	if j.MaxOffset != 0 && c.result == Pass {
		return code == "cells-disagree" || code == "jump" || code == "wrong-messages"
	}
	return code == "cells-disagree" && len(j.references) > 0 && o.judged > 0 && o.worst.sureOffset() <= jitter/2
}

// offset judges a cell against the reference.
func (r *report) offset() {
	c, once := r.cell, tally{n: 1}
	first := c.first.Value
	if !c.first.Present || first.Abs() <= max(grossOffset, r.MaxOffset) {
		if failed := r.overLimit(c); c.result == Fail {
			r.add("offset", true, failed, "Its time is up to %s %s, over the limit of %v in %d of %s.",
				either(failed.size), against(r.references), r.MaxOffset, failed.n, human.Count(c.offsets.judged, "message"))
		}
		return
	}
	// A limit that was asked for cannot be shown to hold, so with one a wrong clock is a fault still.
	code, fault, why := "input-clock", r.MaxOffset != 0, r.clockAtFault(c)
	switch near := c.near; {
	case why != "":
	case near(c.leap):
		code, fault, why = "gps-as-utc", true, "That is GPS minus UTC: it looks like GPS time sent as UTC."
	case near(c.zone):
		code, fault, why = "local-as-utc", true, "That is its zone's offset: it looks like local time sent as UTC."
	case c.zone == 0 && isZone(first, grossOffset/2):
		code, fault, why = "local-as-utc", true, "That is a zone's offset: it looks like local time sent as UTC, unless the input is stamped with local time."
	default:
		code, fault, why = "offset", true, "One of the two is wrong."
	}
	r.add(code, fault, once, "Its time is %s %s. %s", either(first), against(r.references), why)
}

func (c *cell) near(d time.Duration) bool { return d != 0 && (c.first.Value-d).Abs() <= grossOffset/2 }

// clockAtFault says why a cell's large offset is probably the fault of the input's clock, if it is.
func (j *Judge) clockAtFault(c *cell) string {
	switch {
	case len(j.references) > 0 || !c.first.Present || c.first.Value.Abs() <= max(grossOffset, j.MaxOffset):
	case c.near(-c.leap):
		return "That is GPS minus UTC: the input seems to be stamped with GPS time, as by a modem."
	case c.near(-c.leap - taiMinusGPS):
		return "That is TAI minus UTC: the input seems to be stamped with TAI, as by a PTP clock."
	case c.near(-c.zone):
		return "That is its zone's offset: the input seems to be stamped with local time."
	case j.borneOut(c):
		return "Another network has the same time, so it is the input's clock that is wrong."
	}
	return ""
}

// borneOut reports whether a cell of another network is as far from the input's clock.
func (j *Judge) borneOut(c *cell) bool {
	return c.network != "" && slices.ContainsFunc(j.compared, func(o *cell) bool {
		return o.network != "" && o.network != c.network && (o.first.Value-c.first.Value).Abs() <= grossOffset/2
	})
}

func isZone(d, slack time.Duration) bool {
	zone := d.Round(30 * time.Minute)
	return zone != 0 && (d-zone).Abs() <= slack && zone.Abs() <= 14*time.Hour
}

// slip names the usual mistake that puts a time so far ahead of another.
func (c *cell) slip(ahead time.Duration) string {
	const slack = time.Second / 2
	switch {
	case c.leap != 0 && (ahead-c.leap).Abs() <= slack:
		return " That is GPS minus UTC: it looks like GPS time sent as UTC."
	case c.leap != 0 && (ahead+c.leap).Abs() <= slack:
		return " That is GPS minus UTC: the other of the two may be GPS time."
	case c.zone != 0 && (ahead+c.zone).Abs() <= slack:
		return " That is its zone's offset: the other of the two may be local time."
	case c.zone != 0 && (ahead-c.zone).Abs() <= slack, isZone(ahead, slack):
		return " That is a zone's offset: it looks like local time sent as UTC."
	}
	return ""
}

func leapText(sent, want int, utc convert.UTC, leaps *convert.LeapTable) string {
	text := fmt.Sprintf("leapSeconds is %d, but the leap second table says %d for %s, so either its UTC or its GPS time is %s wrong.",
		sent, want, utc.Time().Format(time.DateOnly), human.Duration((time.Duration(sent-want) * time.Second).Abs()))
	if utc > leaps.Expires() {
		text += " The table has expired by that date, and may be what is wrong."
	}
	return text
}
