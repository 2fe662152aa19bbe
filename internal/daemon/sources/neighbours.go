package sources

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// A port is left alone until it has had no visit for a while. That is stayGrowth
	// times longer each time that we have come back and been driven off again.
	shortestAbsence = 30 * time.Second
	longestAbsence  = 32 * time.Minute
)

// Neighbours follows the other programs on the ports that we may use, also while we do not.
// It is safe for concurrent use.
type Neighbours struct {
	mu    sync.Mutex
	ports map[string]*neighbour
}

type neighbour struct {
	*port.Door
	absence time.Duration // zero until we have been driven off
}

// keepsAway reports whether other programs have been on a port too lately for us to use it.
func keepsAway(v port.Visits, absence time.Duration, now time.Time) bool {
	if v.Inside > 0 { // a close may have been missed, so this ends too
		absence = longestStay
	}
	return v.Count > 0 && now.Sub(v.Last) < max(absence, shortestAbsence)
}

// nextAbsence is for when we have been driven off after a stay of this length.
func nextAbsence(last, stayed time.Duration) time.Duration {
	if stayed > longestAbsence {
		return shortestAbsence
	}
	return min(max(stayGrowth*last, shortestAbsence), longestAbsence)
}

// door begins to watch a port, or goes on doing so. It also reports whether we must stay away.
func (n *Neighbours) door(path string) (door *port.Door, away bool, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	maps.DeleteFunc(n.ports, func(_ string, p *neighbour) bool {
		gone := p.Gone()
		if gone {
			p.Close()
		}
		return gone
	})
	if n.ports[path] == nil {
		if door, err = port.Watch(path); err != nil {
			return nil, false, err
		}
		if n.ports == nil {
			n.ports = map[string]*neighbour{}
		}
		n.ports[path] = &neighbour{Door: door}
	}
	return n.ports[path].Door, n.ports[path].away(), nil
}

func (p *neighbour) away() bool {
	visits, _ := p.Visits()
	return keepsAway(visits, p.absence, time.Now()) && !p.Gone()
}

// avoids reports whether an endpoint's port is in use by others. One that cannot be watched will say why when it is tried.
func (n *Neighbours) avoids(e Endpoint) bool {
	if !e.holdsPort() {
		return false
	}
	_, away, _ := n.door(e.Where)
	return away
}

func (n *Neighbours) drivenOff(path string, stayed time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if p := n.ports[path]; p != nil {
		p.absence = nextAbsence(p.absence, stayed)
	}
}

// problems names the ports that we are staying away from.
func (n *Neighbours) problems(excluded []string) (problems source.Problems) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, path := range slices.Sorted(maps.Keys(n.ports)) {
		if n.ports[path].away() && !(Endpoint{Where: path}).Excluded(excluded) {
			problems = append(problems, path+" is left alone while another program keeps opening it")
		}
	}
	return problems
}

// Close ends all the watches.
func (n *Neighbours) Close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range n.ports {
		p.Close()
	}
	n.ports = nil
}

// remarks is a Sink that adds problems of ours to those of the feed that it serves.
type remarks struct {
	source.Sink
	mu           sync.Mutex
	theirs, ours source.Problems
}

func (s *remarks) Put(r source.Record) {
	problems, lists := r.Payload.(source.Problems)
	_, clears := r.Payload.(source.Link)
	if r.Source != "" || !lists && !clears {
		s.Sink.Put(r)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.theirs = problems
	if clears {
		s.Sink.Put(r)
	}
	if lists || len(s.ours) > 0 {
		source.Tell(s.Sink, slices.Concat(s.ours, s.theirs))
	}
}

func (s *remarks) set(ours source.Problems) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Equal(ours, s.ours) {
		s.ours = ours
		source.Tell(s.Sink, slices.Concat(s.ours, s.theirs))
	}
}
