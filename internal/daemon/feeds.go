package daemon

import (
	"context"
	"reflect"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/part"
	"github.com/sib9timed/sib9timed/internal/daemon/serve"
	"github.com/sib9timed/sib9timed/internal/daemon/sources"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/source"
	"github.com/sib9timed/sib9timed/source/at"
	"github.com/sib9timed/sib9timed/source/ntp"
)

// queueSize is how many records may wait for the loop.
const queueSize = 256

// maxRetired is enough for one lease.
const maxRetired = 4

// feeds runs the sources of the configuration.
type feeds struct {
	env     *part.Env
	records chan source.Record
	open    func(sources.Endpoint, sources.Options) source.Feed
	common  sources.Options // what every feed gets
	running map[string]*feed
	// retired are servers that went with a lease. Nobody has found them wrong, so their time is kept.
	retired []string
	access  serve.Access
	servers *ntp.Scheduler // which, unlike the rest, is safe for concurrent use
}

func newFeeds(env *part.Env, o Options) *feeds {
	f := &feeds{env: env, records: make(chan source.Record, queueSize), open: o.Open, running: map[string]*feed{}}
	f.common.Emulator, f.common.Neighbours = o.Modem, &sources.Neighbours{}
	f.servers = &ntp.Scheduler{Clock: func() (known, kept bool) {
		v := env.View()
		byOthers := v.Method == clock.MethodFrames || v.Kind != source.KindNTP
		return v.State != clock.Unsynced, v.State == clock.Synced && byOthers && v.Kind != source.KindNITZ
	}}
	if path := o.Config.StatePath(sources.LedgerFile); path != "" {
		const subject = "saved client ids"
		f.common.Ledgers = &sources.Ledgers{Disk: env.Flash.Files(subject, part.Rarely), Path: path, Report: func(err error) { env.Report(subject, err) }}
	}
	if path := o.Config.StatePath(sources.LogLedgerFile); path != "" {
		const subject = "saved log mask"
		f.common.LogLedgers = sources.NewLogLedgers(env.Flash.Files(subject, part.Rarely), path, func(err error) { env.Report(subject, err) })
	}
	return f
}

// setup is all that a feed is opened with. A reload opens it again only if this has changed.
type setup struct {
	sources.Endpoint
	// For a modem.
	AT                     at.Options
	Warnings               [][2]uint16
	NoDiagnostic, HasPulse bool
	Exclude                []string
	// For a server.
	KeyID   uint32
	Key     []byte
	CAFile  string
	Poll    time.Duration
	Servers int
	Leased  bool // a lease may bring it, or take its place
}

func setupOf(s config.Source, cfg *config.Config, access serve.Access) setup {
	u := setup{Endpoint: s.Endpoint}
	switch {
	case s.Role() == sources.Network:
		u.KeyID, u.Key = s.KeyID, access.Policy.Keys.Secret(s.KeyID)
		u.Leased = s.Inherited && cfg.FollowsDHCP()
		u.CAFile, u.Poll, u.Servers = s.CAFile, s.LongestPoll, cfg.ServersFrom(s)
	case s.Role() != sources.Pulse && s.Kind != "replay":
		u.AT = at.Options{Setup: slices.Concat(s.Startup, s.Setup), Poll: s.Poll, Pattern: s.Custom}
		u.HasPulse, u.Exclude = cfg.Has(sources.Pulse), cfg.Excluded()
		named := slices.ContainsFunc(cfg.Sources, func(s config.Source) bool { return s.Kind == "diag" })
		u.NoDiagnostic = s.Role() == sources.Search && (named || cfg.ForbidsDiagnostic())
		if cfg.Warnings.Receive {
			for _, r := range append([]pws.Range{pws.Standard}, cfg.Warnings.Extra...) {
				u.Warnings = append(u.Warnings, [2]uint16{r.First, r.Last})
			}
		}
	}
	return u
}

