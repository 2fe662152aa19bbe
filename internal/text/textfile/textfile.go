// Package textfile reads text as editors, terminals and spreadsheets save it.
package textfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/sib9timed/sib9timed/source"
)

const (
	// MaxLine is the longest line that is read. A longer one is skipped.
	MaxLine = 64 << 10
	// maxSkip is the length at which the input is taken not to be lines at all.
	maxSkip = 16 << 20
)

var bom = []byte("\ufeff")

// UTF8 returns r's text in UTF-8. It recognises UTF-16 by its byte-order mark or
// by the zero octets of its first characters.
func UTF8(r io.Reader) *bufio.Reader {
	in := bufio.NewReaderSize(r, MaxLine)
	h, _ := in.Peek(4)
	var order binary.ByteOrder
	switch {
	case len(h) < 4:
	case h[0] == 0xff && h[1] == 0xfe, h[0] != 0 && h[1] == 0 && h[2] != 0 && h[3] == 0:
		order = binary.LittleEndian
	case h[0] == 0xfe && h[1] == 0xff, h[0] == 0 && h[1] != 0 && h[2] == 0 && h[3] != 0:
		order = binary.BigEndian
	}
	if order != nil {
		in = bufio.NewReaderSize(&wide{in: in, order: order}, MaxLine)
	}
	h, _ = in.Peek(len(bom))
	if bytes.Equal(h, bom) {
		_, _ = in.Discard(len(bom)) // cannot fail after Peek
	}
	return in
}

// Read returns a file's text, with LF for line ends.
func Read(path string, limit int) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(UTF8(f), int64(limit)+1))
	if err == nil && len(text) > limit {
		err = fmt.Errorf("%s is larger than the limit of %d KiB", path, limit>>10)
	}
	return bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n")), err
}

// wide converts UTF-16.
type wide struct {
	in    *bufio.Reader
	order binary.ByteOrder
	out   []byte
}

func (w *wide) Read(p []byte) (int, error) {
	for len(w.out) == 0 || len(w.out) < len(p) && w.in.Buffered() >= 4 {
		b, err := w.in.Peek(2)
		if err != nil {
			return 0, err
		}
		r, size := rune(w.order.Uint16(b)), 2
		if utf16.IsSurrogate(r) {
			b, _ = w.in.Peek(4)
			if len(b) == 4 {
				r = utf16.DecodeRune(r, rune(w.order.Uint16(b[2:])))
				if r != utf8.RuneError {
					size = 4
				}
			}
		}
		_, _ = w.in.Discard(size)
		w.out = utf8.AppendRune(w.out, r)
	}
	n := copy(p, w.out)
	w.out = w.out[n:]
	return n, nil
}

// Lines gives the lines of a text that have something in them.
type Lines struct {
	in      *bufio.Reader
	afterCR bool
	// Number is that of the last line, from 1.
	Number int
	// Cut says that the input ended within the last line.
	Cut bool
	// Octets leaves a line that is not UTF-8 as it is. Otherwise it is read as Windows-1252.
	Octets bool
}

// NewLines returns the lines of r, which may end in LF, CR LF or CR.
func NewLines(r io.Reader) *Lines { return &Lines{in: UTF8(r)} }

// Place names the last line.
func (l *Lines) Place() string { return "line " + strconv.Itoa(l.Number) }

// Bad returns err as a fault of the last line.
func (l *Lines) Bad(err error) error {
	if l.Cut {
		err = fmt.Errorf("%w (the file ends within this line)", err)
	}
	return &source.BadInput{Place: l.Place(), Err: err}
}

// Next returns a line without the space around it, valid until the next call.
// Tabs stay, since they may part empty columns.
func (l *Lines) Next() ([]byte, error) {
	for {
		line, err := l.next()
		if !l.Octets && !utf8.Valid(line) {
			line, _ = charmap.Windows1252.NewDecoder().Bytes(line) // every octet has a meaning
		}
		line = bytes.Trim(bytes.TrimPrefix(line, bom), " \x00\x1a\u00a0")
		if err != nil || len(bytes.TrimSpace(line)) > 0 {
			return line, err
		}
	}
}

func (l *Lines) next() ([]byte, error) {
	if b, _ := l.in.Peek(1); l.afterCR && len(b) == 1 && b[0] == '\n' {
		_, _ = l.in.Discard(1)
	}
	l.Number++
	for skipped, seen := 0, 0; skipped < maxSkip; {
		_, err := l.in.Peek(seen + 1) // waits for no more than is needed, which suits a pipe
		b, _ := l.in.Peek(l.in.Buffered())
		end := lineEnd(b, seen)
		switch {
		case end >= 0:
			l.afterCR = b[end] == '\r'
			_, _ = l.in.Discard(end + 1)
		case errors.Is(err, bufio.ErrBufferFull):
			_, _ = l.in.Discard(len(b))
			skipped, seen = skipped+len(b), 0
			continue
		case err == nil:
			seen = len(b)
			continue
		case errors.Is(err, io.EOF) && len(b)+skipped > 0:
			end, l.Cut = len(b), true
			_, _ = l.in.Discard(end)
		default:
			return nil, err
		}
		if skipped > 0 {
			return nil, l.Bad(fmt.Errorf("longer than the limit of %d KiB", MaxLine>>10))
		}
		return b[:end], nil
	}
	return nil, fmt.Errorf("%s: no end of line in %d MiB; the limit for a line is %d KiB", l.Place(), maxSkip>>20, MaxLine>>10)
}

func lineEnd(b []byte, from int) int {
	for i := from; i < len(b); i++ {
		if b[i] <= '\r' && (b[i] == '\n' || b[i] == '\r') {
			return i
		}
	}
	return -1
}
