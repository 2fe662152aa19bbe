package daemon

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/journal"
	"github.com/hashicorp/go-hclog"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/daemon/alerts"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/source"
)

var inJournal = sync.OnceValue(func() bool {
	yes, _ := journal.StderrIsJournalStream()
	return yes
})

// NewLog returns a logger to standard error, or to a queue for it. In the journal, each line has its priority.
func NewLog(level string, to io.Writer) hclog.Logger {
	o := &hclog.LoggerOptions{Level: hclog.LevelFromString(level), Output: to}
	if inJournal() {
		o.DisableTime = true
		o.Output = hclog.NewLeveledWriter(prefixed{"<6>", to}, map[hclog.Level]io.Writer{
			hclog.Debug: prefixed{"<7>", to}, hclog.Warn: prefixed{"<4>", to}, hclog.Error: prefixed{"<3>", to},
		})
	}
	return hclog.New(o)
}

type prefixed struct {
	priority string
	to       io.Writer
}

func (p prefixed) Write(line []byte) (int, error) {
	_, err := p.to.Write(append([]byte(p.priority), line...))
	return len(line), err
}

// sayEvery is how often the same kind of thing may be logged.
const sayEvery = 10 * time.Minute

// problems keeps what is wrong by subject, and logs when that changes. It is
// safe for concurrent use.
type problems struct {
	log    hclog.Logger
	clocks Clocks
	mu     sync.Mutex
	text   map[string]string
	said   note
}

func (p *problems) report(subject string, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil {
		delete(p.text, subject)
		return
	}
	if p.text == nil {
		p.text = map[string]string{}
	}
	text := err.Error()
	if text != p.text[subject] && (subject == "configuration" || p.said.may(subject, p.clocks.Raw())) {
		p.log.Warn(subject + ": " + human.Escape(text))
	}
	p.text[subject] = text
}

func (p *problems) all() map[string]string {
	p.mu.Lock()
	defer p.mu.Unlock()
	all := map[string]string{}
	maps.Copy(all, p.text)
	return all
}

// note is what has been logged about one source.
type note struct {
	last            map[string]source.Raw
	trouble, logged string
	problems        source.Problems
	since           source.Raw
}

func (n *note) may(kind string, now source.Raw) bool {
	if at, ok := n.last[kind]; ok && now.Sub(at) < sayEvery {
		return false
	}
	const mostKinds = 64
	if n.last == nil || len(n.last) == mostKinds {
		n.last = map[string]source.Raw{}
	}
	n.last[kind] = now
	return true
}

func (d *Daemon) note(name string) *note {
	const most = 64
	if d.notes[name] == nil {
		if len(d.notes) >= most {
			name = ""
		} else {
			d.notes[name] = &note{}
		}
	}
	return d.notes[name]
}

func (d *Daemon) logRecord(r source.Record, o *pipeline.Outcome, err error) {
	if err != nil && d.note(r.Source).may("bad", r.At) {
		d.Log.Warn("skipping a malformed message; status counts the rest", "source", human.Escape(r.Source), "cause", human.Escape(err.Error()))
	}
	if notice, ok := r.Payload.(source.Notice); ok && d.note(r.Source).may(string(notice[:min(len(notice), 6)]), r.At) {
		d.Log.Warn(human.Escape(string(notice)), "source", human.Escape(r.Source))
	}
	if list, ok := r.Payload.(source.Problems); ok {
		n := d.note(r.Source)
		for _, text := range list {
			if !slices.Contains(n.problems, text) && n.may(text[:min(len(text), 6)], r.At) {
				d.Log.Warn(human.Escape(text), "source", human.Escape(r.Source))
			}
		}
		n.problems = list
	}
	if t := o.Time.Value; o.Used && t.LeapSeconds.Present {
		var wrong error
		if want := d.pipe.Leaps().GPSMinusUTC(t.UTC); t.LeapSeconds.Value != want {
			wrong = fmt.Errorf("the cell sends %d where the table says %d; see clock.utc_from_gps", t.LeapSeconds.Value, want)
		}
		d.problems.report("leapSeconds", wrong)
	}
	if d.Log.IsDebug() && (o.Time.Present || o.Sample.Present) {
		d.Log.Debug("sample", "mono_ns", int64(r.At), "used", o.Used, "reason", o.Refusal, "source", human.Escape(r.Source))
	}
}

func (d *Daemon) logState() {
	s, level := &d.snapshot, hclog.Warn
	fields := []any{"cause", human.Escape(s.Cause)}
	if utc, bound, ok := s.At(d.now()); ok {
		fields = append(fields, "utc", human.Time(utc.Time()), "bound", human.Duration(bound))
	}
	if s.State == clock.Synced {
		level = hclog.Info
		fields = append(fields, "kind", string(s.Kind), "cell", human.Escape(s.Cell))
	}
	d.Log.Log(level, string(s.State), fields...)
}

// logTroubles reports a source's trouble once it has lasted, and its end. A
// device that is down is reported at once.
func (d *Daemon) logTroubles(now source.Raw) {
	const lasting, flapping = 10 * time.Second, time.Minute
	for _, s := range d.pipe.Sources() {
		n := d.note(s.Name)
		if trouble := s.Trouble(); trouble != n.trouble {
			n.trouble, n.since = trouble, now
		}
		if at, ok := n.last["trouble"]; n.trouble == n.logged || s.Fault == "" && now.Sub(n.since) < lasting ||
			ok && now.Sub(at) < flapping && now.Sub(n.since) < lasting {
			continue
		}
		delete(n.last, "trouble")
		n.may("trouble", now)
		n.logged = n.trouble
		if n.trouble == "" {
			d.Log.Info("the source works again", "source", human.Escape(s.Name))
		} else {
			d.Log.Warn(human.Escape(n.trouble), "source", human.Escape(s.Name))
		}
	}
}

// warningID is the journal's MESSAGE_ID for a public warning.
const warningID = "5b19d0c6a4e84f0f9c3b7d2e61a8f457"

func (d *Daemon) logWarning(a alerts.Alert) {
	message := "public warning: " + a.Headline() + ": " + a.Body()
	priority := journal.PriAlert
	if a.Test {
		priority = journal.PriNotice
	}
	fields := map[string]string{
		"MESSAGE_ID": warningID, "SYSLOG_IDENTIFIER": "sib9timed", "WARNING_SYSTEM": a.System, "WARNING_CLASS": a.Class,
		"WARNING_ID": strconv.Itoa(int(a.ID)), "WARNING_SERIAL": strconv.Itoa(int(a.Serial)),
		"WARNING_TEST": strconv.FormatBool(a.Test), "WARNING_LANGUAGE": a.Language, "WARNING_TEXT": a.Body(),
	}
	if !inJournal() || journal.Send(message, priority, fields) != nil {
		// No log level may hide it.
		d.Log.Log(max(hclog.Warn, d.Log.GetLevel()), message, "class", a.Class, "message_id", a.ID, "test", a.Test)
	}
}
