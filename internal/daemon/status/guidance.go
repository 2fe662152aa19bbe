package status

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/source"
)

// Guidance leads the user to better time. Programs should go by Code, since the sentences may change.
type Guidance struct {
	Code  string `json:"code"`
	Time  string `json:"time"`
	Limit string `json:"limit"`
	Step  string `json:"step,omitempty"` // absent if we know of none
}

const (
	// wideBound is the bound of a broadcast above which measuring its delay is worth the trouble.
	wideBound = 20 * time.Millisecond

	// framesBound is about what declared frames give.
	framesBound = 8 * time.Millisecond

	addNearer  = "Add a server with a shorter round trip and a time of its own, such as your carrier's"
	addServers = `Add NTP servers, each as a [[source]] with from = "ntp:HOST"`
	probe      = "stop the daemon and run `sib9timed probe --against SERVER`"
)

// Guide says what time s has, what limits it, and the one step that would improve it.
// A setting that narrows the bound is only ever advised after a measurement.
func Guide(s *Status) Guidance {
	g := s.limit()
	g.Time = "This gateway has no time."
	if s.Bound != nil {
		carried := ""
		if s.Method == clock.MethodFrames {
			carried = ", carried by the cell's frames"
		}
		g.Time = fmt.Sprintf("This gateway has time from %s%s, good to ± %s.", origin(s.Kind), carried, human.Duration(*s.Bound))
	}
	return g
}

func origin(kind source.Kind) string {
	return cmp.Or(map[source.Kind]string{
		source.KindSIB9:  "the cell's broadcast (SIB9)",
		source.KindSIB16: "the cell's broadcast (SIB16)",
		source.KindNITZ:  "the network's time message (NITZ)",
		source.KindNTP:   "NTP",
		source.KindPulse: "a wired pulse",
		source.KindGNSS:  "a satellite receiver (GNSS)",
	}[kind], "an earlier run")
}

func guidance(code, limit, step string) Guidance {
	return Guidance{Code: code, Limit: limit, Step: step}
}

// limit puts faults before the ladder of better sources.
func (s *Status) limit() Guidance {
	inUse := s.inUse()
	switch rival := s.rival(); {
	case rival != nil:
		return guidance("disagreement", "The sources disagree, and no majority shows whether "+rival.Name+" is wrong.",
			addServers+", until three or more can vote and most agree; then correct or remove the source that is outvoted.")
	case s.Bound == nil:
		return guidance("no-time", "No source has given a time that can be believed.", s.firstTimeStep())
	case s.withFrames(FramesContradict) != nil:
		return s.contradiction()
	case s.State == clock.Holdover:
		return guidance("holdover", "The sources have fallen silent, so the bound grows (holdover).", s.holdoverStep(inUse))
	}
	return s.sourceLimit(inUse)
}

// contradiction blames the declaration only if the cell itself or two references speak against it.
func (s *Status) contradiction() Guidance {
	const limit = `The configuration says frames = "gps", but this cell's frame numbers, read as GPS time, contradict the time in use.`
	step := `Remove frames = "gps", since a false declaration can make the error bound false.`
	if !s.fromCell() && len(s.references()) < 2 {
		step = addServers + `, since a single source may itself be wrong. If they bear it out, or you can add none, remove frames = "gps".`
	}
	return guidance("frames-contradict", limit, step)
}

func (s *Status) holdoverStep(inUse *Source) string {
	if modem := s.outOfService(); modem != nil {
		return modem.repair()
	}
	if s.Kind != source.KindNTP && s.server() == nil && (inUse.Trouble == "" || inUse.Trouble == pipeline.Camped) {
		return addServers + ", since many networks send their time only when the modem attaches or changes cell."
	}
	return cmp.Or(s.server(), inUse).repair()
}

// sourceLimit is for a gateway whose sources work.
func (s *Status) sourceLimit(inUse *Source) Guidance {
	switch {
	case s.withFrames(FramesDeclared) != nil && !s.fromCell() && !s.canJudgeFrames():
		return guidance("frames-unchecked", `The bound rests on frames = "gps", and no other source is fine enough to check that.`,
			s.serverStep(", so that a cell which is not on GPS time is noticed."))
	case s.Kind == source.KindNITZ:
		return guidance("nitz", "NITZ gives only whole seconds, and no SIB9 has been heard.", s.serverStep(", for tens of milliseconds."))
	case s.Unconfirmed && s.Kind != source.KindNTP:
		return guidance("unconfirmed", "The time rests on only one or two messages.", s.serverStep(", to confirm it."))
	case s.Kind == source.KindNTP:
		return s.serversLimit()
	case s.Kind == source.KindGNSS && *s.Bound > 100*time.Millisecond:
		return guidance("gnss-without-pulse", "The receiver's messages may come up to a second late.", "Wire the receiver's pulse (PPS) to this host, and give it to gpsd.")
	case slices.Contains(interpret.Calibratable, s.Method) && !inUse.DelayMeasured && *s.Bound > wideBound:
		return guidance("delay-unmeasured", "The modem's delay has not been measured, so the bound allows for the worst.",
			"To measure it, "+probe+" with a nearby server that you trust; use the delay settings only if it prints them.")
	}
	return guidance("best", "What remains is the uncertainty of the source and of its delivery.", "")
}

