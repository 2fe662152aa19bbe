// Package framelock counts the radio frames of the cells that one modem hears. It is pure.
//
// A cell's frequency is far better than a host's crystal, so a count of its frames can carry
// any source's time. The Lock takes the entries of the modem's log and returns Beats, which
// say where a count stands on the raw clock. It knows nothing of the time in use.
//
// Frame numbers that keep pace with the raw clock form a run (run.go). A cell that restarts
// or changes its phase begins a new run. A broadcast names the time of one frame, and waits
// here until a run of its cell can say which count that frame had.
package framelock

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/modemlog"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// A subframe is stamped about this long after it began: at the least 1.6 to 4.4 ms
	// in real logs. The same is allowed either way.
	logDelay = 3 * time.Millisecond
	maxRuns  = 32
	maxNames = 8
	// longestGap is how long a run or a name is kept without a frame.
	longestGap = 65 * time.Minute
	// nameSooner is how much sooner than other frames a broadcast's may be stamped.
	nameSooner = 20 * time.Millisecond

	// How far a cell may be off frequency, in parts per billion.
	gpsCellPPB  = 50   // one that was seen on GPS time may lose its GNSS, and must then hold this
	homeCellPPB = 250  // the widest limit for a base station
	softwarePPB = 5000 // a software radio's plain oscillator
)

// Settings are a source's, from the configuration.
type Settings struct {
	// Declared is the operator's word that the frame numbers count GPS time.
	Declared bool
	// CellPPB is how far a cell may be off frequency; a guess if zero.
	CellPPB float64
	// WanderPPM is how far the host's crystal may stray from its mean frequency.
	WanderPPM float64
}

// Lock follows the cells of one source. The zero value is ready.
type Lock struct {
	Settings Settings

	runs     []*run // the one that was heard last comes first
	begun    int    // how many runs
	names    []name
	crystal  crystal
	software bool // the last SIB1 named a test or private network
}

// name is the time of a frame whose count is not yet known.
type name struct {
	source.FrameName // its Count is only the place in the cycle
	cell             string
	blur             time.Duration // of At
	ppb              float64       // if not zero, what it shows of the cell's frequency
}

// Restart forgets the runs, as when the raw clock has stood still. Their numbers are not used again.
func (l *Lock) Restart() { l.runs, l.names = nil, nil }

// Network notes the name in a SIB1. Test and private networks are often a software radio.
func (l *Lock) Network(name string) {
	l.software = strings.HasPrefix(name, "001") || strings.HasPrefix(name, "999")
}

// Read takes an entry with a frame. It returns a Beat if that belongs to a steady run.
func (l *Lock) Read(e modemlog.Entry) (source.Beat, bool) {
	l.runs = slices.DeleteFunc(l.runs, func(r *run) bool { return e.At.Sub(r.lead.at) > longestGap })
	l.crystal.wander = l.Settings.WanderPPM
	s := lead{at: e.At, best: rrc.Place(e.Frame.Value) + logDelay - time.Duration(e.At), below: e.Late, above: e.Early}
	r := l.follow(e.Record.Cell, s)
	if r == nil || !r.steady {
		return source.Beat{}, false
	}
	l.crystal.learn(r)
	beat := source.Beat{
		Source: e.Record.Source, Cell: r.cell, Run: r.number, At: r.lead.at,
		Count: time.Duration(r.lead.at) + r.lead.best, Early: r.lead.below + r.blur, Late: r.lead.above + r.blur,
		RatePPM: l.crystal.rate, SkewPPM: l.crystal.skew(), Delay: logDelay, Declared: l.Settings.Declared,
	}
	beat.Name = l.claimName(r)
	beat.DriftPPB = cmp.Or(r.ppb, l.Settings.CellPPB, l.usualPPB())
	return beat, true
}

func (l *Lock) usualPPB() float64 {
	if l.software {
		return softwarePPB
	}
	return homeCellPPB
}

