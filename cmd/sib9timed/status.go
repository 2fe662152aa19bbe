package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/pflag"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/control"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/lab/report"
	"github.com/sib9timed/sib9timed/internal/pause"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/text/safejson"
)

// controlFlag returns what finds the daemon's socket: the flag, or else the configuration.
func controlFlag(flags *pflag.FlagSet) func() string {
	path := flags.String("control", config.DefaultControl, "the daemon's Unix socket `PATH`")
	return func() string {
		if flags.Changed("control") {
			return *path
		} else if cfg, err := config.Load(""); err == nil {
			return cfg.Daemon.Control
		}
		return *path
	}
}

var statusCommand = command{
	name: "status", summary: "Show what the running daemon knows",
	setup: func(flags *pflag.FlagSet) action {
		asJSON := flags.Bool("json", false, "print one JSON object")
		metrics := flags.Bool("prometheus", false, "print metrics in Prometheus's text format")
		watch := flags.Bool("watch", false, "print it again every second")
		socket := controlFlag(flags)
		return func(ctx context.Context, _ []string) error {
			if *asJSON && *metrics {
				return misuse("choose one of --json and --prometheus")
			}
			ctx, stop := untilSignal(ctx)
			defer stop()
			for {
				s, err := control.Ask[status.Status](ctx, socket(), "status")
				var out bytes.Buffer
				if *watch && !*asJSON && report.IsTerminal(os.Stdout) {
					out.WriteString("\x1b[H\x1b[2J")
				}
				switch {
				case err != nil && !*watch:
					return err
				case err != nil:
					complain("%v", err) // it may be restarting
				case *asJSON:
					err = safejson.WriteLine(&out, s)
				case *metrics:
					s.Metrics(&out)
				default:
					s.Print(&out)
				}
				if _, failed := out.WriteTo(os.Stdout); failed != nil {
					return failed
				} else if !*watch {
					return err
				} else if !pause.For(ctx, time.Second) {
					return nil
				}
			}
		}
	},
}

var waitCommand = command{
	name: "wait", summary: "Wait until the time is known, and a steered system clock is set",
	setup: func(flags *pflag.FlagSet) action {
		timeout := flags.Duration("timeout", 0, "give up after this long, with status 1 (default never)")
		limit := flags.Duration("max-offset", 100*time.Millisecond, "how far a steered system clock may still be off")
		socket := controlFlag(flags)
		return func(ctx context.Context, _ []string) error {
			for began := time.Now(); ; time.Sleep(200 * time.Millisecond) {
				s, err := control.Ask[status.Status](ctx, socket(), "status")
				switch {
				case err != nil:
				case s.State == clock.Unsynced:
					err = errors.New(s.Line())
				case s.Mode == config.Steer && s.Offset.Abs() > *limit:
					err = fmt.Errorf("the system clock is %s", human.Either(*s.Offset, "slow", "fast"))
				default:
					return nil
				}
				if *timeout > 0 && time.Since(began) >= *timeout {
					return fmt.Errorf("gave up after %v: %w", *timeout, err)
				}
			}
		}
	},
}

var resyncCommand = command{
	name: "resync", summary: "Make the daemon forget the time and take it afresh",
	details: "Use it when the daemon holds a wrong time and refuses the right one. The clock may then step.",
	setup: func(flags *pflag.FlagSet) action {
		socket := controlFlag(flags)
		return func(ctx context.Context, _ []string) error {
			_, err := control.Ask[bool](ctx, socket(), "resync")
			if err == nil {
				fmt.Println("The daemon has forgotten the time, and will take the next that it can confirm.")
			}
			return err
		}
	},
}

var clientsCommand = command{
	name: "clients", summary: "List who asks the NTP server",
	setup: func(flags *pflag.FlagSet) action {
		asJSON := flags.Bool("json", false, "print a JSON array")
		socket := controlFlag(flags)
		return func(ctx context.Context, _ []string) error {
			clients, err := control.Ask[[]status.Client](ctx, socket(), "clients")
			if err != nil {
				return err
			} else if *asJSON {
				return safejson.WriteLine(os.Stdout, clients)
			}
			status.PrintClients(os.Stdout, clients)
			return nil
		}
	},
}