func (s *Status) serversLimit() Guidance {
	const path = "A server's time is uncertain by half of the round trip to it"
	switch {
	case s.withFrames(FramesDeclared) != nil && s.Method == clock.MethodFrames:
		return guidance("best", "What remains is the uncertainty of the cell's frames and of the modem's log.", "")
	case *s.Bound <= framesBound || s.withFrames(FramesDeclared) != nil:
		return guidance("best", path+", which is so short that the cell's frames could add little.", "")
	case s.withFrames(FramesLookLikeGPS) != nil && s.canJudgeFrames():
		return guidance("frames-undeclared", path+". The cell's frames look like GPS time, but that is not declared.",
			"To check, "+probe+`. Only if every cell in reach counts GPS time, set frames = "gps" for the modem, for about 8 ms.`)
	case s.withFrames(FramesNotGPS) != nil:
		return guidance("frames-not-gps", path+", and this cell's frames do not count GPS time.", addNearer+".")
	case s.withFrames(FramesCounted) != nil || s.withFrames(FramesLookLikeGPS) != nil:
		return guidance("servers-far", path+", and these servers cannot show whether the frames count GPS time.", addNearer+".")
	}
	return guidance("no-frames", path+", and no frames of a cell are being counted.", s.framesStep())
}

func (s *Status) framesStep() string {
	const gain = ", so that the cell's frames can carry the time."
	if reader := s.find(func(c *Source) bool { return c.Type == "diag" || strings.HasSuffix(c.Name, "#diag") }); reader != nil {
		if !reader.Up {
			return reader.repair()
		}
		return "Wait for " + reader.Name + " to log frame numbers, which needs a modem that is in a cell."
	}
	i := slices.IndexFunc(s.List, func(p Port) bool { return p.Protocol == string(discover.DIAG) })
	switch {
	case i < 0 && s.Advice != "":
		return s.portStep()
	case i < 0:
		return `If the modem has a Qualcomm diagnostic port, add it as a [[source]] with from = "diag:PORT"` + gain
	case s.List[i].Owner == discover.ModemManager:
		return "Free the diagnostic port " + s.List[i].Path + " from ModemManager by installing the udev rule /usr/share/sib9timed/77-mm-sib9timed.rules" + gain
	case s.List[i].Owner != "":
		return "Free the diagnostic port " + s.List[i].Path + " from " + s.List[i].Owner + gain
	}
	return fmt.Sprintf("Add the diagnostic port as a [[source]] with from = %q%s", "diag:"+s.List[i].Path, gain)
}

func (s *Status) firstTimeStep() string {
	switch down := s.find(func(c *Source) bool { return !c.Up }); {
	case s.outOfService() != nil:
		return s.outOfService().repair()
	case s.server() != nil:
		return s.server().repair()
	case s.Advice != "":
		return s.portStep()
	case down != nil:
		return down.repair()
	}
	if troubled := s.find(func(c *Source) bool { return s.Problems[c.Name] != "" }); troubled != nil {
		return check(troubled.Name, s.Problems[troubled.Name])
	}
	return addServers + ", since not every network sends its time."
}

func (s *Status) portStep() string { return "Open a better port of the modem: " + s.Advice + "." }

// serverStep does not ask for servers that are already there, unless they are too poor.
func (s *Status) serverStep(gain string) string {
	switch server := s.server(); {
	case server == nil:
		return addServers + gain
	case server.Up && server.believed():
		return addNearer + gain
	default:
		return server.repair()
	}
}

func (c *Source) repair() string {
	if c.Trouble == "" || c.Trouble == NotHeard || c.Trouble == clock.Unconfirmed.Explain() {
		return "Wait for " + c.Name + ", and check the connection to it if it stays silent."
	}
	return check(c.Name, c.Trouble)
}

func check(name, trouble string) string { return "Check the source " + name + " (" + trouble + ")." }
