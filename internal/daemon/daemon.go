// Package daemon joins feeds, the pipeline, the kernel, the outputs and the servers. One
// goroutine, the loop, owns the pipeline and publishes a View. It waits for no disk, socket or program.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/daemon/alerts"
	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/output"
	"github.com/sib9timed/sib9timed/internal/daemon/part"
	"github.com/sib9timed/sib9timed/internal/daemon/serve"
	"github.com/sib9timed/sib9timed/internal/daemon/sources"
	"github.com/sib9timed/sib9timed/internal/daemon/state"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/source"
)

// Options set up a Daemon.
type Options struct {
	Config  *config.Config // resolved
	Log     hclog.Logger
	Version string
	// Hotplug, if set, is OpenWrt's hotplug-call, which is told of each step and sync.
	Hotplug string
	// Procd says to feed the watchdog of OpenWrt's procd.
	Procd bool
	// Modem backs a sim source. If nil, a default one is made.
	Modem *emulator.Modem

	// These stand for the host, and are the real ones if nil.
	Host   discover.Host
	Clocks part.Clocks
	Disk   state.Disk
	Open   func(sources.Endpoint, sources.Options) source.Feed
}

// lastWrites is how long a stop waits for the disk.
const lastWrites = 5 * time.Second

var errStopping = errors.New("the daemon is stopping")

// Daemon is a running service.
type Daemon struct {
	// These are safe for concurrent use.
	env     *part.Env
	calls   chan func()
	alerts  *alerts.Dispatcher
	version string
	began   source.Raw

	// The rest belongs to the loop. The servers, the store and the recording are among the outputs.
	driver    pipeline.Driver
	feeds     *feeds
	journal   logbook
	stalls    stalls
	outputs   []output.Output
	servers   *serve.Servers
	store     *output.Store
	recording *output.Recording
}

// Start opens all that the configuration names. The daemon then runs until ctx
// ends, and Wait must be called.
func Start(ctx context.Context, o Options) (d *Daemon, err error) {
	o.fillDefaults()
	cfg := o.Config
	if err := cfg.CheckRecordings(); err != nil {
		return nil, err
	}
	files := ReadFiles(cfg)
	env := &part.Env{Context: ctx, Log: o.Log, Clocks: o.Clocks}
	env.Flash = part.NewFlash(env, o.Disk)
	d = &Daemon{env: env, calls: make(chan func()), version: o.Version, began: o.Clocks.Raw(), journal: logbook{env: env}}
	d.driver = pipeline.Driver{Pipeline: pipeline.New(cfg.Pipeline(files.leaps)), Clocks: env.Now}
	d.driver.Step(false)
	env.Publish(&part.View{Snapshot: d.driver.Latest, At: d.began, Slept: o.Clocks.Slept(), Config: cfg, Leaps: files.leaps})

	requests := serve.Requests{Status: d.Status, Resync: d.resync, Recent: d.recent, Follow: d.Follow}
	if d.servers, err = serve.Open(env, cfg, requests); err != nil {
		return nil, err
	}
	if cfg.Clock.Mode == config.Steer { // last, so that a failed start leaves the clock as it was
		if d.driver.Kernel, err = o.Clocks.Kernel(); err != nil {
			d.servers.Abandon()
			return nil, err
		}
	}

	d.openParts(o)
	d.restore()
	d.useFiles(cfg, files)
	d.servers.Start(cfg)
	o.Log.Info("starting", "version", o.Version, "clock", cfg.Clock.Mode, "ntp", fmt.Sprint(d.servers.Listening()))
	d.configureOutputs()
	env.Running.Go(d.loop)
	env.Running.Go(d.keepFiles)
	env.Running.Go(func() { d.watchNetwork(o.Host) })
	return d, nil
}

