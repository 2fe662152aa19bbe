package input

import (
	"io"
	"strings"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/text/textfile"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/source"
)

// atPart finds a command, a report or a result behind a logger's arrows and labels.
var atPart = lazy(`(?i)(?:^|[\s>:\]"'])(?:(AT[+^%!#*$][^\s]*)|([+^%!#*][A-Z][A-Z0-9 ]*:.*)|(OK|ERROR)\s*$)`)

// decoration is how terminals show colours and line ends.
var decoration = lazy(`(?i)\x1b\[[0-9;]*[A-Z]|<CR>|<LF>|\\r|\\n|\^M`)

// clockLine is a part of the reply to AT!TIME?, which only looks like a time stamp.
var clockLine = lazy(`(?i)^\d\d:\d\d:\d\d \((?:local|UTC)\)$`)

func isAT(line string) bool {
	if strings.HasPrefix(line, "# ") || strings.HasPrefix(line, "//") || isHex(line) {
		return false // a hex list may mention a command in its comments
	}
	g := atPart().FindStringSubmatch(line)
	return g != nil && g[3] == "" && (g[1] != "" || g[2][0] != '#' || atline.Parser{}.Timed(g[2]))
}

type atLog struct {
	timeline
	stamp   *stamp // the latest; a line without one continues the line before
	command string
	sent    *stamp
}

func newATLog(r io.Reader) source.Reader {
	l := &atLog{}
	l.Lines, l.read = textfile.NewLines(r), l.record
	return l
}

func (l *atLog) line() (string, error) {
	b, err := l.Lines.Next()
	if err != nil {
		return "", err
	}
	line := decoration().ReplaceAllString(string(b), "")
	if clockLine().MatchString(line) {
		return line, nil
	}
	st, rest, err := cutStamp(line)
	if err != nil {
		return "", l.Bad(err)
	}
	if st != nil {
		l.stamp = st
	}
	return rest, nil
}

func (l *atLog) record() (source.Record, *stamp, error) {
	for {
		line, err := l.line()
		if err != nil {
			return source.Record{}, nil, err
		}
		switch g := atPart().FindStringSubmatch(line); {
		case g == nil:
		case g[2] == "":
			l.command, l.sent = strings.ToUpper(g[1]), l.stamp
		default:
			return l.report(strings.TrimSpace(g[2]))
		}
	}
}

func (l *atLog) report(line string) (source.Record, *stamp, error) {
	at := source.AT{Line: line, CCLK: string(atline.Unknown)}
	arrived := l.stamp
	if atline.Answers(line, l.command) {
		at.Command = l.command
		if l.sent != nil && l.sent.utc <= arrived.utc {
			at.Sent = convert.Some(source.Raw(l.sent.utc.Sub(arrived.utc)))
		}
	}
	for range atline.MoreLines(line) {
		more, err := l.line()
		if err != nil {
			break // the parser will say what is missing
		}
		at.Line += "\n" + strings.TrimLeft(more, "<->")
	}
	if l.Cut && atline.MayBeCut(line) {
		return source.Record{}, nil, l.Bad(errMayBeCut)
	}
	return source.Record{Payload: at}, arrived, nil
}
