package probe

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/host/hostclock"
	"github.com/sib9timed/sib9timed/internal/order"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// crystal is how far the raw clock is taken to be off: one part in this many.
	crystal = 10_000
	// fewest samples say something of the least delay.
	fewest = 8
)

// Comparison holds what the endpoints of a modem deliver against a server: one of NTP, or gpsd.
// As a source.Sink it takes the server's records.
type Comparison struct {
	GNSS bool // the server is gpsd

	mu       sync.Mutex
	server   []source.Sample
	fault    string
	unfit    string // why the server is no reference, although it answers
	pipes    map[string]*pipeline.Pipeline
	samples  map[[2]string][]source.Sample // by source and method
	counters map[string]*counter
}

// Now implements source.Sink.
func (c *Comparison) Now() source.Raw { return hostclock.Raw() }

// Put implements source.Sink, and takes the modem's records too.
func (c *Comparison) Put(r source.Record) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pipes == nil {
		c.pipes, c.samples = map[string]*pipeline.Pipeline{}, map[[2]string][]source.Sample{}
		c.counters = map[string]*counter{}
	}
	if c.pipes[r.Source] == nil {
		c.pipes[r.Source] = pipeline.New(pipeline.Config{})
		c.counters[r.Source] = newCounter()
	}
	c.counters[r.Source].put(r)
	if link, ok := r.Payload.(source.Link); ok && r.Source == "" {
		c.fault = link.Fault
	}
	if problems, ok := r.Payload.(source.Problems); ok && r.Source == "" {
		c.fault = strings.Join(problems, "; ")
	}
	o, _ := c.pipes[r.Source].Feed(r)
	s := o.Sample.Value
	reply, _ := r.Payload.(source.NTP)
	switch key := [2]string{r.Source, s.Method}; {
	case !o.Sample.Present:
	case s.Upstream.Local:
		c.unfit = "it runs on its own clock"
	case pipeline.RestsOnCell(reply):
		c.unfit = "it has its time from a cell, which may be this one"
	case s.Kind == source.KindNTP || s.Kind == source.KindGNSS:
		if c.contradicts(s) {
			c.unfit = "its time jumped while we listened"
		}
		c.server = append(c.server[max(len(c.server)-maxSamples, 0):], s)
	case len(c.samples[key]) < maxSamples:
		c.samples[key] = append(c.samples[key], s)
	}
}

// Delay is how late the least delayed samples of a method were.
type Delay struct {
	Source, Method string
	Samples        int
	// Error is the server's own, and how far above the least half of the samples lay.
	Least, Error time.Duration
	// Allowance is what is assumed without a setting.
	Allowance time.Duration
}

// serverAt returns the time at an instant, by the server's reply that says most about it.
func (c *Comparison) serverAt(at source.Raw) (utc convert.UTC, bound time.Duration) {
	boundOf := func(reply source.Sample) time.Duration { return reply.Allowance() + at.Sub(reply.At).Abs()/crystal }
	best := slices.MinFunc(c.server, func(a, b source.Sample) int { return cmp.Compare(boundOf(a), boundOf(b)) })
	return best.UTC.Add(at.Sub(best.At)), boundOf(best)
}

// contradicts reports whether a reply cannot be from the same clock as the server's earlier ones.
func (c *Comparison) contradicts(reply source.Sample) bool {
	if len(c.server) == 0 {
		return false
	}
	utc, bound := c.serverAt(reply.At)
	return reply.UTC.Sub(utc).Abs() > bound+reply.Allowance()
}

// Err says why nothing can be held against the server, if that is so.
func (c *Comparison) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	server, silence := "the server", "it did not answer"
	if c.GNSS {
		server, silence = "gpsd", "it showed no valid fix"
	}
	switch {
	case c.unfit != "":
		return fmt.Errorf("%s is no reference: %s", server, c.unfit)
	case len(c.server) == 0:
		return fmt.Errorf("%s gave no time: %s", server, human.Escape(cmp.Or(c.fault, silence)))
	}
	return nil
}

