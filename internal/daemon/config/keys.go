package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/daemon/sources"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
)

const day = 24 * time.Hour

// keys gives each key its place and its range. One that is set with atStart needs a restart to change.
func (c *Config) keys() table {
	return table{
		"version": setter(func(v any) error {
			if n, ok := v.(int64); !ok {
				return errors.New("want the whole number 1, without quotes")
			} else if n != 1 {
				return fmt.Errorf("this program reads version 1, not %d", n)
			}
			return nil
		}),
		"clock": table{
			"mode":           atStart(&c.Clock.Mode, oneOf(Steer, Observe)),
			"step_threshold": set(&c.Clock.StepThreshold, duration(time.Millisecond, 1000*time.Second)),
			"holdover_limit": set(&c.Clock.HoldoverLimit, duration(time.Millisecond, 15*time.Second)),
			"wander_ppm":     set(&c.Clock.Wander, number[clock.PPM](0.001, 500)),
			"resync_after":   set(&c.Clock.ResyncAfter, duration(time.Minute, 30*day)),
			"earliest":       atStart(&c.Clock.Earliest, date),
			"leap_file":      set(&c.Clock.LeapFile, text),
			"hook":           set(&c.Clock.Hook, hook),
			"hook_timeout":   set(&c.Clock.HookTimeout, duration(10*time.Millisecond, time.Hour)),
			"utc_from_gps":   set(&c.Clock.UTCFromGPS, boolean),
		},
		"ntp": table{
			"listen":               atStart(&c.NTP.Listen, list(parsed(ParseAddress))),
			"allow":                set(&c.NTP.Allow, list(parsed(prefix))),
			"deny":                 set(&c.NTP.Deny, list(parsed(prefix))),
			"deny_interfaces":      set(&c.NTP.DenyInterfaces, list(parsed(glob))),
			"silent_when_unsynced": set(&c.NTP.Silent, boolean),
			"serve_cellular":       set(&c.NTP.ServeCellular, boolean),
			"rate_interval":        set(&c.NTP.RateInterval, duration(0, time.Hour)),
			"rate_burst":           set(&c.NTP.RateBurst, integer(1, 10000)),
			"key_file":             set(&c.NTP.KeyFile, text),
			"workers":              atStart(&c.NTP.Workers, integer(1, 64)),
			"local_stratum":        set(&c.NTP.LocalStratum, integer(0, 15)),
		},
		"nts": table{
			"listen":    atStart(&c.NTS.Listen, list(parsed(ParseAddress))),
			"cert_file": set(&c.NTS.CertFile, text),
			"key_file":  set(&c.NTS.KeyFile, text),
		},
		"ptp": table{
			"socket":             atStart(&c.PTP.Socket, text),
			"domain":             atStart(&c.PTP.Domain, integer(0, 255)),
			"transport_specific": atStart(&c.PTP.TransportSpecific, integer(0, 15)),
		},
		"daemon": table{
			"control":   atStart(&c.Daemon.Control, text),
			"state_dir": atStart(&c.Daemon.StateDir, text),
			"log_level": set(&c.Daemon.LogLevel, oneOf(LogLevels...)),
		},
		"record": table{
			"file":          atStart(&c.Record.File, text),
			"max_megabytes": atStart(&c.Record.MaxMegabytes, integer(1, 1<<20)),
		},
		"metrics": table{"listen": atStart(&c.Metrics.Listen, parsed(ParseAddress))},
		"refclock": table{
			"sock":      set(&c.Refclock.Sock, text),
			"shm_unit":  set(&c.Refclock.SHMUnit, integer(0, 255)),
			"max_bound": set(&c.Refclock.MaxBound, duration(time.Microsecond, 15*time.Second)),
			"time_bits": set(&c.Refclock.TimeBits, timeBits),
		},
		"zone": table{
			"tzif":       set(&c.Zone.TZif, text),
			"posix":      set(&c.Zone.POSIX, text),
			"stable_for": set(&c.Zone.StableFor, duration(0, day)),
		},
		"warnings": table{
			"receive":          set(&c.Warnings.Receive, boolean),
			"extra_ids":        set(&c.Warnings.Extra, list(identifiers)),
			"classes":          set(&c.Warnings.Classes, list(oneOf(pws.ClassNames()...))),
			"languages":        set(&c.Warnings.Languages, list(parsed(language))),
			"skip_tests":       set(&c.Warnings.SkipTests, boolean),
			"position":         set(&c.Warnings.Position, position),
			"position_error_m": set(&c.Warnings.PositionError, number[float64](0, 1e6)),
			"hook":             set(&c.Warnings.Hook, hook),
			"hook_timeout":     set(&c.Warnings.HookTimeout, duration(10*time.Millisecond, time.Hour)),
		},
	}
}

func (s *Source) keys() table {
	return table{
		"from": setter(func(v any) error {
			from, err := parsed(ParseSource)(v)
			s.Name, s.Endpoint = from.Name, from.Endpoint
			return err
		}),
		"delay":              set(&s.Delay, optional(duration(-2*time.Second, 2*time.Second))),
		"modem_clock_ppm":    set(&s.ModemClockPPM, optional(number[float64](0, 500))),
		"frames":             set(&s.GPSFrames, parsed(ParseFrames)),
		"cell_ppb":           set(&s.CellPPB, number[float64](1, 100000)),
		"diag":               set(&s.Diagnostic, optional(boolean)),
		"nitz_error":         set(&s.NITZError, duration(time.Second, 5*time.Minute)),
		"use_timing_advance": set(&s.UseAdvance, boolean),
		"delay_error":        set(&s.DelayError, duration(time.Nanosecond, 2*time.Second)),
		"delay_for":          set(&s.DelayFor, oneOf(interpret.Calibratable...)),
		"trust_modem_clock":  set(&s.TrustClock, boolean),
		"setup":              set(&s.Startup, list(parsed(checkStartup))),
		"key":                set(&s.KeyID, keyID),
		"poll":               set(&s.LongestPoll, duration(16*time.Second, 12*time.Hour)),
		"exclude":            set(&s.Exclude, list(parsed(checkPattern))),
		"ca_file":            set(&s.CAFile, text),
		"cclk":               set(&s.CCLK, oneOf(atline.UTC, atline.Local)),
		"pulse_format":       set(&s.PulseFormat, parsed(interpret.ParsePulseFormat)),
		"sib9": table{
			"setup":   set(&s.Setup, list(parsed(checkCommand))),
			"poll":    set(&s.Poll, parsed(checkCommand)),
			"pattern": set(&s.Custom, parsed(atline.CompileCustom)),
		},
	}
}

