// Package demo shows a daemon at work on the emulator.
package demo

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/sib9timed/sib9timed/internal/daemon"
	"github.com/sib9timed/sib9timed/internal/daemon/alerts"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/lab/probe"
	"github.com/sib9timed/sib9timed/internal/pause"
	"github.com/sib9timed/sib9timed/internal/text/human"
)

// Run prints a row each second, and then the status. It never changes the clock.
func Run(interrupted context.Context, w io.Writer, modem *emulator.Modem, length time.Duration, version string) error {
	return show(interrupted, w, modem, length, version, []stage{{sources: []string{"sim"}}})
}

// show gives each stage an equal share of the time.
func show(interrupted context.Context, w io.Writer, modem *emulator.Modem, length time.Duration, version string, stages []stage) error {
	cfg, err := stages[0].config()
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(interrupted))
	defer stop()
	d, err := daemon.Start(ctx, daemon.Options{Config: cfg, Log: hclog.NewNullLogger(), Version: version, Modem: modem})
	if err != nil {
		return err
	}
	defer d.Wait()
	defer stop()
	go func() { _ = d.Follow(ctx, func(a any) error { return a.(alerts.Alert).Print(w) }) }()

	fmt.Fprintf(w, "The modem is emulated. Its network is %s this host, whose clock is left alone.\n\n",
		human.Either(time.Until(modem.UTC().Time()), "ahead of", "behind"))
	fmt.Fprintf(w, row, "State", "UTC", "Local time", "Error bound", "True error", "An NTP client sees")
	for i, s := range stages {
		if i > 0 && interrupted.Err() != nil {
			break
		} else if i > 0 {
			d.Reload(s.config)
		}
		if s.title != "" {
			fmt.Fprintf(w, "\n%s\n", s.title)
		}
		for end := time.Now().Add(length / time.Duration(len(stages))); time.Now().Before(end) && interrupted.Err() == nil; {
			pause.For(interrupted, min(time.Second, time.Until(end)))
			now, err := d.Status(ctx)
			if err != nil {
				return err
			}
			printRow(w, now, modem)
		}
	}
	now, err := d.Status(ctx)
	if err == nil {
		fmt.Fprint(w, "\nAs 'sib9timed status' would show it:\n\n")
		now.Print(w)
	}
	return err
}

const row = "%-8s  %-23s  %-15s  %11s  %10s  %s\n"

func printRow(w io.Writer, now *status.Status, modem *emulator.Modem) {
	var utc, local, bound, wrong string
	client := "unsynchronised"
	if now.UTC != nil {
		truth := modem.Leaps.UTC(modem.TAIAt(now.At))
		utc = human.Time(now.UTC.Time())
		bound = "± " + human.Duration(*now.Bound)
		wrong = human.Duration(now.UTC.Sub(truth))
	}
	if t, err := time.Parse(time.RFC3339Nano, now.Local); err == nil {
		local = t.Format("15:04:05 -07:00")
	}
	if r, err := probe.Query(now.NTP.Listen[0], time.Second); err == nil {
		client = fmt.Sprintf("stratum %d, offset %+.3f s", r.Stratum, r.ClockOffset.Seconds())
	}
	fmt.Fprintf(w, row, now.State, utc, local, bound, wrong, client)
}