// Delays returns one for each method. Without a fit server they have only a count.
func (c *Comparison) Delays() (list []Delay) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range order.By(slices.Collect(maps.Keys(c.samples)), func(a, b [2]string) int { return slices.Compare(a[:], b[:]) }) {
		d := Delay{Source: key[0], Method: key[1], Samples: len(c.samples[key])}
		if len(c.server) > 0 && c.unfit == "" {
			var lates []time.Duration
			for _, s := range c.samples[key] {
				utc, bound := c.serverAt(s.At)
				d.Allowance = max(d.Allowance, s.Allowance())
				lates, d.Error = append(lates, utc.Sub(s.UTC)), max(d.Error, bound)
			}
			slices.Sort(lates)
			d.Least = lates[0]
			d.Error += lates[len(lates)/2] - d.Least
		}
		list = append(list, d)
	}
	return list
}

// Print writes the delays and the settings that take them out, and whether the frames count GPS time.
func (c *Comparison) Print(w io.Writer) error {
	if err := c.Err(); err != nil {
		return err
	}
	delays := c.Delays()
	c.mu.Lock()
	defer c.mu.Unlock()
	server, better := "the server", "a nearer server"
	if c.GNSS {
		server, better = "gpsd", "a receiver with a pulse, on this host"
	}
	fmt.Fprintf(w, "\nAgainst %s, and only for this cell:\n", server)
	for _, d := range delays {
		fmt.Fprintf(w, "\n# %s by %s: %s ± %s, from %s\n", human.Escape(d.Source), d.Method, human.Either(d.Least, "late", "early"), human.Duration(d.Error), human.Count(d.Samples, "sample"))
		switch {
		case d.Method == interpret.NITZReport || d.Method == interpret.NITZPoll:
			fmt.Fprintln(w, "# NITZ drops the fraction of the second, so up to 1 s is normal, and there is no delay to take out.")
		case !slices.Contains(interpret.Calibratable, d.Method):
		case d.Least.Abs()+d.Error > 2*time.Second:
			fmt.Fprintf(w, "# That is no delay: the cell or %s is wrong.\n", server)
		case d.Samples < fewest:
			fmt.Fprintln(w, "# Too few for a setting: listen for longer, with --for.")
		case d.Error >= d.Allowance:
			fmt.Fprintf(w, "# No better than the %s that is assumed anyway: use %s.\n", human.Duration(d.Allowance), better)
		default:
			const unit = 10 * time.Microsecond
			text := fmt.Sprintf("delay = %q\ndelay_error = %q\ndelay_for = %q\n", d.Least.Round(unit), d.Error.Round(unit)+unit, d.Method)
			fmt.Fprint(w, strings.ReplaceAll(text, "µ", "u"))
		}
	}
	c.printFrames(w, better)
	return nil
}

// Report returns a page that names no cell, network, port, server, place or date.
// product gives the USB ids behind a place.
func (c *Comparison) Report(version string, product func(place string) string) string {
	var page strings.Builder
	fmt.Fprintf(&page, "# Modem report\n\nFrom sib9timed %s.\n\nModel and firmware (please fill in):\n\n", version)
	reference := "NTP"
	if c.GNSS {
		reference = "GNSS"
	}
	fmt.Fprintf(&page, "| USB ids | Endpoint | Method | Samples | Least delay against %s |\n|---|---|---|---|---|\n", reference)
	delays := c.Delays()
	for _, d := range delays {
		kind, place, _ := strings.Cut(d.Source, ":")
		measured := "not measured"
		if d.Error > 0 {
			measured = human.Either(d.Least, "late", "early") + " ± " + human.Duration(d.Error)
		}
		fmt.Fprintf(&page, "| %s | %s | %s | %d | %s |\n", cmp.Or(product(place), "unknown"), kind, d.Method, d.Samples, measured)
	}
	if len(delays) == 0 {
		page.WriteString("\nNo endpoint gave a time.\n")
	}
	return page.String()
}
