package verdict

// This file holds every message to the limit on the offset. A message gives an interval in
// which its cell's error lies. It passes if all of that is within the limit, and fails if none is.

import (
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/lab/playback"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

// maxWaiting is how many messages may wait for the reference's later fixes.
const maxWaiting = 1 << 16

// Measurement is one message's offset from the reference.
type Measurement struct {
	Cell                int // the ID of its Cell
	At                  source.Raw
	Offset, Uncertainty time.Duration
	Result              Result
}

// reading is a message that waits to be measured.
type reading struct {
	cell *cell
	at   source.Raw
	lead span // the message's TAI less the instant of its arrival
	// ownLead is the same for the input's clock, if that can stand for UTC, and ownDrift how far it may have drifted.
	ownLead  convert.Optional[time.Duration]
	ownDrift time.Duration
	place    convert.Optional[time.Duration] // in the cycle of frame numbers
	// unplaced says that only its SI window tells when it was sent, and early that no SIB1 had given even that.
	unplaced, early bool
	repeat          bool // of the time before, which no logger's delay explains
	byOwnClock      bool
}

// offsets is what a cell's messages have shown.
type offsets struct {
	judged                   int
	worst                    Measurement
	byOwnClock               int // of those judged
	failed, failedByOwnClock tally
	vague, maybeLate         tally // that cannot be told: by their uncertainty, and by a logger's possible delay
	nearLimit, drifted       tally
	vagueEarly               tally
	first                    convert.Optional[time.Duration] // against a reference
	lag                      lag
}

// lag follows how long the logger may have held a cell's messages back. It passes them on in order.
type lag struct {
	at source.Raw
	// limit is the longest that the last message could have waited, and most the longest that it did if it was right.
	limit, most time.Duration
	behind      []reading // in a row, as many as make a level
	// By frame numbers, for as long as each message has had one.
	place  convert.Optional[time.Duration]
	waited time.Duration
	framed bool
}

func (j *Judge) isReference(m *playback.Message) bool {
	if j.Reference != "" {
		return m.Source == j.Reference || m.Parent == j.Reference
	}
	if reply, is := m.Payload.(source.NTP); is && pipeline.RestsOnCell(reply) {
		return false
	}
	return (m.Kind == source.KindNTP || m.Kind == source.KindGNSS) && !m.Sample.Value.Upstream.Local
}

func (j *Judge) leadOf(s source.Sample, at source.Raw) span {
	lead := time.Duration(j.Leaps.TAI(s.UTC)) - time.Duration(at)
	return span{lead - s.Early, lead + s.Width + s.Late}
}

func (j *Judge) hearReference(m *playback.Message) {
	if !m.Sample.Present || m.Kind == source.KindPulse || j.start.Untimed {
		return
	}
	if j.reference == nil {
		j.reference = reference{}
	}
	if jump := j.reference.add(m.Source, fix{m.At, j.leadOf(m.Sample.Value, m.At)}); jump != 0 {
		j.referenceJumps.addLargest(m.At, jump)
	}
	if j.reference[m.Source] != nil && !slices.Contains(j.references, m.Source) && len(j.references) < maxReferences {
		j.references = append(j.references, m.Source)
	}
	j.measureUntil(j.reference.settled())
}

// enqueue takes a message, whether or not the daemon would have used it.
func (j *Judge) enqueue(c *cell, m *playback.Message, repeat bool) {
	if j.start.Untimed || !m.Time.Present && !m.Sample.Present {
		return
	}
	r := reading{cell: c, at: m.At, unplaced: !m.Sample.Present, repeat: repeat}
	if m.Refusal == interpret.Unplaceable { // it may have been made long before it was sent
		r.lead = j.leadOf(source.Sample{UTC: m.Time.Value.UTC, Early: repeatLife, Late: time.Hour}, m.At)
	} else if r.unplaced {
		r.lead = j.leadOf(source.Sample{UTC: m.Time.Value.UTC, Early: repeatLife, Late: repeatLife}, m.At)
	} else {
		r.lead = j.leadOf(m.Sample.Value, m.At)
	}
	r.lead = r.lead.plus(around(j.LoggerDelay, j.LoggerError+j.start.Resolution))
	if j.incomparable() == "" {
		own := m.Start.System.Add(m.At.Sub(m.StartAt))
		r.ownLead = convert.Some(time.Duration(j.Leaps.TAI(own)) - time.Duration(m.At))
		if m.Start.Stamper == source.ByRawClock { // it is a bare crystal, which no leap second stops
			r.ownLead.Value = time.Duration(j.Leaps.TAI(m.Start.System)) - time.Duration(m.StartAt)
			r.ownDrift = ppm(crystalPPM, m.At.Sub(m.StartAt))
		}
	}
	if p, ok := m.Payload.(source.RRC); ok {
		r.early = c.sib1s == 0
		if p.SFN.Present && !r.unplaced {
			r.place = convert.Some(rrc.Place(source.Frame{SFN: p.SFN.Value}))
		}
	}
	if j.waiting = append(j.waiting, r); len(j.waiting) == maxWaiting {
		j.measureUntil(j.waiting[maxWaiting/2].at)
	}
}

func (j *Judge) measureUntil(until source.Raw) {
	for ; len(j.waiting) > 0 && j.waiting[0].at <= until; j.waiting = j.waiting[1:] {
		r := j.waiting[0]
		switch {
		case len(j.reference) > 0:
			r.lead, r.ownDrift = r.lead.minus(j.reference.at(r.at)), 0
			if o := &r.cell.offsets; !r.unplaced && o.judged < settled {
				o.first = convert.Some(r.lead.middle())
			}
		case r.ownLead.Present && j.Reference == "":
			r.lead, r.byOwnClock = r.lead.minus(around(r.ownLead.Value, 0)), true
			r.cell.offsets.byOwnClock++
		default:
			r.cell.unmeasured++
			continue
		}
		j.measure(r)
	}
}

// allowForWait takes out of a reading a wait that its frame number shows, and returns how long it may have waited besides.
func (j *Judge) allowForWait(r *reading) time.Duration {
	lag := &r.cell.offsets.lag
	most, lasting := lag.follow(*r, j.MaxOffset)
	if j.LoggerError != 0 || lasting || r.repeat {
		return 0
	}
	if waited, known := lag.byFrames(most); known && r.lead.low < -j.MaxOffset {
		r.lead = r.lead.plus(waited)
		return 0
	}
	return most
}

// measure takes a reading whose lead is now its offset from the reference.
func (j *Judge) measure(r reading) {
	o, limit := &r.cell.offsets, j.MaxOffset
	mayHaveWaited := j.allowForWait(&r)
	m := Measurement{Cell: r.cell.id, At: r.at, Offset: r.lead.middle(), Uncertainty: r.lead.radius(), Result: Unknown}
	switch beyond := max(r.lead.low-limit, -limit-r.lead.high); {
	case limit == 0:
		m.Result = ""
	case -limit <= r.lead.low && r.lead.high <= limit:
		m.Result = Pass
	case beyond > 0 && beyond <= r.ownDrift:
		o.drifted.addLargest(r.at, m.Offset)
	case beyond > 0 && m.Offset < 0 && beyond <= r.ownDrift+mayHaveWaited:
		o.maybeLate.addLargest(r.at, m.Offset)
	case beyond > 0 && r.byOwnClock:
		m.Result = Fail
		o.failedByOwnClock.addLargest(r.at, m.Offset)
	case beyond > 0:
		m.Result = Fail
		o.failed.addLargest(r.at, m.Offset)
	case m.Uncertainty <= limit:
		o.nearLimit.addLargest(r.at, m.Offset.Abs()+m.Uncertainty)
	case r.early:
		o.vagueEarly.addLargest(r.at, m.Uncertainty)
	default:
		o.vague.addLargest(r.at, m.Uncertainty)
	}
	if o.judged++; o.judged == 1 || m.sureOffset() > o.worst.sureOffset() {
		o.worst = m
	}
	if j.Measured != nil && !r.unplaced {
		j.Measured(m)
	}
}

// sureOffset is the least by which the message was off. It is negative if the message may be right.
func (m Measurement) sureOffset() time.Duration { return m.Offset.Abs() - m.Uncertainty }

// follow returns the longest that a message may have waited, and whether it is one of several
// that are behind and yet keep their pace, which no queue would do.
func (l *lag) follow(r reading, limit time.Duration) (most time.Duration, lasting bool) {
	gap := r.at.Sub(l.at)
	most = min(l.most+gap, longestQueue)
	if l.at == 0 {
		most = longestQueue
	} else if gap < jitter { // those that leave a queue together may change places
		most = max(most, l.limit)
	}
	waited := time.Duration(0)
	if l.place.Present && r.place.Present && gap < longestQueue {
		waited = max(l.waited+rrc.Nearest(gap-(r.place.Value-l.place.Value))-ppm(crystalPPM, gap), 0)
	}
	l.framed = l.place.Present && r.place.Present && gap < longestQueue
	l.at, l.place, l.waited = r.at, r.place, waited
	l.limit, l.most = most, min(most, max(-r.lead.low, 0))

	if r.lead.high >= -limit {
		l.behind = l.behind[:0]
		return most, false
	}
	if l.behind = append(l.behind, r); len(l.behind) < settled {
		return most, false
	}
	first := l.behind[0]
	l.behind = slices.Delete(l.behind, 0, 1)
	// A queue that drains gains on the clock, and one that fills loses.
	return most, (r.lead.middle() - first.lead.middle()).Abs() <= r.lead.radius()+first.lead.radius()+ppm(crystalPPM, r.at.Sub(first.at))
}

// byFrames returns how long the last message waited, if its frame number tells.
func (l *lag) byFrames(most time.Duration) (span, bool) {
	return span{max(l.waited-rrc.Frame, 0), l.waited + rrc.Frame}, l.framed && most < rrc.Cycle/2
}
