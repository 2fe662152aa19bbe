package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/recorder"
	"github.com/sib9timed/sib9timed/internal/daemon/sources"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/internal/lab/probe"
	"github.com/sib9timed/sib9timed/source"
	"github.com/sib9timed/sib9timed/source/at"
	"github.com/sib9timed/sib9timed/source/gpsd"
	"github.com/sib9timed/sib9timed/source/ntp"
)

var probeCommand = command{
	name: "probe", operands: "[DEVICE]", summary: "Find modems and show what time each can give",
	details: `DEVICE is a path, or KIND:WHERE as for run --source, which may be gsmtap:HOST:PORT. Without it, every
modem in sysfs is tried, except ports that belong to another program.
Stop the daemon first. No stored setting is changed.`,
	setup: func(flags *pflag.FlagSet) action {
		listen := flags.Duration("for", 10*time.Second, "how long to listen on each endpoint")
		path := flags.String("record", "", "add a recording for a bug report to `FILE`; it names cells, but no subscriber")
		against := flags.String("against", "", "measure delays, and whether the frames count GPS time, against the NTP server `HOST` or gpsd[:HOST:PORT]")
		page := flags.String("report", "", "write a page to `FILE` that can be sent to the project; it names no cell, place or subscriber")
		return func(ctx context.Context, args []string) (err error) {
			ctx, stop := untilSignal(ctx)
			defer stop()
			endpoints, err := endpointsOf(args)
			if err != nil {
				return err
			}
			comparison := new(probe.Comparison)
			record, server := comparison.Put, ""
			if kind, where, _ := strings.Cut(*against, ":"); kind == "gpsd" {
				comparison.GNSS, server = true, "gpsd:"+cmp.Or(where, "127.0.0.1:2947")
				go source.Keep(ctx, gpsd.Client(where), comparison)
			} else if *against != "" {
				server = "ntp:" + *against
				go source.Keep(ctx, ntp.Server(*against), comparison)
			}
			if *path != "" {
				var failed error
				r, err := recorder.Open(*path, 64e6, func(e error) { failed = e })
				if err != nil {
					return err
				}
				record = func(got source.Record) {
					r.Put(got)
					comparison.Put(got)
				}
				defer func() {
					<-r.Close()
					if failed != nil {
						complain("recording: %v", failed)
					}
				}()
			}
			survey := probe.Survey{Out: os.Stdout, Listen: *listen, Record: record, Config: config.DefaultPath, Server: server, ServerErr: comparison.Err}
			err = survey.Run(ctx, trials(endpoints, len(args) == 0))
			if *against != "" && err == nil {
				err = comparison.Print(os.Stdout)
			}
			if *page != "" {
				err = errors.Join(err, os.WriteFile(*page, []byte(comparison.Report(versionText(), port.USBProduct)), 0o644))
			}
			return err
		}
	},
}

func endpointsOf(args []string) ([]sources.Endpoint, error) {
	if len(args) == 0 {
		survey := discover.Host("").Survey()
		status.NewPorts(survey).Print(os.Stdout)
		found := sources.Find(survey)
		cfg, err := config.Load("")
		if err != nil || cfg.ForbidsDiagnostic() {
			found = slices.DeleteFunc(found, sources.Endpoint.Supplementary)
		}
		if err == nil {
			found = slices.DeleteFunc(found, func(e sources.Endpoint) bool { return e.Excluded(cfg.Excluded()) })
		}
		if len(found) > 0 {
			fmt.Println()
			return found, nil
		}
		return nil, fmt.Errorf("%w. Name the device if it is on a plain serial line", sources.Nowhere(survey))
	}
	e, notSource := sources.Parse(args[0])
	if notSource != nil {
		return sources.ToDevice("", args[0])
	}
	if e.Role() != sources.Modem && e.Kind != "gsmtap" { // a relay gives a cell's messages too
		return nil, misuse("probe takes a source of one of these kinds: %s, gsmtap", sources.Names(sources.Modem))
	}
	return []sources.Endpoint{e}, nil
}

func trials(endpoints []sources.Endpoint, discovered bool) (list []probe.Trial) {
	for _, e := range endpoints {
		o := sources.Options{AT: at.Options{SpareFlash: true}, Found: discovered}
		list = append(list, probe.Trial{Name: e.String(), Place: e.Where, Feed: e.Open(o)})
	}
	return list
}
