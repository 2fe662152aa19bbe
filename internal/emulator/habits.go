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
)

// Habits are the choices, for help texts.
var Habits = []Habit{SlowCell, GPSScale, NoQMITunnel, NoMBIMNITZ, LocalMBIM}

// Has reports whether the modem has a habit.
func (c *Config) Has(h Habit) bool { return slices.Contains(c.Habits, h) }
