package world

import (
	"math/rand/v2"

	"github.com/sib9timed/sib9timed/internal/host/schedule"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
)

const (
	ppm = 1e-6
	ppb = 1e-9
	// slowSIB9 is the longest period of SIB9, in frames.
	slowSIB9 = 512
	// dataUp is how long after a start the first server is asked.
	dataUp = 8
)

// Several are gateways with more than one source, of which some may be wrong, and gateways
// that carry one time for long. docs/accuracy.md describes them.
var Several = []World{
	several("servers-idle", Limits{Worst: 30 * ms, Bound: 75 * ms, Refused: 0.05}, 12*Hour, Cabinet, func(g *Gateway) { g.askFor(Idle, g.Pool(4)) }),
	several("servers-uploads", Limits{Worst: 80 * ms, Bound: 85 * ms, Refused: 0.05}, 12*Hour, Cabinet, func(g *Gateway) { g.askFor(Uploads, g.Pool(4)) }),
	several("one-server-idle", Limits{Worst: 30 * ms, Bound: 75 * ms, Refused: 0.05}, 12*Hour, Cabinet, func(g *Gateway) { g.askFor(Idle, g.Pool(1)) }),
	several("one-server-uploads", Limits{Worst: 80 * ms, Bound: 85 * ms, Refused: 0.05}, 12*Hour, Cabinet, func(g *Gateway) { g.askFor(Uploads, g.Pool(1)) }),
	several("typical", Limits{Worst: 5 * ms, Bound: 70 * ms}, 6*Hour, Cabinet, func(g *Gateway) {
		g.typical(g.Pool(4), Stay{Span: g.Life(), Cell: g.onGPS()})
	}),
	several("typical-declared", Limits{Worst: 5 * ms, Bound: 11 * ms}, 6*Hour, Cabinet, func(g *Gateway) {
		g.Settings.GPSFrames = true
		g.typical(g.Pool(4), Stay{Span: g.Life(), Cell: g.onGPS()})
	}),
	several("typical-off-gps", Limits{Worst: 12 * ms, Bound: 62 * ms}, 6*Hour, Cabinet, func(g *Gateway) {
		g.typical(g.Pool(4), Stay{Span: g.Life(), Cell: g.offGPS(g.between(25, 50) * ppb)})
	}),
	several("typical-drive", Limits{Worst: 8 * ms, Bound: 85 * ms}, 4*Hour, Indoors, func(g *Gateway) {
		g.typical(g.Pool(4), g.tour(g.Life(), Span{20, 200}, g.roadside)...)
	}),
	several("data-ends", Limits{Worst: 12 * ms, Bound: 72 * ms}, 12*Hour, Indoors, (*Gateway).dataEnds),
	// The cell is heard first. Nearly all messages are its own, and must be refused.
	several("cell-160ms", Limits{Worst: 25 * ms, Bound: 75 * ms, Refused: 1}, 8*Hour, Indoors, func(g *Gateway) {
		g.Misled(0)
		g.attach(g.Pool(4))
		g.Broadcasts(g.Life(), slowSIB9, Home, Lie{Span: g.Life(), Jump: 160 * ms})
	}),
	several("server-drifts", Limits{Worst: 30 * ms, Bound: 80 * ms, Refused: 0.2}, 12*Hour, Indoors, func(g *Gateway) {
		servers := g.Pool(4)
		servers[0].Lie = Lie{Span: Span{2 * Hour, g.Length}, Rate: 10 * ppm}
		g.attach(servers)
	}),
	several("server-local", Limits{Worst: 2 * ms, Bound: 6.5 * ms}, 8*Hour, Indoors, func(g *Gateway) {
		router := g.Pool(1)
		router[0].Local = true
		router[0].Lie = Lie{Span: g.Life(), Jump: 4 * Minute}
		g.Misled(0)
		g.askFor(Idle, router)
		g.Broadcasts(g.Life(), slowSIB9, Home, Lie{})
	}),
	// Either cell may be followed, as long as the bound covers both.
	several("cells-part", Limits{Worst: 430 * ms, Bound: 220 * ms, Served: 0.998}, 2*Hour, Indoors, func(g *Gateway) {
		g.Broadcasts(g.Life(), slowSIB9, g.onGPS(), Lie{Span: Span{10 * Minute, g.Length}, Rate: 50 * ppm})
		g.From("second", func() { g.Broadcasts(Span{8, g.Length}, slowSIB9, Home, Lie{}) })
	}),
	several("leap-announced", Limits{Worst: 4 * ms, Bound: 11 * ms}, 3*Hour, Indoors, func(g *Gateway) {
		g.Leap(Hour, false)
		g.Settings.GPSFrames = true
		g.typical(g.Pool(4), Stay{Span: g.Life(), Cell: g.onGPS()})
	}),
	several("leap-smeared", Limits{Worst: 2 * ms, Bound: 6.5 * ms}, 18*Hour, Indoors, (*Gateway).smearingServers),
	several("cell-restarts", Limits{Worst: 26 * ms, Bound: 24 * ms}, 20*Hour, Indoors, (*Gateway).cellRestarts),
	// The cell gains or loses 21 ms, which only its allowance for drift covers.
	several("home-cell", Limits{Worst: 28 * ms, Bound: 24 * ms}, Day, Indoors, func(g *Gateway) {
		g.Frames(Lie{}, Stay{g.Life(), g.offGPS(240 * ppb), true})
	}),
	// The morning sun moves the crystal, so the resumed bound holds only if it grows.
	several("crash-silence", Limits{Worst: 200 * ms, Bound: 600 * ms}, 7*Hour, Cabinet, func(g *Gateway) {
		g.Crash(1)
		g.Broadcasts(Span{6 * Hour, g.Length}, slowSIB9, Home, Lie{})
	}),
}

