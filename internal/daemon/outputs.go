package daemon

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/daemon/refclock"
	"github.com/sib9timed/sib9timed/internal/text/human"
)

// zoneRetry is how soon a zone file is tried again.
const zoneRetry = 10 * time.Second

// zoneSource returns the source that named a zone last, preferring the one in use.
func (d *Daemon) zoneSource() (best *pipeline.Source) {
	for _, s := range d.pipe.Sources() {
		if !s.Broadcast.OffsetMinutes.Present {
			continue
		} else if s.Name == d.snapshot.Source {
			return s
		} else if best == nil || s.ZoneAt > best.ZoneAt {
			best = s
		}
	}
	return best
}

func (d *Daemon) followZone() {
	cfg, s := d.Config.Zone, d.zoneSource()
	if s == nil || cfg.TZif == "" && cfg.POSIX == "" || d.snapshot.State != clock.Synced {
		return
	}
	// A zone that was named once, as by NITZ, stands for as long as its source is heard.
	z, stable := d.zones.Stable(s.Broadcast, max(s.ZoneAt, s.LastUsed.Value), cfg.StableFor)
	again := d.zoneFailed.Load() && d.now().Sub(d.zoneAt) >= zoneRetry
	if !stable || d.written != nil && *d.written == z && !again {
		return
	}
	queued := d.later("zone file", func() (err error) {
		for path, content := range map[string][]byte{cfg.TZif: z.TZif(), cfg.POSIX: z.POSIX()} {
			if old, _ := d.Disk.Read(path); path != "" && !bytes.Equal(old, content) {
				err = errors.Join(err, d.Disk.Replace(path, content))
			}
		}
		d.zoneFailed.Store(err != nil)
		return err
	})
	d.zoneAt = d.now()
	if queued && (d.written == nil || *d.written != z) {
		d.written = &z
		d.Log.Info("following the network's zone", "offset", z.String(), "dst", z.DST)
	}
}

func (d *Daemon) adviseRefclock() {
	for _, line := range d.Config.ChronyLines() {
		d.Log.Info("chrony.conf needs this line, or chrony will understate its error: " + human.Escape(line))
	}
}

// feedOthers passes on each new estimate. In holdover the other daemon's own is as good.
func (d *Daemon) feedOthers() {
	cfg := d.Config.Refclock
	if !d.Config.Feeds() || d.snapshot.State != clock.Synced || d.snapshot.Updated == d.fedUpTo {
		return
	}
	raw, system := d.system()
	utc, bound, ok := d.snapshot.At(raw)
	d.fedUpTo = d.snapshot.Updated
	if !ok {
		return
	}
	if bound > cfg.MaxBound {
		d.problems.report("refclock", fmt.Errorf("samples are withheld while the error bound is over refclock.max_bound, %v", cfg.MaxBound))
		return
	}
	d.problems.report("refclock", nil)
	sample := refclock.Sample{System: system, UTC: utc, Bound: bound, Leap: d.snapshot.Leap(utc)}
	bits := refclock.TimeBits(cfg.TimeBits)
	if cfg.Sock != "" {
		d.problems.report("SOCK feed", refclock.Send(cfg.Sock, bits, sample))
	}
	if cfg.SHMUnit >= 0 && d.segment == nil {
		var err error
		d.segment, err = refclock.Attach(cfg.SHMUnit, bits)
		d.problems.report("SHM feed", err)
	}
	if d.segment != nil {
		d.segment.Write(sample)
	}
}

func (d *Daemon) detach() {
	if d.segment != nil {
		d.segment.Close()
		d.segment = nil
	}
}
