package world

import (
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/wire/nas"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

// publicSIB1 has the unassigned country code 201 for the emulator's 001, which marks a test network.
var publicSIB1 = slices.Concat(emulator.SIB1[:4], []byte{0x09}, emulator.SIB1[5:])

// longestDetour is how many cells in a row may be off GPS time. Each adds to the bound.
const longestDetour = 3

// Route says how a modem on its diagnostic port moves about.
type Route struct {
	Stay      Span    // the least and the most time in a cell; zero for ever
	Unaligned float64 // the share of cells that are not on GPS time
	NITZ      bool    // the one time is a NITZ, not a broadcast
}

// Paging logs one time, and then only frame numbers, as real logs do: every 0.2 to
// 1.3 s, 3 ms and a wait after the subframe, by a stamp that drifts and is stepped.
func (g *Gateway) Paging(s Span, route Route) {
	stampPPM, stampStep := g.between(-2, 2), g.between(0, Day)
	stamp := func(at float64) time.Duration { return duration(at*(1+stampPPM*1e-6) + stampStep) }
	c := g.loggedCell(false)
	leave, exchange := s.From+g.between(route.Stay.From, route.Stay.To), s.From
	told, detour := false, 0
	for at := s.From + 1; at < s.To; at += g.between(0.2, 1.3) {
		for ; exchange < at; exchange += 1.013 {
			sent := source.Raw(duration(g.raw(exchange) - g.bus()))
			g.add(g.raw(exchange)+g.bus(), "", source.StampRead{Stamp: stamp(exchange), Sent: sent})
		}
		if g.chance(1 / (20 * Minute)) {
			stampStep += pick(g.Rand, -leapSeconds, -0.6, -tick, tick, 0.35, leapSeconds) + g.between(0, ms)
		}
		if route.Stay.To > 0 && at > leave {
			if detour++; !g.chance(route.Unaligned) || detour > longestDetour {
				detour = 0
			}
			c = g.loggedCell(detour > 0)
			leave = at + g.between(route.Stay.From, route.Stay.To)
		}
		count := g.count(c, at)
		if !told && !route.NITZ {
			count = count.Truncate(duration(siPeriod)) + duration(siPeriod+tick)
		}
		began := g.began(c, count)
		logged := began + 3*ms + g.wait(0.3*ms)
		if g.chance(0.01) {
			logged += g.wait(15 * ms)
		}
		frame := source.Frame{NR: true, SFN: int(count % rrc.Cycle / rrc.Frame), Subframe: int(count % rrc.Frame / time.Millisecond), Stamp: convert.Some(stamp(logged))}
		arrival := g.raw(logged) + g.bus() + g.between(0, 0.2)
		if !told {
			g.tell(c, frame, began, arrival, route.NITZ)
			told = true
		}
		g.add(arrival, c.name, frame)
		at = max(at, logged)
	}
}

func (g *Gateway) loggedCell(unaligned bool) Cell {
	c := Cell{name: g.cellName(), path: g.between(0.2, 8) * kilometre}
	if unaligned {
		c.phase, c.drift = g.between(0, rrc.Cycle.Seconds()), g.between(-50e-9, 50e-9)
	}
	return c
}

// count returns the start of the subframe that a cell is sending, on the scale of its frame numbers.
func (g *Gateway) count(c Cell, at float64) time.Duration {
	return time.Duration(g.utc(at - c.phase - c.drift*at).GPS(leapSeconds)).Truncate(time.Millisecond)
}

// began is the inverse, at the modem.
func (g *Gateway) began(c Cell, count time.Duration) float64 {
	return (convert.GPS(count).UTC(leapSeconds).Sub(g.start).Seconds()+c.phase)/(1-c.drift) + c.path
}

func (g *Gateway) tell(c Cell, frame source.Frame, began, arrival float64, nitz bool) {
	if nitz {
		g.add(arrival, "", source.NITZ{Elements: nas.TimeElements(nas.Information(g.utc(began), 0, true)), Stamp: frame.Stamp})
		return
	}
	g.add(arrival-ms, c.name, source.RRC{Type: rrc.NRBCCH, Data: publicSIB1, Logged: true, Stored: true, Stamp: frame.Stamp})
	g.add(arrival, c.name, source.RRC{
		Type: rrc.NRBCCH, Data: emulator.SIB9(g.utc(began+3*tick), leapSeconds), Logged: true, Stamp: frame.Stamp,
		SFN: convert.Some(frame.SFN), Subframe: convert.Some(frame.Subframe),
	})
}
