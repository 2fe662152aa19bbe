package world

import (
	"fmt"
	"math"
	"math/rand/v2"
)

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

// episodes are the ways in which a modem gives time for a while. Each assumption
// of the bound holds in all of them.
var episodes = []struct {
	name string
	feed func(*Gateway, Span)
}{
	{"decoded", func(g *Gateway, s Span) { g.Decoded(s, pick(g.Rand, 64, 100, 128, 512, 4000), nil) }},
	{"loaded", func(g *Gateway, s Span) { g.Decoded(s, 100, g.Load()) }},
	{"pulses", func(g *Gateway, s Span) {
		c := pick(g.Rand, g.TDD, g.FDD)()
		g.Reports(s, 100, c)
		g.Pulses(s, c)
	}},
	{"reports", func(g *Gateway, s Span) { g.Reports(s, pick(g.Rand, 100, 101, 128), pick(g.Rand, g.TDD, g.FDD)()) }},
	{"drive", func(g *Gateway, s Span) {
		g.Drive(s, func() Cell { return pick(g.Rand, g.TDD, g.FDD)() }, g.chance(0.5))
	}},
	{"indications", func(g *Gateway, s Span) { g.Indications(s, pick(g.Rand, 16, 128, 6400, 360000), g.FDD()) }},
	{"reselections", (*Gateway).Reselections},
	{"software cell", (*Gateway).SoftwareCell},
	{"paging", func(g *Gateway, s Span) { g.Paging(s, Route{Stay: Span{30, 30 * Minute}, Unaligned: 0.3}) }},
	{"one NITZ", (*Gateway).OneNITZ},
	{"silence", func(*Gateway, Span) {}},
}

// Mix returns a gateway that lives through ordinary conditions in a random order,
// and its story in words.
func Mix(rng *rand.Rand, length float64) (g *Gateway, story string) {
	g = New(rng, length, pick(rng, Indoors, Cabinet))
	g.USBPoll = pick(rng, 0, 1*ms, 8*ms, usbPoll, usbPoll)
	story = fmt.Sprintf("USB poll %v", duration(g.USBPoll))
	if g.chance(0.2) {
		g.Server(g.Life())
		story += ", a server"
	}
	if g.chance(0.2) {
		g.ModemClock(g.Life(), Setting{})
		story += ", +CCLK"
	} else if g.chance(0.3) { // how long before a boot the modem's clock was set cannot be known
		g.Reboot(math.Round(g.between(Hour, length)) + 0.6)
		story += ", a reboot"
	}
	for from := 1.0; from < length; {
		s := Span{from, min(from+math.Round(g.between(0, pick(rng, 2*Minute, Hour, 8*Hour))), length)}
		episode := pick(rng, episodes...)
		episode.feed(g, s)
		story += fmt.Sprintf("; %s from %.0f s", episode.name, from)
		from = s.To + pick(rng, 2.0, 30, 10*Minute)
	}
	return g, story
}
