package status

// This file has the questions that guidance asks about the sources.

import (
	"cmp"
	"slices"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/source"
)

func (c *Source) believed() bool { return c.Selection == clock.Selected || c.Selection == clock.Agrees }

// rival returns a falseticker that the believed sources do not outnumber. NITZ is often
// seconds out, so it counts only against other NITZ.
func (s *Status) rival() (rival *Source) {
	lead := 0
	for i, c := range s.Sources {
		switch {
		case c.Kind == "" || c.Kind == source.KindNITZ && s.Kind != source.KindNITZ && s.Bound != nil:
		case c.Selection == clock.Falseticker:
			lead, rival = lead-1, &s.Sources[i]
		case c.believed():
			lead++
		}
	}
	if lead > 0 {
		return nil
	}
	return rival
}

// fromCell reports whether the time in use is one that a cell has broadcast.
func (s *Status) fromCell() bool {
	return s.Kind == source.KindSIB9 || s.Kind == source.KindSIB16 || s.Kind == source.KindPulse
}

// references returns the servers and receivers that answer, are believed, and owe nothing to a cell.
func (s *Status) references() []Source {
	return slices.DeleteFunc(slices.Clone(s.Sources), func(c Source) bool { return !c.Reference || !c.Up || !c.believed() })
}

// canJudgeFrames reports whether a reference is so fine that a cell would seldom fit it by chance.
func (s *Status) canJudgeFrames() bool {
	return slices.ContainsFunc(s.references(), func(c Source) bool {
		return slices.ContainsFunc(c.Methods, func(m pipeline.Method) bool { return m.Bound <= tellingBound })
	})
}

func (s *Status) find(matches func(*Source) bool) *Source {
	for i := range s.Sources {
		if matches(&s.Sources[i]) {
			return &s.Sources[i]
		}
	}
	return nil
}

// server returns one that is in use if there is one, and else the first.
func (s *Status) server() *Source {
	isServer := func(c *Source) bool { return c.Type == "ntp" || c.Type == "nts" }
	return cmp.Or(s.find(func(c *Source) bool { return isServer(c) && c.Up && c.believed() }), s.find(isServer))
}

// outOfService returns a modem without a cell, which cuts off the servers too.
func (s *Status) outOfService() *Source {
	return s.find(func(c *Source) bool { return c.Trouble == interpret.NoService })
}

func (s *Status) withFrames(f Frames) *Source {
	return s.find(func(c *Source) bool { return c.Frames == f })
}

// inUse is never nil, although a resumed time may name a source that has gone.
func (s *Status) inUse() *Source {
	if s.Source == nil {
		return &Source{}
	}
	return cmp.Or(s.find(func(c *Source) bool { return c.Name == *s.Source }), &Source{Name: *s.Source})
}
