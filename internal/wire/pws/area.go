package pws

import (
	"fmt"
	"math"
	"slices"
)

// Point is latitude and longitude in degrees.
type Point [2]float64

// Area is a polygon or a circle (ATIS-0700041).
type Area struct {
	Shape  string   `json:"shape"`
	Points []Point  `json:"points,omitempty"`
	Center *Point   `json:"center,omitempty"`
	Radius *float64 `json:"radius_m,omitempty"`
}

func (a Area) String() string {
	if a.Center != nil {
		return fmt.Sprintf("circle of %.0f m around %.5f", *a.Radius, *a.Center)
	}
	return fmt.Sprintf("polygon %.5f", a.Points)
}

const pointBits = 44

func bitsAt(b []byte, at, n int) (v int) {
	for i := at; i < at+n; i++ {
		v = v<<1 | int(b[i/8]>>(7-i%8)&1)
	}
	return v
}

func pointAt(b []byte, at int) Point {
	return Point{float64(bitsAt(b, at, 22))*180/(1<<22) - 90, float64(bitsAt(b, at+22, 22))*360/(1<<22) - 180}
}

// setAreas keeps every element that it can read, even when it fails.
func (w *Warning) setAreas(b []byte) (err error) {
	for at := 0; slices.ContainsFunc(b[at:], func(o byte) bool { return o != 0 }); { // zeros are padding
		if len(b)-at < 2 {
			return fmt.Errorf("octet %d: half a header", at+1)
		}
		tag, size := bitsAt(b[at:], 0, 4), bitsAt(b[at:], 4, 10)
		if size < 2 || size > len(b)-at {
			return fmt.Errorf("octet %d: an element of %d octets, with %d left", at+1, size, len(b)-at)
		}
		switch body := b[at+2 : at+size]; {
		case tag == 1 && len(body) >= 1:
			w.MaxWait = new(int(body[0]))
		case tag == 2 && 8*len(body) >= 3*pointBits:
			a := Area{Shape: "polygon"}
			for i := range 8 * len(body) / pointBits {
				a.Points = append(a.Points, pointAt(body, i*pointBits))
			}
			w.Areas = append(w.Areas, a)
		case tag == 3 && len(body) >= 8:
			radius := float64(bitsAt(body, pointBits, 20)) * 1000 / 64
			w.Areas = append(w.Areas, Area{Shape: "circle", Center: new(pointAt(body, 0)), Radius: &radius})
		default:
			err = fmt.Errorf("octet %d: cannot read an element with tag %d and %d octets", at+1, tag, size)
		}
		at += size
	}
	return err
}

// Position is where the gateway stands.
type Position struct {
	Point
	Uncertainty float64 // metres
}

const (
	earthRadius = 6371e3
	degree      = math.Pi / 180
	// gridError covers the rounding of broadcast coordinates and radii, in metres.
	gridError = 30
	// shapeError covers taking the Earth for a sphere, as a share of a distance.
	shapeError = 0.01
)

// outside reports whether p is certainly in none of the warning's areas.
func (p Position) outside(w Warning) bool {
	return len(w.Areas) > 0 && w.AreaError == "" && !slices.ContainsFunc(w.Areas, p.mayBeIn)
}

func (p Position) mayBeIn(a Area) bool {
	margin := p.Uncertainty + gridError
	if a.Center != nil {
		return distance(p.Point, *a.Center)*(1-shapeError) <= *a.Radius+margin
	}
	// Work on a flat map in metres, centred on p. Longitudes are taken relative to
	// the first corner, which keeps a polygon across the antimeridian in one piece.
	origin := a.Points[0][1]
	flat := func(q Point) (x, y float64) {
		east := math.Remainder(q[1]-origin, 360) - math.Remainder(p.Point[1]-origin, 360)
		return east * degree * earthRadius * math.Cos(p.Point[0]*degree), (q[0] - p.Point[0]) * degree * earthRadius
	}
	inside := false
	for i, q := range a.Points {
		next := a.Points[(i+1)%len(a.Points)]
		x0, y0 := flat(q)
		x1, y1 := flat(next)
		dx, dy := x1-x0, y1-y0
		if (y0 > 0) != (y1 > 0) && x0-y0*dx/dy > 0 {
			inside = !inside
		}
		along := min(max(-(x0*dx+y0*dy)/max(dx*dx+dy*dy, 1), 0), 1)
		// The sender may mean a great circle, which bows away from our straight edge.
		bow := (dx*dx + dy*dy) / (4 * earthRadius) * math.Tan(min(max(math.Abs(q[0]), math.Abs(next[0])), 89)*degree)
		if math.Hypot(x0+along*dx, y0+along*dy)*(1-shapeError) <= margin+bow {
			return true
		}
	}
	return inside
}

func distance(p, q Point) float64 {
	north := math.Sin((q[0] - p[0]) * degree / 2)
	east := math.Sin((q[1] - p[1]) * degree / 2)
	h := north*north + math.Cos(p[0]*degree)*math.Cos(q[0]*degree)*east*east
	return 2 * earthRadius * math.Asin(math.Sqrt(min(h, 1)))
}

// GeoJSON returns the areas as an RFC 7946 FeatureCollection, or nil. A circle
// is a Point with the property radius_m.
func (w Warning) GeoJSON() map[string]any {
	type object = map[string]any
	var features []object
	for _, a := range w.Areas {
		f := object{"type": "Feature", "properties": object{}}
		if a.Center != nil {
			f["geometry"] = object{"type": "Point", "coordinates": [2]float64{a.Center[1], a.Center[0]}}
			f["properties"] = object{"radius_m": *a.Radius}
		} else if rings := a.rings(); len(rings) == 1 {
			f["geometry"] = object{"type": "Polygon", "coordinates": rings}
		} else {
			f["geometry"] = object{"type": "MultiPolygon", "coordinates": [][]ring{rings[:1], rings[1:]}}
		}
		features = append(features, f)
	}
	if features == nil {
		return nil
	}
	return object{"type": "FeatureCollection", "features": features}
}

// ring is a closed run of longitude and latitude.
type ring [][2]float64

// rings returns the polygon counterclockwise, in two parts if it crosses the
// antimeridian.
func (a Area) rings() []ring {
	var r ring
	origin, beyond := a.Points[0][1], 0.0
	for _, p := range a.Points {
		lon := origin + math.Remainder(p[1]-origin, 360)
		if math.Abs(lon) > 180 {
			beyond = math.Copysign(1, lon)
		}
		r = append(r, [2]float64{lon, p[0]})
	}
	if r[0] != r[len(r)-1] {
		r = append(r, r[0])
	}
	area := 0.0
	for i := 1; i < len(r); i++ {
		area += r[i-1][0]*r[i][1] - r[i][0]*r[i-1][1]
	}
	if area < 0 {
		slices.Reverse(r)
	}
	if beyond == 0 {
		return []ring{r}
	}
	return []ring{r.cut(180*beyond, -beyond, 0), r.cut(180*beyond, beyond, -360*beyond)}
}

// cut keeps the part of r on one side of a meridian, and shifts it east.
func (r ring) cut(meridian, side, shift float64) (part ring) {
	for i := 1; i < len(r); i++ {
		p, q := r[i-1], r[i]
		if (p[0]-meridian)*side >= 0 {
			part = append(part, [2]float64{p[0] + shift, p[1]})
		}
		if (p[0]-meridian)*(q[0]-meridian) < 0 {
			part = append(part, [2]float64{meridian + shift, p[1] + (q[1]-p[1])*(meridian-p[0])/(q[0]-p[0])})
		}
	}
	return append(part, part[0])
}
