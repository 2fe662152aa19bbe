package clock_test

import (
	"cmp"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/source"
)

// feed posts what a source delivers for the present second.
type feed func(*world)

func (w *world) wait(mean time.Duration) time.Duration {
	return time.Duration(w.rng.ExpFloat64() * float64(mean))
}

func (w *world) between(lo, hi time.Duration) time.Duration {
	return lo + time.Duration(w.rng.Int64N(int64(hi-lo)))
}

func (w *world) chance(p float64) bool { return w.rng.Float64() < p }

// usb draws a delay with a floor, a short wait and now and then a long one.
func (w *world) usb() time.Duration {
	d := w.between(400*us, 525*us) + w.wait(300*us)
	if w.chance(0.02) {
		d += w.wait(10 * ms)
	}
	return d
}

// cell is a modem that reports a decoded SIB9 each second. The zero value is honest.
type cell struct {
	source, name string
	wrong        time.Duration // added to the time; whole ticks of 10 ms
	late         time.Duration // added to the delay
	extraLeap    int           // added to leapSeconds
	noLeapField  bool
	frozen       convert.UTC
}

func (c cell) feed(w *world) {
	info := source.SIB9{Ticks: convert.Ticks(cmp.Or(c.frozen, w.utc().Add(c.wrong)))}
	if !c.noLeapField {
		info.LeapSeconds = convert.Some(w.leaps.GPSMinusUTC(w.utc()) + c.extraLeap)
	}
	w.post(source.Record{At: w.after(w.usb() + c.late), Source: cmp.Or(c.source, "modem"), Cell: cmp.Or(c.name, "home"), Payload: info})
}

var honest feed = cell{}.feed

func every(d time.Duration, f feed) feed {
	return func(w *world) {
		if w.elapsed%d == 0 {
			f(w)
		}
	}
}

// rapid is an honest cell that sends SIB9 once in each period, a multiple of 10 ms.
func rapid(period time.Duration) feed {
	return func(w *world) {
		for d := (period - w.elapsed%period) % period; d < second; d += period {
			cell{wrong: d, late: d}.feed(w)
		}
	}
}

func sometimes(p float64, f, otherwise feed) feed {
	return func(w *world) {
		if w.chance(p) {
			f(w)
		} else {
			otherwise(w)
		}
	}
}

func silence(*world) {}

// dragging is a cell whose frames gain ppm on the truth, from now on.
func (w *world) dragging(ppm float64) feed {
	began := w.elapsed
	return func(w *world) { w.gaining(time.Duration(float64(w.elapsed-began) * ppm / 1e6)) }
}

// ramping is a cell whose frames gain speed by slope ppm a second, from now on.
func (w *world) ramping(slope float64) feed {
	began := w.elapsed
	return func(w *world) {
		s := (w.elapsed - began).Seconds()
		w.gaining(time.Duration(slope / 2 * s * s * float64(us)))
	}
}

// gaining posts a message from a cell whose frames are this far ahead.
func (w *world) gaining(gain time.Duration) {
	ticks := gain.Truncate(convert.Tick) + convert.Tick
	cell{wrong: ticks, late: ticks - gain}.feed(w)
}

func (w *world) edge(at time.Duration) {
	w.post(source.Record{At: w.after(at), Source: "pps", Payload: source.Pulse{}})
}

func pulses(w *world) {
	d := 2*us + w.wait(1500*time.Nanosecond)
	if w.chance(0.02) {
		d += w.wait(50 * us)
	}
	w.edge(d)
}

// pulseReports names the next of a train of 10 ms pulses that have no wire.
func pulseReports(w *world) { w.reportPulse(interpret.PulseReport, convert.Tick, 0) }

// reportPulse names the pulse a period into the second, and leaves the modem at sent.
func (w *world) reportPulse(method string, period, sent time.Duration) {
	named := w.utc().Add(period)
	w.queue = append(w.queue, source.Sample{
		At: w.after(sent + w.usb()), Source: "modem", Cell: "home", Kind: source.KindSIB9, Method: method,
		Named: named, UTC: named.Add(-period / 2), Early: period / 2, Late: period/2 + 21*ms,
	})
}

// wholeSeconds polls a modem's own clock, which is off by wrong, at a random instant.
func wholeSeconds(wrong time.Duration) feed {
	return func(w *world) {
		at := w.between(0, second)
		line := w.leaps.UTC(w.tai.Add(at + wrong)).Time().Format(`+CCLK: "06/01/02,15:04:05+00"`)
		w.post(source.Record{
			At: w.after(at + w.usb()), Source: "at",
			Payload: source.AT{Line: line, Sent: convert.Some(w.after(at - w.usb()))},
		})
	}
}

// server answers every 16 s, over a path of at least 10 ms each way.
func server(wrong time.Duration) feed { return witness("ntp", wrong, false) }

func witness(name string, wrong time.Duration, authenticated bool) feed {
	return every(16*second, func(w *world) {
		out, back := 10*ms+w.wait(3*ms), 10*ms+w.wait(3*ms)
		w.post(source.Record{At: w.after(200*ms + back), Source: name, Payload: source.NTP{
			UTC: w.utc().Add(200*ms + wrong), RoundTrip: out + back, RootDelay: 4 * ms, RootDispersion: ms, Stratum: 2, ID: 0xc0000201, Authenticated: authenticated,
		}})
	})
}
