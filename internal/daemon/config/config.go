// Package config reads the configuration file: strict TOML, version 1.
package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/daemon/sources"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/text/tree"
	"github.com/sib9timed/sib9timed/internal/wire/nts"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
)

// Where things are unless the operator says otherwise.
const (
	DefaultPath      = "/etc/sib9timed/sib9timed.toml"
	DefaultInherited = "/etc/sib9timed/inherited-servers"
	DefaultControl   = "/run/sib9timed/control"
	DefaultStateDir  = "/var/lib/sib9timed"
	DefaultLeapFile  = "/usr/share/zoneinfo/leap-seconds.list"
)

// The values of Clock.Mode.
const (
	Steer   = "steer"
	Observe = "observe"
)

// Config is the whole file. docs/configuration.md describes each key.
type Config struct {
	// Files lists the files that were read, in order.
	Files   []string
	Sources []Source
	// InheritErr says what Inherit had to leave out.
	InheritErr error
	inherited  inheritance

	Clock struct {
		clock.Config
		Mode          string // empty until Resolve
		StepThreshold time.Duration
		Earliest      convert.UTC
		LeapFile      string
		Hook          []string
		HookTimeout   time.Duration
	}
	NTP struct {
		Listen         []string // nil until Resolve, unless given
		Allow, Deny    []netip.Prefix
		DenyInterfaces []string
		ServeCellular  bool
		Silent         bool // while there is no time
		RateInterval   time.Duration
		RateBurst      int
		KeyFile        string
		Workers        int
		LocalStratum   int
	}
	NTS struct {
		Listen            []string // nil until Resolve, unless given
		CertFile, KeyFile string
	}
	PTP struct {
		Socket                    string
		Domain, TransportSpecific int
	}
	Daemon struct{ Control, StateDir, LogLevel string }
	Record struct {
		File         string
		MaxMegabytes int
	}
	Metrics  struct{ Listen string }
	Refclock struct {
		Sock     string
		SHMUnit  int // negative for none
		TimeBits int
		MaxBound time.Duration
	}
	Zone struct {
		TZif, POSIX string
		StableFor   time.Duration
	}
	Warnings struct {
		pws.Filter
		Receive       bool
		PositionError float64
		Hook          []string
		HookTimeout   time.Duration
	}
}

// Source is one [[source]] table, or one --source flag.
type Source struct {
	Name string
	sources.Endpoint
	interpret.Settings
	Startup []string // AT commands
	// Setup and Poll are a vendor's AT commands for SIB9.
	Setup []string
	Poll  string
	// Diagnostic, if false, keeps auto and probe off the diagnostic port.
	Diagnostic convert.Optional[bool]
	KeyID      uint32 // in ntp.key_file
	CAFile     string
	// Exclude lists the ports, or patterns, that auto never opens.
	Exclude []string
	// LongestPoll is the longest time between queries to a server; zero for the default.
	LongestPoll time.Duration
	// Inherited marks a server that was taken over from the host's former time client.
	Inherited bool
}

// Default returns the configuration of an empty file.
func Default() *Config {
	c := &Config{}
	c.Clock.Config = clock.Config{Wander: clock.DefaultWander, ResyncAfter: clock.DefaultResyncAfter}
	c.Clock.StepThreshold = clock.DefaultStepThreshold
	c.Clock.LeapFile = DefaultLeapFile
	c.Clock.Earliest = convert.FromTime(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))
	c.NTP.RateInterval = time.Second
	c.NTP.RateBurst = 32
	c.NTP.Workers = 1
	c.Daemon.Control = DefaultControl
	c.Daemon.LogLevel = "info"
	c.Record.MaxMegabytes = 64
	c.Clock.HookTimeout = 30 * time.Second
	c.Refclock.MaxBound = 1500 * time.Millisecond
	c.Refclock.SHMUnit, c.Refclock.TimeBits = -1, 64
	c.Zone.StableFor = 5 * time.Minute
	c.Warnings.PositionError = 100
	c.Warnings.HookTimeout = 30 * time.Second
	return c
}