func (s *Source) check() error {
	switch {
	case s.Name == "":
		return errors.New(`a source needs a line such as from = "auto"`)
	case !s.Delay.Present && (s.DelayError != 0 || s.DelayFor != ""):
		return errors.New("delay_error and delay_for need delay")
	case s.Delay.Value < 0 && s.DelayFor == "" && s.Role() != sources.Pulse:
		return errors.New("a link cannot have a negative delay: name what was measured in delay_for")
	case s.KeyID != 0 && s.Kind != "ntp":
		return errors.New("key is for an ntp: source")
	case s.CAFile != "" && s.Kind != "nts":
		return errors.New("ca_file is for an nts: source")
	case s.LongestPoll != 0 && s.Kind != "ntp" && s.Kind != "nts":
		return errors.New("poll is for an ntp: or nts: source")
	case s.Exclude != nil && s.Kind != "auto":
		return errors.New("exclude is for an auto source")
	case s.Custom == nil && (s.Setup != nil || s.Poll != ""):
		return errors.New("sib9.setup and sib9.poll need sib9.pattern")
	}
	return nil
}

func checkPattern(pattern string) (string, error) {
	if _, err := path.Match(pattern, ""); err != nil || !path.IsAbs(pattern) {
		return "", errors.New(`want the full path of a port, or a pattern such as "/dev/ttyUSB[23]"`)
	}
	return pattern, nil
}

var errBothSteer = errors.New("the clock cannot be steered while [refclock] feeds another daemon that steers it")

// LogLevels are the values of Daemon.LogLevel.
var LogLevels = []string{"debug", "info", "warn", "error"}

// ParseAddress checks HOST:PORT.
func ParseAddress(s string) (string, error) {
	_, port, err := net.SplitHostPort(s)
	if _, bad := strconv.ParseUint(port, 10, 16); err != nil || bad != nil {
		return "", fmt.Errorf(`%.60q is not HOST:PORT; the host may be empty, and IPv6 goes in brackets`, s)
	}
	return s, nil
}

// ParseFrames reads what the operator declares of the cells' frame numbers, and reports whether that is GPS time.
func ParseFrames(s string) (bool, error) {
	declared, err := oneOf("gps", "unknown")(s)
	return declared == "gps", err
}

func prefix(s string) (netip.Prefix, error) {
	if a, err := netip.ParseAddr(s); err == nil {
		return a.Unmap().Prefix(a.Unmap().BitLen())
	}
	p, err := netip.ParsePrefix(s)
	if err != nil || p.Addr().Is4In6() {
		return p, fmt.Errorf("%.60q is not an address or a prefix such as 192.168.0.0/16", s)
	}
	return p.Masked(), nil
}

func glob(s string) (string, error) {
	if _, err := path.Match(s, ""); err != nil {
		return "", fmt.Errorf(`%.60q is not a name or a pattern such as "ppp*"`, s)
	}
	return s, nil
}

func language(s string) (string, error) {
	s = strings.ToLower(s)
	if len(s) != 2 || strings.Trim(s, "abcdefghijklmnopqrstuvwxyz") != "" {
		return "", fmt.Errorf(`%.20q is not two letters, such as "en"`, s)
	}
	return s, nil
}

func date(v any) (u convert.UTC, err error) {
	s := fmt.Sprint(v)
	if t, ok := v.(time.Time); ok {
		s = t.Format(time.RFC3339)
	}
	if u.UnmarshalText([]byte(s)) != nil && u.UnmarshalText([]byte(s+"T00:00:00Z")) != nil {
		return 0, fmt.Errorf("%.40q is not a date such as 2026-01-01", s)
	}
	return u, nil
}

func keyID(v any) (uint32, error) {
	id, _ := v.(int64)
	if id < 1 || id > math.MaxUint32 {
		return 0, errors.New("want the id of a key in ntp.key_file, from 1 to 4294967295, without quotes")
	}
	return uint32(id), nil
}

func timeBits(v any) (int, error) {
	n, err := integer(32, 64)(v)
	if err != nil || n%32 != 0 {
		return 0, errors.New("want 32 or 64")
	}
	return n, nil
}

func identifiers(v any) (pws.Range, error) { return pws.ParseRange(fmt.Sprint(v)) }

func position(v any) (*pws.Position, error) {
	p, err := list(number[float64](-180, 180))(v)
	if err != nil || len(p) != 2 || math.Abs(p[0]) > 90 {
		return nil, errors.New("want latitude and longitude in degrees with a decimal point, such as [52.52, 13.40]")
	}
	return &pws.Position{Point: pws.Point(p)}, nil
}

func hook(v any) ([]string, error) {
	words, err := list(text)(v)
	if err == nil && len(words) > 0 && !path.IsAbs(words[0]) {
		return nil, errors.New(`want a program's full path and its arguments, such as ["/usr/local/bin/siren", "--loud"]; there is no shell`)
	}
	return words, err
}