// follow gives a sighting to the run that it fits, or to a new one. It returns nil for a sighting that is out of order.
func (l *Lock) follow(cell string, s lead) *run {
	var found *run
	for _, r := range l.runs {
		if r.cell != cell {
			continue
		}
		if s.at <= r.lead.at {
			return nil
		}
		if r.fits(s, &l.crystal) && (found == nil || r.steady && !found.steady) {
			found = r
		}
	}
	if found == nil || !found.add(s, &l.crystal) {
		l.begun++
		found = newRun(l.begun, cell, s)
		if slices.ContainsFunc(l.runs, func(r *run) bool { return r.cell == cell && r.mayOwn(s, &l.crystal) }) {
			found.needed = strayCount
		}
	}
	// A cell has one steady run. Other beginnings were only strays, and an earlier run would take strays for its own.
	l.runs = slices.DeleteFunc(l.runs, func(r *run) bool { return r == found || r.broken || found.steady && r.cell == cell })
	l.runs = slices.Insert(l.runs[:min(len(l.runs), maxRuns-1)], 0, found)
	return found
}

// Broadcast notes that the subframe of an entry began between tai and cut later. It reports
// whether the frame number is that time on the GPS scale, which then takes the cut away.
func (l *Lock) Broadcast(e modemlog.Entry, tai convert.TAI, cut time.Duration) (onGPS bool) {
	place := rrc.Place(e.Frame.Value)
	n := name{cell: e.Record.Cell, blur: max(e.Early, e.Late)}
	n.FrameName = source.FrameName{At: e.At, Count: place, TAI: tai.Add(cut / 2), Error: cut / 2}
	short := rrc.Nearest(place - time.Duration(tai.GPS()))
	if onGPS = 0 <= short && short <= cut; onGPS {
		n.TAI, n.Error = tai.Add(short), 0
		n.ppb = gpsCellPPB
	}
	l.expect(n)
	return short.Abs() < convert.Tick
}

// Resume notes the frame that an earlier run of the daemon last tied to the time.
func (l *Lock) Resume(saved *source.Count, tai convert.TAI) {
	n := name{cell: saved.Cell, ppb: max(saved.Drift, gpsCellPPB)}
	n.FrameName = source.FrameName{At: saved.At, Saved: true, Count: saved.Place, TAI: tai, Error: saved.Doubt}
	l.expect(n)
}

func (l *Lock) expect(n name) {
	l.names = append(l.names[max(len(l.names)+1-maxNames, 0):], n)
}

// claimName returns the oldest name of a run's cell, if that frame was one of the run's.
// A name waits while the crystal is too little known to look that far back.
func (l *Lock) claimName(r *run) (found convert.Optional[source.FrameName]) {
	l.names = slices.DeleteFunc(l.names, func(n name) bool {
		then := l.crystal.carry(r.lead, n.At)
		if n.cell != r.cell || found.Present || then.above-r.lead.above > modemlog.LongestWait {
			return r.lead.at.Sub(n.At) > longestGap
		}
		count := time.Duration(n.At) + then.best
		waited := rrc.Nearest(count - n.Count - logDelay)
		if waited >= -nameSooner-then.above-n.blur && waited <= modemlog.LongestWait+then.below+n.blur {
			n.Count = count - waited - logDelay
			found = convert.Some(n.FrameName)
			r.ppb = n.ppb
		}
		return true
	})
	return found
}

// Aligned says whether the frames around a NITZ look as if they counted GPS time. The
// message came at a raw instant, and names the start of that second. A cell with any
// phase would pass one time in ten.
func (l *Lock) Aligned(at source.Raw, second convert.TAI) (looks convert.Optional[bool]) {
	const lately = 10 * time.Second
	if len(l.runs) == 0 || at.Sub(l.runs[0].lead.at).Abs() > lately {
		return looks
	}
	latest := l.runs[0].lead
	late := rrc.Nearest(time.Duration(at) + latest.best - time.Duration(second.GPS()))
	slack := modemlog.LongestWait + max(latest.below, latest.above)
	return convert.Some(late > -slack && late < time.Second+slack)
}