const maxSources = 16

// ParseSource reads KIND:WHERE.
func ParseSource(text string) (Source, error) {
	e, err := sources.Parse(text)
	return Source{Name: e.String(), Endpoint: e}, err
}

// UseSources replaces the sources. One that the file also names keeps its settings.
func (c *Config) UseSources(specs []string) error {
	var chosen []Source
	for _, spec := range specs {
		s, err := ParseSource(spec)
		if err != nil {
			return err
		}
		if i := slices.IndexFunc(c.Sources, func(old Source) bool { return old.Name == s.Name }); i >= 0 {
			s = c.Sources[i]
		}
		if chosen, err = addSource(chosen, s); err != nil {
			return err
		}
	}
	c.Sources = chosen
	return nil
}

func addSource(list []Source, s Source) ([]Source, error) {
	if slices.ContainsFunc(list, func(old Source) bool { return old.Name == s.Name }) {
		return nil, fmt.Errorf("source %q is given twice", s.Name)
	}
	if len(list) == maxSources {
		return nil, fmt.Errorf("more than %d sources", maxSources)
	}
	return append(list, s), nil
}

// Has reports whether a source of this role is configured.
func (c *Config) Has(role sources.Role) bool {
	return slices.ContainsFunc(c.Sources, func(s Source) bool { return s.Role() == role })
}

// ForbidsDiagnostic reports whether some source says that the diagnostic port is to be left alone.
func (c *Config) ForbidsDiagnostic() bool {
	return slices.ContainsFunc(c.Sources, func(s Source) bool { return s.Diagnostic == convert.Some(false) })
}

// Excluded lists the ports, or patterns, that are not to be found.
func (c *Config) Excluded() (patterns []string) {
	for _, s := range c.Sources {
		patterns = append(patterns, s.Exclude...)
	}
	return patterns
}

// Feeds reports whether another daemon is fed, and so has the clock.
func (c *Config) Feeds() bool { return c.Refclock.Sock != "" || c.Refclock.SHMUnit >= 0 }

// Resolve fills in the defaults that depend on other settings. Made-up time
// reaches the clock, the LAN and the saved state only on request.
func (c *Config) Resolve() error {
	if !slices.ContainsFunc(c.Sources, func(s Source) bool { return s.Role() != sources.Pulse && !s.Inherited }) {
		c.Sources = append(c.Sources, Source{Name: "auto", Endpoint: sources.Endpoint{Kind: "auto"}})
	}
	madeUp := c.Has(sources.MadeUp)
	switch {
	case c.Clock.Mode == Steer && c.Feeds():
		return errBothSteer
	case c.Clock.Mode == "" && (madeUp || c.Feeds()):
		c.Clock.Mode = Observe
	case c.Clock.Mode == "":
		c.Clock.Mode = Steer
	}
	if c.NTP.Listen == nil && !madeUp && !c.Feeds() {
		c.NTP.Listen = []string{":123"}
	}
	if c.NTP.Allow != nil && len(c.NTP.Allow) == 0 { // to the server, no list means the default
		c.NTP.Allow = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	}
	if c.Daemon.StateDir == "" && !madeUp {
		c.Daemon.StateDir = DefaultStateDir
	}
	if madeUp {
		c.Clock.Earliest = 0
	}
	return c.resolveNTS()
}

func (c *Config) resolveNTS() error {
	n := &c.NTS
	switch {
	case n.CertFile == "" && n.KeyFile == "" && len(n.Listen) == 0:
	case n.CertFile == "" || n.KeyFile == "":
		return errors.New("[nts] needs both cert_file and key_file")
	case n.Listen == nil: // wherever NTP is served
		for _, address := range c.NTP.Listen {
			host, _, _ := net.SplitHostPort(address)
			if address = net.JoinHostPort(host, strconv.Itoa(nts.Port)); !slices.Contains(n.Listen, address) {
				n.Listen = append(n.Listen, address)
			}
		}
	}
	return nil
}

