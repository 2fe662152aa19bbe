package world

import (
	"fmt"
	"math"

	"github.com/sib9timed/sib9timed/convert"
)

// Cell is a base station as one modem hears it.
type Cell struct {
	name   string
	path   float64 // the delay that timing advance shows
	phase  float64 // of its frames against the ticks of UTC
	drift  float64 // of that phase
	offset int     // its frame number minus that of GPS time
}

// Home is a cell on GPS time, 2 km away.
var Home = Cell{name: "00101-1", path: 2 * kilometre}

func (g *Gateway) cellName() string { return fmt.Sprintf("00101-%x", 2+g.IntN(1<<24)) }

// TDD returns a cell on GPS time. One in ten is behind a distributed antenna.
func (g *Gateway) TDD() Cell {
	c := Cell{name: g.cellName(), path: min(0.2+g.wait(5), 30) * kilometre}
	if g.chance(0.1) {
		c.path += g.between(40, 95) * Microsecond
	}
	return c
}

// FDD returns a cell that holds only its frequency, to 50 ppb.
func (g *Gateway) FDD() Cell {
	return Cell{
		name: g.cellName(), path: g.between(0.2, 8) * kilometre,
		phase: g.between(0, tick), drift: g.between(-50e-9, 50e-9), offset: 1 + g.IntN(1023),
	}
}

// arrival returns when the frame boundary that is named by this instant reaches the modem.
func (c Cell) arrival(named float64) float64 {
	return named + c.path + positiveMod(c.phase+c.drift*named, tick)
}

func (c Cell) frameNumber(named convert.UTC) uint32 {
	return uint32((int64(named.GPS(leapSeconds))/int64(convert.Tick) + int64(c.offset)) % 1024)
}

func positiveMod(x, m float64) float64 { return x - m*math.Floor(x/m) }