func (d *Daemon) openParts(o Options) {
	env, cfg := d.env, o.Config
	if dir := cfg.Daemon.StateDir; dir != "" {
		env.KeepTrying("state directory", part.Seldom, func() error {
			if err := o.Disk.MakeFolder(dir); err != nil {
				return fmt.Errorf("%w; name another with --state-dir", err)
			}
			return nil
		})
	}
	d.feeds = newFeeds(env, o)
	d.store = output.OpenStore(env, cfg.StatePath(state.ClockFile), d.driver.Count)
	d.recording = output.OpenRecording(env, cfg, d.driver.Count)
	d.alerts = alerts.Open(env.Context, alerts.Options{
		Disk: env.Flash.Files("saved warnings", part.OnAlert), Path: cfg.StatePath(alerts.File),
		Journal: d.journal.warning, Report: env.Report, Boot: d.store.Boot(env.View().Slept), Began: d.began,
	}, warningHook(cfg))
	d.outputs = []output.Output{d.servers, d.store, d.recording, output.Zone(env), output.Refclock(env), output.Hook(env), output.PTP(env)}
	if o.Procd {
		d.outputs = append(d.outputs, output.Procd(env))
	}
	if o.Hotplug != "" {
		d.outputs = append(d.outputs, output.Hotplug(env, o.Hotplug))
	}
	d.outputs = append(d.outputs, output.Timesync(env, os.Getenv("RUNTIME_DIRECTORY")), output.Systemd(func() string { return d.status().Line() }))
}

func (d *Daemon) configureOutputs() {
	for _, o := range d.outputs {
		o.Configure(d.env.View())
	}
}

func warningHook(cfg *config.Config) alerts.Hook {
	return alerts.Hook{Command: cfg.Warnings.Hook, Timeout: cfg.Warnings.HookTimeout}
}

// Wait returns when the daemon has stopped and put everything back.
func (d *Daemon) Wait() {
	<-d.env.Context.Done()
	done := make(chan struct{})
	go func() {
		d.env.Running.Wait()
		d.feeds.common.Neighbours.Close()
		d.alerts.Wait()
		d.env.Flash.Flush()
		d.recording.Finish()
		close(done)
	}()
	select {
	case <-done:
		d.env.Log.Info("stopped")
	case <-time.After(lastWrites):
		d.env.Log.Warn("stopped without waiting any longer for a disk or a device")
	}
}

// call runs f in the loop. It fails if ctx or the daemon ends first.
func (d *Daemon) call(ctx context.Context, f func()) error {
	done := make(chan struct{})
	select {
	case d.calls <- func() { f(); close(done) }:
		<-done
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-d.env.Context.Done():
		return errStopping
	}
}

// Reload takes a new configuration and keeps the time. With an error, nothing changes.
func (d *Daemon) Reload(load func() (*config.Config, error)) {
	cfg, err := load()
	if err != nil {
		d.env.Report(part.Configuration, fmt.Errorf("%w; keeping the old settings", err))
		return
	}
	cfg, _ = cfg.WithOffered(d.env.View().Config.Offered())
	files := ReadFiles(cfg)
	_ = d.call(d.env.Context, func() {
		view := *d.env.View()
		kept, usable := cfg.KeepFixed(view.Config)
		if kept != nil {
			err = fmt.Errorf("a change to %s needs a restart", strings.Join(kept, ", "))
		}
		d.env.Report(part.Configuration, err)
		if !usable {
			return
		}
		view.Config = cfg
		d.env.Publish(&view)
		d.env.Log.SetLevel(hclog.LevelFromString(cfg.Daemon.LogLevel))
		d.journal.configure()
		d.alerts.SetHook(warningHook(cfg))
		d.useFiles(cfg, files)
		d.configureOutputs()
		d.step(false)
		d.env.Log.Info("reloaded the configuration")
	})
}

// Follow sends the recent warnings and then each new one, as an alerts.Alert.
func (d *Daemon) Follow(ctx context.Context, send func(any) error) error {
	return d.alerts.Follow(ctx, send)
}

func (d *Daemon) recent(_ context.Context, send func(any) error) error {
	for _, a := range d.alerts.Recent() {
		if err := send(a); err != nil {
			return err
		}
	}
	return nil
}

func (d *Daemon) resync(ctx context.Context) error {
	return d.call(ctx, func() {
		d.store.Forget()
		d.take(source.Record{At: d.env.Clocks.Raw(), Payload: source.Resync{}})
		d.feeds.servers.Hurry()
	})
}
