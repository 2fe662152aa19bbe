package clock

import (
	"testing"
	"time"
)

func TestRuleOn(t *testing.T) {
	const hour = time.Hour
	cell, loneCell, twoMessages := weight{trustCell, 3, 1}, weight{trustCell, 1, 1}, weight{trustCell, 2, 1}
	server, two, three := weight{trustServer, 3, 1}, weight{trustServer, 3, 2}, weight{trustServer, 3, 3}
	for _, c := range []struct {
		name string
		challenge
		want ruling
	}{
		{"a higher class, however thin", challenge{claim: weight{trustServer, 1, 1}, kept: cell, keptServes: true}, overruled},
		{"a lower class, however long", challenge{claim: cell, kept: server, keptServes: true, lasted: 99 * hour}, upheld},
		{"a lower class after the holdover, too soon", challenge{claim: cell, kept: server}, upheld},
		{"a lower class after the holdover", challenge{claim: cell, kept: server, lasted: hour}, outlasted},
		{"a lower class with more support", challenge{claim: cell, kept: weight{trustServer, 1, 1}}, upheld},
		{"a lower class with more votes", challenge{claim: weight{trustCell, 3, 3}, kept: server}, upheld},
		{"a lower class, both thin", challenge{claim: loneCell, kept: weight{trustServer, 1, 1}}, upheld},
		{"more support", challenge{claim: twoMessages, kept: loneCell}, overruled},
		{"less support", challenge{claim: loneCell, kept: twoMessages}, upheld},
		{"as little support", challenge{claim: twoMessages, kept: twoMessages}, deadlock},
		{"unconfirmed, however long", challenge{claim: twoMessages, kept: cell, lasted: 99 * hour}, upheld},
		{"a broken tie", challenge{claim: server, kept: server, tieBroken: true}, overruled},
		{"a broken tie, against more who have gone", challenge{claim: server, kept: two, tieBroken: true}, upheld},
		{"more votes", challenge{claim: two, kept: server}, overruled},
		{"as many votes", challenge{claim: two, kept: two}, upheld},
		{"fewer votes", challenge{claim: server, kept: two}, upheld},
		{"a quorum", challenge{claim: three, kept: three}, overruled},
		{"an equal, too soon", challenge{claim: cell, kept: cell, lasted: hour - 1}, upheld},
		{"an equal that lasts", challenge{claim: cell, kept: cell, keptServes: true, lasted: hour}, outlasted},
	} {
		c.patience = hour
		if got, why := ruleOn(c.challenge); got != c.want || (why == "") != (got == upheld) {
			t.Errorf("%s: got ruling %d (%q), want %d", c.name, got, why, c.want)
		}
	}
}