// configure makes the running feeds those of the configuration, and leaves alone the ones
// that are unchanged. It returns the names of those that were taken out.
func (f *feeds) configure(cfg *config.Config, access serve.Access) (removed []string) {
	f.access = access
	wanted := map[string]setup{}
	for _, s := range cfg.Sources {
		if u := setupOf(s, cfg, access); u.KeyID == 0 || u.Key != nil { // a server is never asked without its key
			wanted[s.Name] = u
		}
	}
	var ending []*feed
	for name, old := range f.running {
		u, stays := wanted[name]
		if reflect.DeepEqual(u, old.setup) {
			continue
		}
		old.stop()
		ending = append(ending, old)
		delete(f.running, name)
		switch {
		case stays:
			for n := u.Servers + 1; n <= old.setup.Servers; n++ {
				removed = append(removed, old.nameOf(strconv.Itoa(n)))
			}
		case old.setup.Leased && cfg.FollowsDHCP():
			f.retired = append(f.retired, name)
		default:
			removed = append(removed, name)
		}
	}
	f.retired = slices.DeleteFunc(f.retired, func(name string) bool { return wanted[name].Kind != "" })
	for ; len(f.retired) > maxRetired; f.retired = f.retired[1:] {
		removed = append(removed, f.retired[0])
	}
	for _, s := range cfg.Sources {
		if u, ok := wanted[s.Name]; ok && !f.runs(s.Name) {
			f.start(s.Name, u, ending)
		}
	}
	return removed
}

func (f *feeds) start(name string, u setup, after []*feed) {
	next := &feed{name: name, setup: u, clocks: f.env.Clocks, records: f.records, done: make(chan struct{})}
	next.ctx, next.stop = context.WithCancel(f.env.Context)
	f.running[name] = next

	o := f.common
	o.AT, o.Warnings, o.NoDiagnostic, o.Quality = u.AT, u.Warnings, u.NoDiagnostic, next.quality
	o.Exclude = u.Exclude
	o.NTP = ntp.Options{
		Scheduler: f.servers, Poll: u.Poll, Servers: u.Servers, KeyID: u.KeyID, Key: u.Key, CAFile: u.CAFile, NotBefore: f.notBefore,
		Wrong: func(within string) bool { return slices.Contains(f.env.View().Falsetickers, next.nameOf(within)) },
	}
	o.NamesGPSD = func() bool { return f.env.View().Config.HasKind("gpsd") }
	if u.HasPulse {
		o.PulseLocked = func() bool {
			v := f.env.View()
			return v.Kind == source.KindPulse && v.State == clock.Synced
		}
	}
	run := f.open(u.Endpoint, o)
	f.env.Running.Go(func() {
		defer close(next.done)
		for _, old := range after { // it may hold the same device
			<-old.done
		}
		source.Keep(next.ctx, run, next)
	})
}

func (f *feeds) runs(name string) bool { return f.running[name] != nil }

// delivered notes that a record gave a sample.
func (f *feeds) delivered(r source.Record, kind source.Kind) {
	switch from := f.running[r.Source]; {
	case from == nil:
	case kind == source.KindNITZ:
		from.coarse.Store(int64(r.At))
	default:
		from.broadcast.Store(int64(r.At))
	}
}

// notBefore is the time by which an NTS server's certificate is judged. A server that could be forged has no say in it.
func (f *feeds) notBefore() time.Time {
	v := f.env.View()
	if utc, bound, ok := v.Snapshot.At(f.env.Clocks.Raw()); ok && v.Vouched() {
		return utc.Add(-bound).Time()
	}
	return max(v.Certain, v.Config.Clock.Earliest).Time()
}

// feed is one running source, and its sink.
type feed struct {
	name    string
	setup   setup
	clocks  part.Clocks
	ctx     context.Context
	stop    context.CancelFunc
	done    chan struct{}
	records chan<- source.Record
	// When it last gave a sample of each quality.
	coarse, broadcast atomic.Int64
}

func (f *feed) Now() source.Raw { return f.clocks.Raw() }

// nameOf returns the name that users see for a source within this feed.
func (f *feed) nameOf(within string) string {
	if within == "" {
		return f.name
	}
	return f.name + "#" + within
}

// Put makes this feed the parent of a record that names a source of its own.
func (f *feed) Put(r source.Record) {
	r.Parent = ""
	if r.Source != "" {
		r.Parent = f.name
	}
	r.Source = f.nameOf(r.Source)
	select {
	case f.records <- r:
	case <-f.ctx.Done():
	}
}

func (f *feed) quality(since source.Raw) sources.Quality {
	switch {
	case f.broadcast.Load() > int64(since):
		return sources.Broadcast
	case f.coarse.Load() > int64(since):
		return sources.Coarse
	}
	return sources.Nothing
}
