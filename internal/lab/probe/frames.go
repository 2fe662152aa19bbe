package probe

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/framelock"
	"github.com/sib9timed/sib9timed/internal/core/modemlog"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/text/tree"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// leastOdds is one in how many cells, at most, may pass by chance for a fit to be called a yes.
	leastOdds = 40
	maxCells  = 32
)

// counter counts the frames in one source's log, as the daemon does.
type counter struct {
	log    modemlog.Log
	lock   framelock.Lock
	frames map[string]int // of each cell
	beats  []source.Beat  // the latest of each run
}

func newCounter() *counter {
	c := &counter{frames: map[string]int{}}
	c.lock.Settings.WanderPPM = float64(clock.DefaultWander)
	return c
}

func (c *counter) put(r source.Record) {
	if _, ok := rrc.FrameOf(r.Payload); ok && (c.frames[r.Cell] > 0 || len(c.frames) < maxCells) {
		c.frames[r.Cell]++
	}
	for _, e := range c.log.Add(r, false) {
		if !e.Frame.Present {
			continue
		}
		if beat, steady := c.lock.Read(e); steady {
			c.keep(beat)
		}
	}
}

func (c *counter) keep(beat source.Beat) {
	if i := slices.IndexFunc(c.beats, func(b source.Beat) bool { return b.Run == beat.Run }); i >= 0 {
		c.beats[i] = beat
	} else if len(c.beats) < maxCells {
		c.beats = append(c.beats, beat)
	}
}

// uncounted returns the cells that were heard too briefly for a steady count.
func (c *counter) uncounted() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.frames)), func(cell string) bool {
		return slices.ContainsFunc(c.beats, func(b source.Beat) bool { return b.Cell == cell })
	})
}

// phase is how far a cell's frames are ahead of GPS time, within their cycle.
type phase struct{ ahead, within time.Duration }

func (c *Comparison) phaseOf(b source.Beat) phase {
	now, within := c.serverAt(b.At)
	gps := time.Duration(convert.BuiltinLeaps().TAI(now).GPS())
	return phase{rrc.Nearest(b.Count - gps), within + max(b.Early, b.Late) + b.Delay}
}

func (p phase) fits() bool { return p.ahead.Abs() <= p.within+rrc.Alignment }

// facts advises a declaration only if no other count speaks against it.
func (p phase) facts(better string, allFit bool) (o tree.Object) {
	odds := int(rrc.Cycle / (2 * (p.within + rrc.Alignment)))
	verdict, advice := "yes", `if the carrier confirms it for all cells, set frames = "gps"`
	evidence := fmt.Sprintf("they seem %s GPS time in their cycle of 10.24 s, and the measurement is good to ± %s",
		human.Either(p.ahead, "ahead of", "behind"), human.Duration(p.within))
	chance := fmt.Sprintf("a cell that is not on GPS time would fit as well by coincidence 1 time in %d", max(odds, 1))
	switch {
	case !p.fits():
		verdict, advice = "no", `do not set frames = "gps". The frames still carry the servers' time`
		chance = "none, unless the reference itself is wrong"
	case odds < leastOdds:
		verdict, advice = "cannot tell", "use "+better
	case !allFit:
		advice = "declare nothing yet, because not all the frames that were heard are known to count GPS time"
	}
	o.Add("Count GPS time", verdict)
	o.Add("Evidence", evidence)
	o.Add("Chance", chance)
	o.Add("Next", advice)
	return o
}

// printFrames says of each cell whether its frames count GPS time. c must be locked.
func (c *Comparison) printFrames(w io.Writer, better string) {
	const heading = "\nThe frames of cell %s on %s\n"
	heard := false
	for _, name := range slices.Sorted(maps.Keys(c.counters)) {
		count := c.counters[name]
		heard = heard || len(count.frames) > 0
		uncounted := count.uncounted()
		allFit := len(uncounted) == 0 && !slices.ContainsFunc(count.beats, func(b source.Beat) bool { return !c.phaseOf(b).fits() })
		for _, beat := range count.beats {
			fmt.Fprintf(w, heading, human.Escape(beat.Cell), human.Escape(name))
			c.phaseOf(beat).facts(better, allFit).Print(w, "  ")
		}
		for _, cell := range uncounted {
			fmt.Fprintf(w, heading, human.Escape(cell), human.Escape(name))
			fmt.Fprintf(w, "  Count GPS time  cannot tell: %s gave no steady count. Listen for longer, with --for\n", human.Count(count.frames[cell], "frame number"))
		}
	}
	if !heard {
		fmt.Fprintln(w, "\n# Cannot tell whether the frames count GPS time: no frame numbers came. They need a diagnostic port.")
	}
}
