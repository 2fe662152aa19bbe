package textfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"

	"github.com/sib9timed/sib9timed/source"
)

func inUTF16(order binary.AppendByteOrder, s string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func all(r io.Reader) string {
	var out []string
	for lines := NewLines(r); ; {
		line, err := lines.Next()
		if errors.Is(err, io.EOF) {
			return strings.Join(out, "|")
		} else if _, skipped := errors.AsType[*source.BadInput](err); skipped {
			out = append(out, err.Error())
		} else if err != nil {
			return strings.Join(append(out, "fatal: "+err.Error()), "|")
		} else {
			out = append(out, fmt.Sprintf("%d %s", lines.Number, line))
		}
	}
}

func TestTextAsSaved(t *testing.T) {
	const clean = "one ü\n\n\ttwo 😀\n"
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	for name, text := range map[string]string{
		"clean": clean, "CR LF": crlf, "CR": strings.ReplaceAll(clean, "\n", "\r"), "no last line end": strings.TrimSpace(clean),
		"byte-order mark": "\ufeff" + clean, "joined files": "one ü\n\n\ufeff\ttwo 😀\n", "padding": " one ü\u00a0\n \t\n\ttwo 😀\n\x1a\x00",
		"UTF-16LE": inUTF16(binary.LittleEndian, "\ufeff"+crlf), "UTF-16BE": inUTF16(binary.BigEndian, "\ufeff"+crlf),
		"UTF-16LE unmarked": inUTF16(binary.LittleEndian, crlf), "UTF-16BE unmarked": inUTF16(binary.BigEndian, crlf),
	} {
		for _, r := range []io.Reader{strings.NewReader(text), iotest.OneByteReader(strings.NewReader(text))} {
			if got, want := all(r), "1 one ü|3 \ttwo 😀"; got != want {
				t.Errorf("%s: got %q, want %q", name, got, want)
			}
		}
	}
}

func TestLimitsAndFailures(t *testing.T) {
	for want, r := range map[string]io.Reader{
		"1 a|line 2: longer than the limit of 64 KiB|3 b":                         strings.NewReader("a\n" + strings.Repeat("x", 3*MaxLine) + "\nb\n"),
		"fatal: line 1: no end of line in 16 MiB; the limit for a line is 64 KiB": strings.NewReader(strings.Repeat("x", maxSkip+1)),
		"1 whole|fatal: broken": io.MultiReader(strings.NewReader("whole\nhal"), iotest.ErrReader(errors.New("broken"))),
	} {
		if got := all(r); got != want {
			t.Errorf("got %.200q, want %q", got, want)
		}
	}
}

func TestFaultInACutLineSaysSo(t *testing.T) {
	lines := NewLines(strings.NewReader("half"))
	if _, err := lines.Next(); err != nil {
		t.Fatal(err)
	}
	if got, want := lines.Bad(errors.New("bad")).Error(), "line 1: bad (the file ends within this line)"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
