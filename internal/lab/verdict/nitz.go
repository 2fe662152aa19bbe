package verdict

import (
	"fmt"
	"time"

	"github.com/sib9timed/sib9timed/internal/lab/playback"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/source"
)

// lastNITZ is the latest that one source has had.
type lastNITZ struct {
	cell *cell
	at   source.Raw
	lead span
}

// nitzPair is two NITZ messages in a row that contradict each other.
type nitzPair struct {
	before, after *cell
	by            time.Duration
	at            source.Raw
}

// maxNITZPairs is how many are kept.
const maxNITZPairs = 1024

// compareNITZ checks a message against the one before. Each core of a network has its own clock.
func (j *Judge) compareNITZ(c *cell, m *playback.Message) {
	s := m.Sample.Value
	if s.Polled || s.Presumed { // those read the modem's clock
		return
	}
	here := lastNITZ{c, m.At, j.leadOf(s, m.At)}
	last, found := j.nitz[c.source]
	if j.nitz == nil {
		j.nitz = map[string]lastNITZ{}
	}
	j.nitz[c.source] = here
	difference := here.lead.minus(last.lead).plus(around(0, ppm(crystalPPM, m.At.Sub(last.at))+j.start.Resolution))
	if j.start.Stamper == source.ByModem {
		difference = difference.plus(around(0, modemSetting))
	}
	if found && (difference.low > 0 || difference.high < 0) && len(j.nitzPairs) < maxNITZPairs {
		j.nitzPairs = append(j.nitzPairs, nitzPair{last.cell, c, difference.middle(), m.At})
	}
}

func (j *Judge) nitzFindings() (findings []Finding) {
	pairs := map[string]*tally{}
	for _, p := range j.nitzPairs {
		if network := p.after.network; p.before.network == network {
			if pairs[network] == nil {
				pairs[network] = &tally{}
				findings = append(findings, Finding{Code: "nitz-disagree", Network: network})
			}
			pairs[network].addLargest(p.at, p.by)
		}
	}
	for i, f := range findings {
		t := *pairs[f.Network]
		findings[i].Count = t.n
		findings[i].Text = fmt.Sprintf("The network's NITZ messages disagree with each other: one%s is %s the one before (%s in all). Allow for that with nitz_error.",
			j.when(t), either(t.size), human.Count(t.n, "such pair"))
	}
	return findings
}
