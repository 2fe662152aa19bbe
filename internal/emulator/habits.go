package emulator

import "slices"

// Habit is something that some real modems do, or may do for all that is known.
type Habit string

// The habits.
const (
	SlowCell    Habit = "slow-cell"     // a QMI cell query takes 4 s
	GPSScale    Habit = "gps-scale"     // the modem's own clock is on the GPS scale
	NoQMITunnel Habit = "no-qmi-tunnel" // MBIM does not carry QMI
	NoMBIMNITZ  Habit = "no-mbim-nitz"  // nor Microsoft's NITZ
	LocalMBIM   Habit = "local-mbim"    // which has local digits

	LockedLogs   Habit = "locked-logs"    // the diagnostic port refuses the mask
	HiddenMask   Habit = "hidden-mask"    // it refuses to tell the mask
	WrappedLogs  Habit = "wrapped-logs"   // logs come behind a second header, among events and debug text
	HeldReplies  Habit = "held-replies"   // a reply waits for the next command
	LogBursts    Habit = "log-bursts"     // logs are held for up to 200 ms
	TwoClocks    Habit = "two-clocks"     // replies are stamped by another clock than logs
	OddNRFrames  Habit = "odd-nr-frames"  // NR's frame field is not what we take it for
	NoBroadcast  Habit = "no-broadcast"   // an LTE cell that sends only NITZ
	OffGPSFrames Habit = "off-gps-frames" // the frame numbers do not count GPS time
)

// Habits are the choices, for help texts.
var Habits = []Habit{
	SlowCell, GPSScale, NoQMITunnel, NoMBIMNITZ, LocalMBIM,
	LockedLogs, HiddenMask, WrappedLogs, HeldReplies, LogBursts, TwoClocks, OddNRFrames, NoBroadcast, OffGPSFrames,
}

// Has reports whether the modem has a habit.
func (c *Config) Has(h Habit) bool { return slices.Contains(c.Habits, h) }
