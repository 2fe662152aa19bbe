package report

import (
	"bufio"
	_ "embed"
	"fmt"
	"html"
	"io"
	"math"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/internal/text/human"
)

//go:embed report.css
var style string

const wide, narrow = 960, 480

// page is written with printf, not html/template: that package would keep the
// linker from dropping unused methods, and costs a gateway 2 MB of flash.
type page struct {
	series
	out *bufio.Writer
}

// NewHTML writes one self-contained page.
func NewHTML(w io.Writer) Writer { return &page{out: bufio.NewWriter(w)} }

// printf escapes every argument, so markup can only come from the format.
func (p *page) printf(format string, args ...any) {
	for i, arg := range args {
		args[i] = html.EscapeString(human.Escape(fmt.Sprint(arg)))
	}
	fmt.Fprintf(p.out, format+"\n", args...)
}

func (p *page) figure(title, caption string, c *chart) {
	p.printf(`<figure><h2>%s</h2>`, title)
	fmt.Fprint(p.out, c.String(), "</svg>")
	p.printf(`<figcaption>%s</figcaption></figure>`, caption)
}

func (p *page) Finish(r *Result) error {
	p.printf(`<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>%s: %s</title>`, r.Headline(), r.Input)
	fmt.Fprintf(p.out, "<style>%s</style>\n", style)
	grade := map[bool]string{true: "fault", false: "note"}[r.Faults > 0]
	p.printf(`<h1 class="%s">%s</h1><table>`, grade, r.Answer())
	for _, n := range r.Networks {
		p.printf(`<tr><th>%s<td>%s`, n.Title(), n.Answer())
	}
	p.printf(`</table><h2>%s</h2><table>`, r.Headline())
	for _, f := range r.Findings {
		p.printf(`<tr><th class="%[1]s">%[1]s<td class="name">%s<td>%s`, f.Grade(), f.Subject(), f.Text)
	}
	p.printf(`</table><p>%s</p><table>`, r.Caveat)
	for _, fact := range facts(r, false) {
		p.printf(`<tr><th>%s<td>%s`, fact.Name, fact.Value)
	}
	p.printf(`</table>`)
	if len(p.warnings) > 0 {
		p.printf(`<h2>Public warnings</h2><table>`)
		for _, w := range p.warnings {
			p.printf(`<tr><th>%s<td>%s<td dir="auto">%s`, human.Duration(w.At), w.Headline(), w.Body())
		}
		p.printf(`</table>`)
		if r.Warnings > len(p.warnings) {
			p.printf(`<p>These are the first %s.</p>`, len(p.warnings))
		}
	}
	if r.Timed && r.Times > 0 {
		p.overTime()
		p.printf(`<div class="pair">`)
		p.histogram()
		p.stability()
		p.printf(`</div>`)
	}
	return p.out.Flush()
}

// timeChart returns nil if there is nothing to draw.
func (p *page) timeChart(of func(bucket) span, log bool, label func(float64) string) *chart {
	all := empty
	for _, b := range p.buckets {
		all.add(of(b))
	}
	if all.lo > all.hi {
		return nil
	}
	if !log {
		margin := (all.hi - all.lo) / 12
		all = span{all.lo - margin, all.hi + margin}
	}
	c := newChart(wide, newAxis(span{0, p.elapsed.Seconds()}, false, asDuration), newAxis(all, log, label))
	c.background(&p.series)
	c.ranges("data", &p.series, of)
	return c
}

func (p *page) overTime() {
	origin := p.origin.Round(time.Millisecond)
	shift := func(s span) span { return span{s.lo - origin.Seconds(), s.hi - origin.Seconds()} }
	refused := func(b bucket) span { return shift(b.refused) }
	used := func(b bucket) span { return shift(b.offset) }
	if !p.anchored {
		used = refused
	}
	if c := p.timeChart(used, false, asDuration); c != nil {
		c.ranges("refused", &p.series, refused)
		p.figure("Offset", fmt.Sprintf("Network time minus the input's clock, counted from %.3f s. Red: refused, at the edge if "+
			"off the scale. Amber: holdover. Grey: unsynchronised. Dashed: a change of cell.", origin.Seconds()), c)
	}
	if c := p.timeChart(func(b bucket) span { return b.bound }, true, asDuration); c != nil {
		p.figure("Error bound", "What the daemon would have stated to its NTP clients.", c)
	}
	ppm := func(v float64) string { return fmt.Sprintf("%.6g ppm", math.Round(v*1e6)/1e6) }
	if c := p.timeChart(func(b bucket) span { return b.frequency }, false, ppm); c != nil {
		p.figure("Frequency", "How fast the input's clock runs against the network, once that is known to 25 ppm.", c)
	}
}

func (p *page) histogram() {
	if len(p.delays) < 2 {
		return
	}
	slices.Sort(p.delays)
	n := len(p.delays)
	x := newAxis(span{p.delays[n/200], p.delays[n-1-n/40]}, false, asDuration)
	var bins [48]float64
	for _, d := range p.delays {
		bins[min(int(x.share(d)*float64(len(bins))), len(bins)-1)] += 100 / float64(n)
	}
	c := newChart(narrow, x, newAxis(span{0, slices.Max(bins[:])}, false, func(v float64) string { return fmt.Sprintf("%.3g %%", v) }))
	for i, share := range bins {
		width := (x.hi - x.lo) / float64(len(bins))
		c.box("bar", span{x.lo + float64(i)*width, x.lo + (float64(i)+0.85)*width}, span{0, share})
	}
	p.figure("Delay", fmt.Sprintf("How far each message lay behind the estimate: median %s, worst %s. The outer bars hold the tails.",
		asDuration(p.delays[n/2]), asDuration(p.delays[n-1])), c)
}

func (p *page) stability() {
	p.endStretch()
	t, x := p.longest.t, p.longest.x
	if len(t) < 8 {
		return
	}
	detrend(t, x)
	interval := (t[len(t)-1] - t[0]) / float64(len(t)-1)
	tdev := TDEV(x)
	mtie := MTIE(x)
	values := empty
	for _, s := range slices.Concat(tdev, mtie) {
		values.add(span{s.Value, s.Value})
	}
	c := newChart(narrow, newAxis(span{interval, t[len(t)-1] - t[0]}, true, func(v float64) string { return fmt.Sprintf("%g s", float32(v)) }),
		newAxis(values, true, asDuration))
	c.curve("tdev", interval, tdev)
	c.curve("mtie", interval, mtie)
	p.figure("TDEV (blue) and MTIE (violet)", fmt.Sprintf("Of the longest unbroken run of used messages, %d at %s, less its mean "+
		"frequency error. The logger's noise is part of both.", len(t), asDuration(interval)), c)
}
