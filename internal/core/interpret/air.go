package interpret

import (
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

const (
	frameCycle = 1024
	// advanceStep is the unit in which a cell corrects the timing advance, one way.
	advanceStep = 300 * time.Nanosecond
	// longestAdvance is the most that a cell on the ground can command.
	longestAdvance = 2 * time.Millisecond
)

// air says how late a cell's frames reach the modem, from a frame's time and number
// and the timing advance. An FDD cell need only hold its frequency, so its frames
// lie anywhere in a tick, unless their numbers show that it runs on GPS time.
func (in *Interpreter) air(t convert.Time, sfn convert.Optional[int], advance time.Duration) (air source.Air) {
	path := min(advance.Abs(), longestAdvance) / 2
	air.Late = path
	if in.Settings.UseAdvance {
		air = source.Air{Corrected: path, Late: advanceStep}
	}
	gps, stated := t.GPS()
	if !stated {
		gps = in.Leaps.TAI(t.UTC).GPS()
	}
	frames := time.Duration(gps).Round(convert.Tick) / convert.Tick
	if !sfn.Present || int(frames%frameCycle) != sfn.Value {
		air.Late += convert.Tick
	}
	return air
}

// linkFor returns how late the least delayed of QMI messages this far apart may
// be. They meet only some phases of the host's polls of USB.
func linkFor(period time.Duration) time.Duration {
	tooth := usbPoll
	for rest := period % tooth; rest != 0; {
		tooth, rest = rest, tooth%rest
	}
	return max(modemLink, firmwareLink+tooth)
}
