package verdict

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/internal/order"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

// Network says whether and how one gives the time. Its JSON form is public.
type Network struct {
	Name  string  `json:"network,omitempty"` // MCC and MNC
	Cells int     `json:"cells"`
	Means []Means `json:"means"`
	// Unscheduled cells do not broadcast the time. Unheard ones may.
	Unscheduled int `json:"unscheduled"`
	Unheard     int `json:"unheard"`
	// Faults counts those in the time that it does give.
	Faults int `json:"faults"`

	against string // the reference
}

// Means is one kind of message that gave the time. Its JSON form is public.
type Means struct {
	Kind  source.Kind `json:"kind"`
	Cells int         `json:"cells"`
	Times int         `json:"times"`
	// Allowance is how closely the best message gives the time, if the network is right.
	Allowance time.Duration `json:"allowance_ns,omitempty"`
	// Offset is the largest of any cell from the reference.
	Offset *time.Duration `json:"offset_ns,omitempty"`
}

// Title names it for a person.
func (n Network) Title() string {
	if n.Name == "" {
		return "Unnamed network"
	}
	return "Network " + n.Name
}

// Answer says in one line what a gateway would get from it.
func (n Network) Answer() string {
	var parts []string
	for _, m := range n.Means {
		text := strings.ToUpper(string(m.Kind))
		if m.Kind != source.KindNITZ {
			text += fmt.Sprintf(" from %d of %s", m.Cells, human.Count(n.Cells, "cell"))
		}
		if m.Allowance != 0 {
			text += ", to ± " + human.Duration(m.Allowance)
		}
		if m.Offset != nil {
			text += ", " + either(*m.Offset) + " " + n.against
		}
		parts = append(parts, text)
	}
	switch {
	case n.Faults > 0:
		parts = append(parts, "but with "+human.Count(n.Faults, "fault"))
	case len(parts) > 0:
	case n.Unheard > 0:
		parts = append(parts, fmt.Sprintf("not known: no time was heard, but %d of %s may broadcast it", n.Unheard, human.Count(n.Cells, "cell")))
	default:
		parts = append(parts, "no broadcast time in "+human.Count(n.Cells, "cell"))
	}
	return strings.Join(parts, "; ")
}

// Answer says which networks give the time.
func (v Verdict) Answer() string {
	var giving []string
	unknown := false
	for _, n := range v.Networks {
		if len(n.Means) > 0 {
			giving = append(giving, cmp.Or(n.Name, "an unnamed network")+" by "+strings.ToUpper(string(n.Means[0].Kind)))
		}
		unknown = unknown || n.Unheard > 0
	}
	const most = 3
	switch {
	case len(giving) > most:
		return fmt.Sprintf("Time comes from %d of %d networks", len(giving), len(v.Networks))
	case len(giving) > 0:
		return "Time comes from " + strings.Join(giving, ", ")
	case unknown || len(v.Networks) == 0:
		return "No network was heard to give the time"
	}
	return "No network here broadcasts the time"
}

// identify takes the PLMN from the name that the cell's SIB1 or its source gave it.
func (j *Judge) identify(c *cell) {
	if broadcast := j.byKey[key{c.source, c.cell, false}]; broadcast != nil {
		c.identity = broadcast.identity
	}
	plmn, _, _ := strings.Cut(cmp.Or(c.identity, c.cell), "-")
	if (len(plmn) == 5 || len(plmn) == 6) && strings.Trim(plmn, "0123456789") == "" {
		c.network = plmn
	}
}

// networks sums up each, those that give the time first.
func (j *Judge) networks() (list []Network, findings []Finding) {
	cells := map[string][]*cell{}
	for _, c := range j.cells {
		cells[c.network] = append(cells[c.network], c)
	}
	list, findings = []Network{}, []Finding{}
	for _, name := range slices.Sorted(maps.Keys(cells)) {
		n, found := j.network(name, cells[name])
		list = append(list, n)
		findings = append(findings, found...)
	}
	order.By(list, func(a, b Network) int { return cmp.Compare(len(b.Means), len(a.Means)) })
	return list, findings
}

const (
	noSIB9   = "no-sib9"
	onDemand = "sib9-on-demand"
)

