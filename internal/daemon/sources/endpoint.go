package sources

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/source"
)

const maxText = 200

// Endpoint is a kind of source and a place, as --source names it.
type Endpoint struct{ Kind, Where string }

func (e Endpoint) String() string { return strings.TrimSuffix(e.Kind+":"+e.Where, ":") }

func (e Endpoint) row() (Kind, bool) {
	i := slices.IndexFunc(Kinds(), func(k Kind) bool { return k.Name == e.Kind })
	if i < 0 {
		return Kind{}, false
	}
	return Kinds()[i], true
}

// Role returns that of an endpoint that Parse or Find gave.
func (e Endpoint) Role() Role {
	k, _ := e.row()
	return k.Role
}

// Supplementary reports whether auto runs this endpoint in addition to the best of the others.
func (e Endpoint) Supplementary() bool {
	k, _ := e.row()
	return k.Supplementary
}

// Open returns the feed for an endpoint that Parse or Find gave.
func (e Endpoint) Open(o Options) source.Feed {
	k, _ := e.row()
	if k.Use.Protocol == "" {
		return k.Open(e.Where, o)
	}
	k.Use.Named = !o.Found
	withinAuto := o.watcher != nil
	if !withinAuto {
		o.watcher, o.neighbours = &discover.Watcher{Host: o.Host}, &Neighbours{}
	}
	o.guard = &guard{path: e.Where, use: k.Use, watcher: o.watcher, neighbours: o.neighbours}
	feed := o.guard.around(k.Open(e.Where, o))
	if withinAuto { // auto watches for changes by itself
		return feed
	}
	return sparing(feed, o, e.Where)
}

// holdsPort reports whether it opens a device itself.
func (e Endpoint) holdsPort() bool {
	k, _ := e.row()
	return k.Use.Protocol != "" && !k.Use.Proxied
}

// Excluded reports whether one of these paths or patterns means its device, under any name.
func (e Endpoint) Excluded(patterns []string) bool {
	device, _ := filepath.EvalSymlinks(e.Where)
	return filepath.IsAbs(e.Where) && slices.ContainsFunc(patterns, func(pattern string) bool {
		names, _ := filepath.Glob(pattern) // the configuration has checked it
		return slices.ContainsFunc(names, func(name string) bool {
			target, _ := filepath.EvalSymlinks(name)
			return name == e.Where || target != "" && target == device
		})
	})
}

// sparing has a port that keeps failing tried seldom, unless it is replugged or changes hands.
func sparing(feed source.Feed, o Options, path string) source.Feed {
	watcher := o.watcher
	claim := func(s *discover.Survey) discover.Claim {
		p, _ := s.Port(path)
		return p.Claim
	}
	return func(ctx context.Context, sink source.Sink) error {
		defer watcher.Close()
		defer o.neighbours.Close()
		before := claim(watcher.Survey())
		changed := changes(
			func() time.Time { return nodeChanged(path) },
			func() bool { return claim(watcher.Host.Survey()) != before }, // the watcher is closed by then
		)
		return source.Costly(feed(ctx, sink), changed)
	}
}

var errNowhere = errors.New("say where")

// Parse reads KIND:WHERE.
func Parse(text string) (Endpoint, error) {
	kind, where, _ := strings.Cut(strings.TrimSpace(text), ":")
	e := Endpoint{strings.ToLower(kind), strings.TrimSpace(where)}
	k, known := e.row()
	var err error
	switch {
	case len(text) > maxText:
		return e, fmt.Errorf("source %.30q is longer than %d bytes", text, maxText)
	case !known:
		err = errors.New("want KIND:WHERE, with a kind from " + Names())
	case k.Example == "" && e.Where != "":
		err = errors.New("nothing follows " + k.Name)
	case k.Check != nil:
		err = k.Check(e.Where)
	case k.Example != "" && e.Where == "":
		err = errNowhere
	}
	if errors.Is(err, errNowhere) {
		err = fmt.Errorf("%w, as in %s", err, Endpoint{k.Name, k.Example})
	}
	if err != nil {
		return e, fmt.Errorf("source %q: %w", text, err)
	}
	return e, nil
}

func checkNode(where string) error {
	if _, err := strconv.ParseUint(where, 10, 32); err != nil {
		return errNowhere
	}
	return nil
}

func checkHost(where string) error {
	if where == "" {
		return errNowhere
	}
	return checkPort(where)
}

func checkPort(where string) error {
	_, port, noPort := net.SplitHostPort(where)
	if _, err := strconv.ParseUint(port, 10, 16); noPort == nil && err != nil {
		return errors.New("the port must be a number up to 65535")
	}
	return nil
}

// Names lists the kinds that have one of these roles, or all.
func Names(roles ...Role) string {
	var names []string
	for _, k := range Kinds() {
		if len(roles) == 0 || slices.Contains(roles, k.Role) {
			names = append(names, k.Name)
		}
	}
	return strings.Join(names, ", ")
}

// Help has a line for each kind.
func Help() string {
	var lines []string
	for _, k := range Kinds() {
		lines = append(lines, fmt.Sprintf("  %-26s%s", Endpoint{k.Name, k.Example}, k.Help))
	}
	return strings.Join(lines, "\n")
}

// Find lists the endpoints of a host's modems, most promising first.
func Find(s *discover.Survey) (endpoints []Endpoint) {
	for _, k := range Kinds() {
		if k.Find == nil {
			continue
		}
		for _, where := range k.Find(s) {
			endpoints = append(endpoints, Endpoint{k.Name, where})
		}
	}
	return endpoints
}

// ToDevice returns the endpoints to try for a path, in order.
func ToDevice(h discover.Host, path string) ([]Endpoint, error) {
	device, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, err
	}
	s := h.Survey()
	for _, e := range Find(s) {
		if e.Where == device {
			return []Endpoint{{e.Kind, path}}, nil
		}
	}
	if p, known := s.Port(path); known && p.Protocol != discover.Serial {
		for _, k := range Kinds() {
			if k.Use.Protocol == p.Protocol {
				return []Endpoint{{k.Name, path}}, nil // trying it will say why it was not found
			}
		}
		return nil, fmt.Errorf("%s is left alone: its protocol is %s", path, p.Protocol)
	}
	if strings.HasPrefix(filepath.Base(device), "tty") {
		return []Endpoint{{"at", path}}, nil
	}
	return []Endpoint{{"qmi", path}, {"at", path}}, nil
}

// Nowhere says why a survey has no endpoint to offer.
func Nowhere(s *discover.Survey) error {
	var reasons []string
	for _, p := range s.Ports {
		if p.Owner != "" {
			reasons = append(reasons, p.Path+" belongs to "+p.Owner)
		}
	}
	switch {
	case len(s.Ports) == 0:
		return errors.New("no modem found: sysfs shows no modem's port")
	case reasons == nil:
		return errors.New("the modem has no port that can be used safely")
	}
	return errors.New("no port is ours to use: " + strings.Join(reasons, ", "))
}
