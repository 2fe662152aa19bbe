package daemon

import (
	"math"
	"time"

	"github.com/sib9timed/sib9timed/internal/daemon/grandmaster"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/wire/ptp"
)

func (d *Daemon) startPTP() {
	cfg := d.Config.PTP
	if cfg.Socket == "" {
		return
	}
	d.ptp = &grandmaster.Keeper{
		Address: ptp.Address{Domain: uint8(cfg.Domain), TransportSpecific: uint8(cfg.TransportSpecific)},
		Socket:  cfg.Socket, Now: d.ptpTime, Report: func(err error) { d.problems.report("PTP", err) },
	}
	if d.control != nil {
		d.ptp.Own = d.Config.Daemon.Control + ".ptp"
	}
	d.running.Go(func() { d.ptp.Run(d.ctx) })
}

func (d *Daemon) ptpTime() grandmaster.Time {
	// What is set now must hold for the next check, and for the announcement after that.
	const ahead = 4 * grandmaster.Every
	p := d.public.Load()
	raw, system := d.system()
	utc, _, _ := p.At(raw)
	_, bound, ok := p.At(raw.Add(ahead))
	if !ok {
		return grandmaster.Time{}
	}
	if d.kernel == nil { // nothing that we know of takes the crystal's error out
		frequency, _ := p.Frequency()
		bound += time.Duration(math.Abs(float64(frequency)) / 1e6 * float64(ahead))
	}
	return grandmaster.Time{
		State: p.State, Unconfirmed: p.Unconfirmed, Kind: p.Kind, UTC: utc, Leap: p.Leap(utc),
		TAIMinusUTC: p.leaps.TAIMinusUTC(utc), Error: bound + utc.Sub(system).Abs(),
	}
}

func (d *Daemon) ptpStatus() *status.PTP {
	if d.ptp == nil {
		return nil
	}
	announced := d.ptp.Announced() // once, since ptp4l may go at any moment
	if announced == nil {
		return nil
	}
	return status.NewPTP(*announced)
}