// KeepFixed gives c the old value of each key that only a restart can change, and names
// those that differed. usable says whether the rest of c can be used beside them.
func (c *Config) KeepFixed(old *Config) (kept []string, usable bool) {
	before := old.keys()
	for name, entry := range c.keys() {
		keys, _ := entry.(table)
		for key, entry := range keys {
			if f, isFixed := entry.(fixed); isFixed && f.keep(before[name].(table)[key].(fixed).place) {
				kept = append(kept, join(name, key))
			}
		}
	}
	slices.Sort(kept)
	if c.Has(sources.MadeUp) != old.Has(sources.MadeUp) {
		return append(kept, "a sim or replay source"), false
	}
	return kept, !c.Feeds() || c.Clock.Mode != Steer
}

// StatePath returns the path of a file in the state directory, or nothing if no state is kept.
func (c *Config) StatePath(name string) string {
	if c.Daemon.StateDir == "" {
		return ""
	}
	return filepath.Join(c.Daemon.StateDir, name)
}

// Pipeline returns the settings of the stages that a run and a replay share. A
// recording's unnamed source takes those of the first source that suits it.
func (c *Config) Pipeline(leaps *convert.LeapTable) pipeline.Config {
	p := pipeline.Config{Clock: c.Clock.Config, Warnings: c.Warnings.Filter}
	p.Clock.Leaps = leaps
	if at := c.Warnings.Position; at != nil {
		p.Warnings.Position = &pws.Position{Point: at.Point, Uncertainty: c.Warnings.PositionError}
	}
	p.Settings = func(name string, pulse bool) interpret.Settings {
		for _, s := range c.Sources {
			if s.Name == name || name == "" && (s.Role() == sources.Pulse) == pulse {
				return s.Settings
			}
		}
		return interpret.Settings{}
	}
	return p
}

var oneCommand = regexp.MustCompile(`^(?i:AT)[ -~]*$`)

func checkCommand(s string) (string, error) {
	if len(s) > 256 || !oneCommand.MatchString(s) {
		return "", fmt.Errorf(`"%.40s" is not one AT command of at most 256 printable characters`, human.Escape(s))
	}
	return s, nil
}

func checkStartup(s string) (string, error) {
	if strings.Contains(strings.ToUpper(s), "+CPIN=") {
		return "", errors.New("a PIN is for the program that dials: these commands are sent again, and a wrong one would block the SIM")
	}
	return checkCommand(s)
}

// ChronyLines returns what chrony.conf needs for each feed. Neither can carry the bound,
// so the line states the most that is let through: chrony counts half of its delay as error.
func (c *Config) ChronyLines() (lines []string) {
	tail := fmt.Sprintf(" refid SIB9 delay %g", 2*c.Refclock.MaxBound.Seconds())
	if c.Refclock.Sock != "" {
		lines = append(lines, "refclock SOCK "+c.Refclock.Sock+tail)
	}
	if c.Refclock.SHMUnit >= 0 {
		lines = append(lines, fmt.Sprint("refclock SHM ", c.Refclock.SHMUnit, tail))
	}
	return lines
}

// Summary says in a few lines what the daemon would do.
func (c *Config) Summary() (o tree.Object) {
	for _, s := range c.Sources {
		o.Add("Source", s.Name)
	}
	o.Add("Clock", c.Clock.Mode)
	for _, line := range c.ChronyLines() {
		o.Add("For chrony", line)
	}
	for _, address := range c.NTP.Listen {
		o.Add("NTP", address)
	}
	for _, address := range c.NTS.Listen {
		o.Add("NTS", address)
	}
	if c.PTP.Socket != "" {
		o.Add("PTP", "through ptp4l at "+c.PTP.Socket)
	}
	return o
}