func (j *Judge) network(name string, cells []*cell) (n Network, findings []Finding) {
	n = Network{Name: name, Means: []Means{}, against: against(j.references)}
	var unscheduled, missing, brief, unasked []*cell
	for _, c := range cells {
		if !c.other || j.byKey[key{c.source, c.cell, false}] == nil {
			n.Cells++
		}
		findings = append(findings, j.findings(c)...)
		switch {
		case c.times > 0:
			n.count(c)
		case c.schedule == nil:
			unscheduled = append(unscheduled, c)
		case c.onDemand:
			unasked = append(unasked, c)
		case j.heardEnough(c):
			missing = append(missing, c)
		default:
			brief = append(brief, c)
		}
	}
	findings = group(findings)
	for _, f := range findings {
		if f.Fault {
			n.Faults++
		}
	}
	n.Unscheduled, n.Unheard = len(unscheduled), len(brief)+len(unasked)
	order.By(n.Means, func(a, b Means) int { return cmp.Compare(b.Kind, a.Kind) }) // broadcasts first
	findings = slices.Concat(findings,
		n.silent(noSIB9, true, unscheduled, "SIB1 does not schedule it for broadcast"),
		n.silent(noSIB9, true, missing, "SIB1 schedules it, but the input holds none"),
		n.silent(onDemand, true, unasked, "SIB1 offers SIB9 on demand, so it is sent only after a terminal has asked for it"),
		n.silent("heard-too-briefly", false, brief, "SIB1 schedules it, but too little was heard to say whether it is sent"))
	for i := range findings {
		findings[i].Network = name
	}
	return n, findings
}

// heardEnough reports whether a scheduled SIB should have come. A modem reads only those that it wants.
func (j *Judge) heardEnough(c *cell) bool {
	const chances = 3
	return !c.onDemand && j.start.Stamper != source.ByModem && j.Skipped == 0 && c.listened >= chances*time.Duration(c.schedule.Period)*rrc.Frame
}

func (n *Network) count(c *cell) {
	if c.times == c.neverSet.n {
		return
	}
	i := slices.IndexFunc(n.Means, func(m Means) bool { return m.Kind == c.kind })
	if i < 0 {
		i = len(n.Means)
		n.Means = append(n.Means, Means{Kind: c.kind})
	}
	m := &n.Means[i]
	m.Cells++
	m.Times += c.times
	if m.Allowance == 0 || c.allowance != 0 && c.allowance < m.Allowance {
		m.Allowance = c.allowance
	}
	if c.first.Present && (m.Offset == nil || c.worst.Abs() > m.Offset.Abs()) {
		m.Offset = new(c.worst)
	}
}

// silent makes one finding of the cells that gave no time for one reason.
func (n *Network) silent(code string, fault bool, cells []*cell, why string) []Finding {
	if len(cells) == 0 {
		return nil
	}
	what := "No SIB9 or SIB16"
	if code == onDemand {
		what = "SIB9 was not heard"
	}
	f := Finding{Code: code, Fault: fault, Cell: cells[0].name(), Text: what + ": " + why + "."}
	for _, c := range cells {
		f.Count += c.sib1s
		f.Cells = append(f.Cells, c.name())
	}
	if len(cells) == 1 {
		f.Cells = nil
	} else {
		f.Text = fmt.Sprintf("%s in %d of %d cells: %s.", what, len(cells), n.Cells, why)
	}
	return []Finding{f}
}

// mostListed is how many findings of one kind in one network are listed each by itself.
const mostListed = 3

func group(findings []Finding) (grouped []Finding) {
	for len(findings) > 0 {
		first := findings[0]
		var alike, rest []Finding
		for _, f := range findings {
			if f.Code == first.Code && f.Fault == first.Fault && f.cause == first.cause {
				alike = append(alike, f)
			} else {
				rest = append(rest, f)
			}
		}
		findings = rest
		if len(alike) <= mostListed {
			grouped = append(grouped, alike...)
			continue
		}
		first.Text = fmt.Sprintf("%d cells, such as %s: %s", len(alike), first.Cell, first.Text)
		first.Count = 0
		for _, f := range alike {
			first.Count += f.Count
			first.Cells = append(first.Cells, f.Cell)
		}
		grouped = append(grouped, first)
	}
	return grouped
}
