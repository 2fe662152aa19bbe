package daemon

import (
	"fmt"
	"net/netip"
	"os"
	"path"
	"slices"

	"github.com/hashicorp/go-hclog"

	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/ntske"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/text/textfile"
	"github.com/sib9timed/sib9timed/ntpserve"
)

// Access is who is served, and the secrets that the configuration names.
type Access struct {
	policy   ntpserve.Policy
	identity *ntske.Identity // nil without NTS
}

// ReadAccess waits for the disk, so it is not for the loop.
func ReadAccess(cfg *config.Config, log hclog.Logger) (a Access, err error) {
	a.policy = policyOf(cfg)
	if a.policy.Keys, err = readKeys(cfg.NTP.KeyFile); err != nil {
		return a, config.Error{Err: err}
	}
	if ignored := a.policy.Keys.Ignored; len(ignored) > 0 {
		log.Warn("ignoring keys that are not AES128 or AES256", "ids", fmt.Sprint(ignored))
	}
	for _, s := range cfg.Sources {
		if s.KeyID != 0 && a.policy.Keys.Secret(s.KeyID) == nil {
			return a, config.Error{Err: fmt.Errorf("source %q: ntp.key_file has no AES key %d", s.Name, s.KeyID)}
		}
	}
	if cfg.NTS.CertFile != "" {
		if a.identity, err = ntske.Load(cfg.NTS.CertFile, cfg.NTS.KeyFile); err != nil {
			return a, config.Error{Err: err}
		}
	}
	return a, nil
}

func policyOf(cfg *config.Config) ntpserve.Policy {
	const host = discover.Host("")
	n := cfg.NTP
	return ntpserve.Policy{
		Allow: n.Allow, Deny: n.Deny, Interval: n.RateInterval, Burst: n.RateBurst, SilentWhenUnsynced: n.Silent,
		Refuse: func(name string) bool {
			return !n.ServeCellular && host.Cellular(name) || slices.ContainsFunc(n.DenyInterfaces, func(pattern string) bool {
				match, _ := path.Match(pattern, name)
				return match
			})
		},
		OnLink: func(name string) []netip.Prefix {
			if host.Cellular(name) {
				return nil
			}
			return host.OnLink(name)
		},
	}
}

func readKeys(path string) (keys ntpserve.Keys, err error) {
	if path == "" {
		return keys, nil
	}
	f, err := os.Open(path)
	if err != nil {
		return keys, fmt.Errorf("ntp.key_file: %w", err)
	}
	defer f.Close()
	if keys, err = ntpserve.ParseKeys(textfile.UTF8(f)); err != nil {
		return keys, fmt.Errorf("%s: %w", path, err)
	}
	return keys, nil
}
