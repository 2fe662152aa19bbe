package pws

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/source"
)

const (
	maxPartials    = 32
	maxSegments    = 64
	maxPartialSize = 8 << 10 // a real message has at most 1246 + 1024 octets
	partialLife    = 3 * time.Hour

	// MaxRemembered is how many warnings are kept to recognise repeats.
	MaxRemembered = 256
	// RepeatLife is how long after its last broadcast a warning is still a repeat.
	RepeatLife = 24 * time.Hour
)

// Filter says which warnings are wanted. Empty lists let everything pass.
type Filter struct {
	Extra     []Range // identifiers besides the standard ones
	Classes   []string
	Languages []string // only judges warnings that name their language
	SkipTests bool
	Position  *Position
}

// Wants reports whether id counts as a warning.
func (f Filter) Wants(id uint16) bool { return Standard.Has(id) || within(f.Extra, id) }

func (f Filter) passes(w Warning) bool {
	return (len(f.Classes) == 0 || slices.Contains(f.Classes, w.Class)) && (!f.SkipTests || !w.Test) &&
		(len(f.Languages) == 0 || w.Language == "" || slices.Contains(f.Languages, w.Language))
}

// Receiver joins segments and gives each warning once. The zero value is ready.
type Receiver struct {
	Filter   Filter
	partials []*partial // oldest first
	heard    []*heard   // oldest first
}

type partial struct {
	source, cell string
	began        source.Raw
	size         int
	first        Segment
	segments     [maxSegments]*Segment
}

type heard struct {
	Warning
	at       source.Raw
	withheld bool
	recalled bool // from an earlier run, and not heard since
}

// Repeats reports whether w is the same warning as old. A serial number with
// cell scope means something else in another cell (TS 23.041 9.4.1.2.1).
func (w Warning) Repeats(old Warning) bool {
	elsewhere := w.Cell != old.Cell && w.Cell != "" && old.Cell != "" && (w.Scope == "cell" || w.Scope == "cell-immediate")
	return w.ID == old.ID && w.Serial == old.Serial && (w.Type == nil) == (old.Type == nil) && !elsewhere
}

// Remember makes w a repeat, as if it had been delivered at the given instant.
func (r *Receiver) Remember(at source.Raw, w Warning) {
	r.remember(&heard{Warning: w, at: at, recalled: true})
}

// Forget undoes Remember, unless the warning is still on the air.
func (r *Receiver) Forget(w Warning) {
	r.heard = slices.DeleteFunc(r.heard, func(h *heard) bool { return h.recalled && w.Repeats(h.Warning) })
}

func (r *Receiver) remember(h *heard) {
	if len(r.heard) == MaxRemembered {
		r.heard = slices.Delete(r.heard, 0, 1)
	}
	r.heard = append(r.heard, h)
}

// Add takes a segment and returns the warnings that are now due.
func (r *Receiver) Add(at source.Raw, from, cell string, s Segment) []Warning {
	r.heard = slices.DeleteFunc(r.heard, func(h *heard) bool { return at.Sub(h.at) > RepeatLife })
	r.partials = slices.DeleteFunc(r.partials, func(p *partial) bool {
		moved := p.source == from && p.cell != cell && p.cell != "" && cell != ""
		replaced := p.source == from && p.first.Form == Secondary && s.Form == Secondary && !p.holds(from, s)
		return moved || replaced || at.Sub(p.began) > partialLife
	})
	if !r.Filter.Wants(s.ID) {
		return nil
	}
	w := newWarning(s, cell)
	for _, h := range r.heard {
		if w.Repeats(h.Warning) {
			h.at, h.recalled = at, false
			return nil
		}
	}
	if s.Form != Primary {
		segments := r.join(at, from, cell, s)
		if segments == nil {
			return nil
		}
		pages := w.fill(segments)
		if s.ID == triggerID {
			return r.trigger(pages)
		}
	}
	if !r.Filter.passes(w) {
		return nil
	}
	withheld := r.Filter.Position != nil && r.Filter.Position.outside(w)
	r.remember(&heard{Warning: w, at: at, withheld: withheld})
	if withheld {
		return nil
	}
	return []Warning{w}
}

func (p *partial) holds(from string, s Segment) bool {
	return p.source == from && p.first.Form == s.Form && p.first.ID == s.ID && p.first.Serial == s.Serial &&
		(s.Form != Page || p.first.Coding == s.Coding)
}

// join stores s, and returns all segments of its message once they are there.
func (r *Receiver) join(at source.Raw, from, cell string, s Segment) []Segment {
	if s.Number == 0 && s.Last {
		return []Segment{s}
	}
	i := slices.IndexFunc(r.partials, func(p *partial) bool { return p.holds(from, s) })
	if i < 0 {
		if len(r.partials) == maxPartials {
			r.partials = slices.Delete(r.partials, 0, 1)
		}
		i = len(r.partials)
		r.partials = append(r.partials, &partial{source: from, began: at, first: s})
	}
	p := r.partials[i]
	if cell != "" {
		p.cell = cell
	}
	size := p.size + len(s.Data) + len(s.Area)
	if old := p.segments[s.Number]; old != nil {
		size -= len(old.Data) + len(old.Area)
	}
	if size > maxPartialSize {
		return nil
	}
	p.segments[s.Number], p.size = &s, size
	var all []Segment
	for _, s := range p.segments {
		if s == nil {
			break
		}
		all = append(all, *s)
		if s.Last {
			r.partials = slices.Delete(r.partials, i, i+1)
			return all
		}
	}
	return nil
}

// trigger acts on a geo-fencing trigger. A gateway does not move, so only type 2
// changes anything: the warnings that it lists share their areas.
func (r *Receiver) trigger(pages [][]byte) (due []Warning) {
	if len(pages) == 0 || len(pages[0]) < 2 || pages[0][0]>>4 != 2 {
		return nil
	}
	list := pages[0][:min(bitsAt(pages[0], 4, 7), len(pages[0]))]
	var group []*heard
	for at := 2; at+4 <= len(list); at += 4 {
		for _, h := range r.heard {
			if h.ID == binary.BigEndian.Uint16(list[at:]) && h.Serial == binary.BigEndian.Uint16(list[at+2:]) {
				group = append(group, h)
			}
		}
	}
	if !slices.ContainsFunc(group, func(h *heard) bool { return !h.withheld }) {
		return nil
	}
	for _, h := range group {
		if h.withheld {
			h.withheld, due = false, append(due, h.Warning)
		}
	}
	return due
}