// several allows for servers, which take five minutes to narrow the time, and may step
// the clock again after NITZ has set it. Slow SIB9 is confirmed 10.24 s after its first message.
func several(name string, l Limits, length float64, climate Climate, feed func(*Gateway)) World {
	l.Steps, l.First = 3, 12
	return World{name, l, func(rng *rand.Rand) *Gateway {
		g := New(rng, length, climate)
		g.USBPoll, g.settle = usbPoll, 5*Minute
		feed(g)
		return g
	}}
}

func (g *Gateway) askFor(traffic Traffic, servers []Server) {
	g.Ask(Span{dataUp, g.Length}, NewLink(g.Rand, traffic), servers, schedule.Keeping)
}

// attach gives what nearly every network does: one NITZ, and a way to servers.
func (g *Gateway) attach(servers []Server) {
	g.NITZ(3, Lie{})
	g.askFor(Idle, servers)
}

// typical has frame numbers too, but no SIB9. They carry the time, so the servers are asked less often.
func (g *Gateway) typical(servers []Server, stays ...Stay) {
	g.NITZ(3, Lie{})
	g.Ask(Span{dataUp, g.Length}, NewLink(g.Rand, Idle), servers, schedule.Checking)
	g.Frames(Lie{}, stays...)
}

func (g *Gateway) onGPS() Cell { return g.loggedCell(false) }

// offGPS returns a cell that gains or loses at a rate. It is never near GPS time by chance.
func (g *Gateway) offGPS(rate float64) Cell {
	c := g.onGPS()
	c.phase = g.between(0.3, rrc.Cycle.Seconds()-0.3)
	c.drift = pick(g.Rand, -rate, rate)
	return c
}

func (g *Gateway) roadside() Cell {
	if g.chance(0.3) {
		return g.offGPS(g.between(25, 50) * ppb)
	}
	return g.onGPS()
}

func (g *Gateway) dataEnds() {
	link := NewLink(g.Rand, Idle)
	link.Outages = []Span{{2 * Hour, g.Length}}
	g.NITZ(3, Lie{})
	g.Ask(Span{dataUp, g.Length}, link, g.Pool(4), schedule.Checking)
	g.Frames(Lie{}, Stay{Span: g.Life(), Cell: g.offGPS(g.between(25, 50) * ppb)})
}

func (g *Gateway) smearingServers() {
	g.Leap(13*Hour, true)
	servers := g.Pool(4)
	for i := range servers {
		servers[i].Smears = true
	}
	g.attach(servers)
	g.Broadcasts(g.Life(), slowSIB9, Home, Lie{})
}

// cellRestarts reads SIB9 once from a home cell, which twice comes back with other frame numbers.
func (g *Gateway) cellRestarts() {
	c := g.offGPS(240 * ppb)
	g.Frames(Lie{},
		Stay{Span{1, 15 * Hour}, c, true},
		Stay{Span{15*Hour + 30, 17 * Hour}, g.restarted(c), false},
		Stay{Span{17*Hour + 150, g.Length}, g.restarted(c), false})
}

func (g *Gateway) restarted(c Cell) Cell {
	c.phase = g.between(0, rrc.Cycle.Seconds())
	return c
}
