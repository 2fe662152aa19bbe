package world

import (
	"math"
	"math/rand/v2"
)

// Climate makes a function that gives a crystal's temperature in °C. That is to
// be called once for each second, in order.
type Climate func(*rand.Rand) func(at float64) float64

// approach moves a value for this long towards a target, with a time constant.
func approach(value, target, elapsed, constant float64) float64 {
	return target + (value-target)*math.Exp(-elapsed/constant)
}

// toggle is something that stays on or off for a mean number of seconds.
type toggle struct{ on bool }

func (t *toggle) level(rng *rand.Rand, mean, off, on float64) float64 {
	if rng.Float64() < 1/mean {
		t.on = !t.on
	}
	if t.on {
		return on
	}
	return off
}

const idleBoard = 33

// Indoors is beside a processor whose load adds 12 K, mostly within a minute.
func Indoors(rng *rand.Rand) func(float64) float64 {
	var load toggle
	heat := 0.0
	return func(float64) float64 {
		heat = approach(heat, load.level(rng, 10*Minute, 0, 12), 1, 40)
		return idleBoard + heat
	}
}

// Cabinet is outdoors from 06:00, with sun, clouds and a fan on a thermostat.
func Cabinet(rng *rand.Rand) func(float64) float64 {
	board := Indoors(rng)
	var clouds toggle
	box := 4.0
	var fan, draught float64
	return func(at float64) float64 {
		angle := 2 * math.Pi * (at + 6*Hour) / Day
		sun := max(-math.Cos(angle), 0) * clouds.level(rng, 15*Minute, 20, 5)
		air := 10 - 9*math.Cos(angle-2*math.Pi*3*Hour/Day)
		box = approach(box, air+sun-8*fan, 1, 10*Minute)
		if box > 30 {
			fan = 1
		} else if box <= 26 {
			fan = 0
		}
		draught = approach(draught, 6*fan, 1, 45)
		return box + 10 + (board(at)-idleBoard)/2 - draught
	}
}

// ColdStarts is a gateway that warms by 18 K from the start of each hour.
func ColdStarts(rng *rand.Rand) func(float64) float64 {
	air := 20 * rng.Float64()
	return func(at float64) float64 { return approach(air, air+18, math.Mod(at, Hour), 150) }
}
