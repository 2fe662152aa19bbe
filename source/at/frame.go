package at

import (
	"bufio"
	"errors"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// smsBurst is how long after its header a line may still be an SMS's text.
	smsBurst = 50 * time.Millisecond
	// pageQuiet is the silence that ends a page of text which is not padded.
	pageQuiet = 400 * time.Millisecond
	pageChars = 93
)

type line struct {
	text string
	at   source.Raw
}

// readLines stamps lines as they come, each with its CR or LF. One over atline.MaxLine is dropped.
// stray gets the start of a line that has not ended yet.
func readLines(r io.Reader, now func() source.Raw, lines chan<- line, stray func([]byte)) error {
	in := bufio.NewReader(r)
	for text := []byte(nil); ; {
		c, err := in.ReadByte()
		switch {
		case errors.Is(err, io.EOF):
			return errors.New("the modem has gone")
		case err != nil:
			return err
		case c == '\r' || c == '\n':
			if len(text) <= atline.MaxLine {
				lines <- line{string(append(text, c)), now()}
			}
			text = text[:0]
		case len(text) <= atline.MaxLine:
			text = append(text, c)
		}
		if in.Buffered() == 0 && len(text) > 0 {
			stray(text)
		}
	}
}

// framer puts raw lines together into replies and reports.
type framer struct {
	charset atline.Charset
	ready   []line

	report   line // one that is still short of some lines
	missing  int
	inPage   bool
	page     []line // what has followed the header of a page of text
	smsUntil source.Raw
}

func (f *framer) add(raw line) {
	if f.inPage {
		if len(f.page) > 0 || raw.text != "\n" || f.missing == 0 { // or it is the end of the header
			f.page = append(f.page, raw)
		}
		f.missing = 0
		f.endPage(false)
		return
	}
	l := line{strings.Trim(raw.text, " \x00\r\n"), raw.at}
	switch {
	case l.text == "":
		return
	case f.missing > 0 && l.at.Sub(f.report.at) < time.Second:
		if atline.PageOfText(f.report.text) {
			l.text = f.charset.Decode(l.text)
		}
		f.report.text += "\n" + l.text
		f.missing--
	case l.at < f.smsUntil && l.text != "OK":
		f.smsUntil = l.at.Add(smsBurst)
		return
	default:
		f.report, f.missing = l, atline.MoreLines(l.text)
		f.inPage = atline.PageOfText(l.text) && !f.charset.InHex()
	}
	// Anyone can send an SMS, so its text is dropped before it can pass for a report.
	if strings.HasPrefix(f.report.text, "+CMT:") || strings.HasPrefix(f.report.text, "+CDS:") {
		f.smsUntil = l.at.Add(smsBurst)
	} else if f.missing == 0 {
		f.ready = append(f.ready, f.report)
	}
}

// endPage passes on a page of text if it is whole, and frames what came after it.
// quiet says that nothing more is coming.
func (f *framer) endPage(quiet bool) {
	var all strings.Builder
	for _, l := range f.page {
		all.WriteString(l.text)
	}
	size, whole := pageSize(all.String(), quiet)
	if !whole {
		return
	}
	f.report.text += "\n" + f.charset.Decode(all.String()[:size])
	f.ready = append(f.ready, f.report)
	after := f.page
	f.page, f.inPage, f.missing = nil, false, 0
	for _, l := range after {
		if size <= 0 {
			f.add(l)
		}
		size -= len(l.text)
	}
}

// pageSize says how much of what followed a header is its text. A page has no length
// and may have any line ends, but it is full, or else silence or a report follows it.
func pageSize(s string, quiet bool) (size int, whole bool) {
	full := pageChars
	if chars := []rune(s); utf8.ValidString(s) && len(chars) >= pageChars {
		full = len(string(chars[:pageChars]))
	}
	if len(s) < full+len("\r\n") && !quiet {
		return 0, false
	}
	if len(s) > full && strings.HasPrefix(s[full:], "\r\n") && !strings.Contains(s[:full], "\n+CBM:") {
		return full, true
	}
	for at := range min(len(s), full+1) {
		next, ends := strings.CutPrefix(s[at:], "\r\n")
		next, _, complete := strings.Cut(strings.TrimLeft(next, "\r\n"), "\r")
		if ends && complete && startsReport(next) {
			return at, true
		}
	}
	const longest = 4 * pageChars
	return len(strings.TrimSuffix(s, "\r\n")), quiet || len(s) > longest
}

func startsReport(text string) bool {
	prefix, _, isReport := strings.Cut(text, ":")
	isReport = isReport && len(prefix) > 3 && strings.ContainsAny(prefix[:1], "+^%*#!") && prefix[1] >= 'A' && prefix == strings.ToUpper(prefix)
	return isReport || text == "OK" || text == "ERROR" || text == "RDY"
}
