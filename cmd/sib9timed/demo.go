package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/pflag"

	"github.com/sib9timed/sib9timed/internal/daemon"
	"github.com/sib9timed/sib9timed/internal/daemon/alerts"
	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/text/human"
)

var demoCommand = command{
	name: "demo", summary: "Run the whole pipeline on the modem emulator",
	details: "It needs no root and no hardware, and never changes the clock.",
	setup: func(flags *pflag.FlagSet) action {
		length := flags.Duration("for", 10*time.Second, "how long to run")
		s := sceneFlags(flags, 90*time.Second)
		return func(ctx context.Context, _ []string) error {
			if *length <= 0 {
				return misuse("--for must be positive")
			}
			ctx, stop := untilSignal(ctx)
			defer stop()
			return demo(ctx, s, *length)
		}
	},
}

func demo(interrupted context.Context, s *scene, length time.Duration) error {
	modem, err := s.modem()
	if err != nil {
		return err
	}
	cfg := config.Default()
	cfg.NTP.Listen = []string{"127.0.0.1:0"}
	cfg.Daemon.Control = ""
	cfg.Warnings.Receive = true
	if err := errors.Join(cfg.UseSources([]string{"sim"}), cfg.Resolve()); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(interrupted))
	defer stop()
	d, err := daemon.Start(ctx, daemon.Options{Config: cfg, Log: hclog.NewNullLogger(), Version: versionText(), Modem: modem})
	if err != nil {
		return err
	}
	defer d.Wait()
	defer stop()
	go s.play(ctx, modem)
	go func() { _ = d.Follow(ctx, func(a any) error { return printWarning(a.(alerts.Alert)) }) }()

	fmt.Printf("An emulated modem speaks QMI. Its network is %s this host, whose clock is left alone.\n\n",
		human.Either(time.Until(modem.UTC().Time()), "ahead of", "behind"))
	const row = "%-8s  %-23s  %-15s  %11s  %10s  %s\n"
	fmt.Printf(row, "State", "UTC", "Local time", "Error bound", "True error", "An NTP client sees")
	var now *status.Status
	for end := time.Now().Add(length); now == nil || time.Now().Before(end) && interrupted.Err() == nil; {
		sleep(interrupted, min(time.Second, time.Until(end)))
		if now, err = d.Status(ctx); err != nil {
			return err
		}
		utc := ""
		local := ""
		bound := ""
		wrong := ""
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
		if r, err := query(now.NTP.Listen[0], time.Second); err == nil {
			client = fmt.Sprintf("stratum %d, offset %+.3f s", r.Stratum, r.ClockOffset.Seconds())
		}
		fmt.Printf(row, now.State, utc, local, bound, wrong, client)
	}
	if now, err = d.Status(ctx); err == nil {
		fmt.Print("\nAs 'sib9timed status' would show it:\n\n")
		now.Print(os.Stdout)
	}
	return err
}
