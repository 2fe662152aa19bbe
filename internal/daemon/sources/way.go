package sources

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/source"
)

const maxText = 200

// Way is a kind of source and a place, as --source names it.
type Way struct{ Kind, Where string }

func (w Way) String() string { return strings.TrimSuffix(w.Kind+":"+w.Where, ":") }

func (w Way) row() (Kind, bool) {
	i := slices.IndexFunc(Kinds(), func(k Kind) bool { return k.Name == w.Kind })
	if i < 0 {
		return Kind{}, false
	}
	return Kinds()[i], true
}

// Role returns that of a way that Parse or Find gave.
func (w Way) Role() Role {
	k, _ := w.row()
	return k.Role
}

// Open returns the feed for a way that Parse or Find gave.
func (w Way) Open(o Options) source.Feed {
	k, _ := w.row()
	return k.Open(w.Where, o)
}

var errNowhere = errors.New("say where")

// Parse reads KIND:WHERE.
func Parse(text string) (Way, error) {
	kind, where, _ := strings.Cut(strings.TrimSpace(text), ":")
	w := Way{strings.ToLower(kind), strings.TrimSpace(where)}
	k, known := w.row()
	var err error
	switch {
	case len(text) > maxText:
		return w, fmt.Errorf("source %.30q is longer than %d bytes", text, maxText)
	case !known:
		err = errors.New("want KIND:WHERE, with a kind from " + Names())
	case k.Example == "" && w.Where != "":
		err = errors.New("nothing follows " + k.Name)
	case k.Check != nil:
		err = k.Check(w.Where)
	case k.Example != "" && w.Where == "":
		err = errNowhere
	}
	if errors.Is(err, errNowhere) {
		err = fmt.Errorf("%w, as in %s", err, Way{k.Name, k.Example})
	}
	if err != nil {
		return w, fmt.Errorf("source %q: %w", text, err)
	}
	return w, nil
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
		lines = append(lines, fmt.Sprintf("  %-26s%s", Way{k.Name, k.Example}, k.Help))
	}
	return strings.Join(lines, "\n")
}

// Find lists the ways to a host's modems, most promising first. It opens no device.
func Find(h discover.Host) (ways []Way) {
	for _, k := range Kinds() {
		if k.Find == nil {
			continue
		}
		for _, where := range k.Find(h) {
			ways = append(ways, Way{k.Name, where})
		}
	}
	return ways
}

// ToDevice returns the ways to try for a path, in order.
func ToDevice(h discover.Host, path string) ([]Way, error) {
	device, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, err
	}
	for _, w := range Find(h) {
		if w.Where == device {
			return []Way{{w.Kind, path}}, nil
		}
	}
	if strings.HasPrefix(filepath.Base(device), "tty") {
		return []Way{{"at", path}}, nil
	}
	return []Way{{"qmi", path}, {"at", path}}, nil
}
