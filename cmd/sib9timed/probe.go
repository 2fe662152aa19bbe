package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/sib9timed/sib9timed/internal/daemon"
	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/recorder"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/lab/probe"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/source"
	"github.com/sib9timed/sib9timed/source/at"
	"github.com/sib9timed/sib9timed/source/qmi"
)

var probeCommand = command{
	name: "probe", operands: "[DEVICE]", summary: "Find modems and show what time each can give",
	details: `DEVICE is a path, or KIND:WHERE as for run --source. Without it, every modem in sysfs is tried,
except ports that another program holds. Stop the daemon first. No stored setting is changed.`,
	setup: func(flags *pflag.FlagSet) action {
		listen := flags.Duration("for", 10*time.Second, "how long to listen on each way")
		path := flags.String("record", "", "add a recording for a bug report to `FILE`; it names cells, but no subscriber")
		return func(ctx context.Context, args []string) (err error) {
			ctx, stop := untilSignal(ctx)
			defer stop()
			ways, err := waysTo(args)
			if err != nil {
				return err
			}
			var record func(source.Record)
			if *path != "" {
				var failed error
				r, err := recorder.Open(*path, 64e6, func(e error) { failed = e })
				if err != nil {
					return err
				}
				record = r.Put
				defer func() {
					<-r.Close()
					if failed != nil {
						complain("recording: %v", failed)
					}
				}()
			}
			return tryWays(ctx, ways, len(args) == 0, *listen, record)
		}
	},
}

func waysTo(args []string) ([]discover.Way, error) {
	found := discover.Host("").Ways()
	if len(args) == 0 && len(found) == 0 {
		return nil, errors.New("no modem found: sysfs shows no QMI or AT port. Name the device if it is on a plain serial line")
	} else if len(args) == 0 {
		return found, nil
	}
	if s, err := config.ParseSource(args[0]); err == nil {
		if !slices.Contains([]string{"qmi", "qmi-proxy", "qrtr", "at"}, s.Kind) {
			return nil, misuse("probe takes a qmi, qmi-proxy, qrtr or at source")
		}
		return []discover.Way{{Kind: s.Kind, Where: s.Where}}, nil
	}
	device, err := filepath.EvalSymlinks(args[0])
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(found, func(w discover.Way) bool { return w.Where == device }); i >= 0 {
		return []discover.Way{{Kind: found[i].Kind, Where: args[0]}}, nil
	}
	if name := filepath.Base(device); strings.HasPrefix(name, "tty") {
		return []discover.Way{{Kind: "at", Where: args[0]}}, nil
	}
	return []discover.Way{{Kind: "qmi", Where: args[0]}, {Kind: "at", Where: args[0]}}, nil
}

func tryWays(ctx context.Context, ways []discover.Way, discovered bool, listen time.Duration, record func(source.Record)) error {
	var best *probe.Result
	for i, w := range ways {
		if ctx.Err() != nil || best != nil && ways[i-1].Where == w.Where {
			break
		}
		q, a := qmi.Options{}, at.Options{SpareFlash: true}
		if device, _ := filepath.EvalSymlinks(w.Where); discovered || !strings.HasPrefix(device, "/dev/pts/") {
			q.Busy = func() error { return discover.Host("").Busy(w) }
			a.Busy = q.Busy
		}
		fmt.Println(human.Escape(w.String()))
		r := probe.Run(ctx, w.String(), daemon.Modem(w, q, a), listen, record)
		r.Facts().Print(os.Stdout, "  ")
		fmt.Println()
		if r.Bound > 0 && (best == nil || r.Bound < best.Bound) {
			best = r
		}
	}
	if best == nil {
		return errors.New("no way gave the time")
	}
	_, err := fmt.Printf("For %s:\n\n[[source]]\nfrom = %q\n", config.DefaultPath, best.Source)
	return err
}
