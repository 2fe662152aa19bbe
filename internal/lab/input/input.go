// Package input recognises a file by its content and reads it as records.
package input

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/sib9timed/sib9timed/internal/lab/capture"
	"github.com/sib9timed/sib9timed/internal/text/textfile"
	"github.com/sib9timed/sib9timed/internal/wire/diag"
	"github.com/sib9timed/sib9timed/source"
	"github.com/sib9timed/sib9timed/source/replay"
)

const (
	// headSize is how much of a file decides its format.
	headSize = 64 << 10
	// Past its first 64 MiB, a compressed file may expand by maxExpansion at most.
	// Real ones stay under a tenth of that.
	freeExpansion = 64 << 20
	maxExpansion  = 400
)

// Open returns r's records, and the name of its format. hexType is the type of
// the messages in a hex list; if empty, their content decides.
func Open(r io.Reader, hexType string) (records source.Reader, format string, err error) {
	in := bufio.NewReaderSize(r, headSize)
	if head, _ := in.Peek(2); bytes.Equal(head, []byte{0x1f, 0x8b}) {
		z := &gunzip{packed: counter{Reader: in}}
		if z.Reader, err = gzip.NewReader(&z.packed); err != nil {
			return nil, "", fmt.Errorf("gzip header: %w", err)
		}
		in = bufio.NewReaderSize(z, headSize)
	}
	// These two can be told at once, which matters to a pipe that fills slowly.
	head, _ := in.Peek(12)
	switch {
	case capture.IsPcap(head):
		records, err = capture.NewPcap(in)
		return records, "packet capture", err
	case bytes.HasPrefix(head, []byte(`{"`)):
		return replay.NewReader(in), "recording", nil
	}
	head, err = in.Peek(headSize)
	if len(head) == 0 && !errors.Is(err, io.EOF) {
		return nil, "", err
	}
	if diag.Recognise(head) {
		return capture.NewDIAG(in), "DIAG log", nil
	}
	for magic, name := range map[string]string{
		"PK\x03\x04": "a zip archive or a spreadsheet", "\xfd7zXZ": "an xz file", "\x28\xb5\x2f\xfd": "a zstd file",
		"BZh": "a bzip2 file", "\x1f\x8b": "compressed twice", "\xd0\xcf\x11\xe0": "a spreadsheet",
	} {
		if bytes.HasPrefix(head, []byte(magic)) {
			return nil, "", fmt.Errorf("this is %s: unpack it, or save it as CSV", name)
		}
	}
	if len(head) == headSize && !bytes.ContainsAny(head, "\r\n") {
		return nil, "", fmt.Errorf("line 1 is longer than the limit of %d KiB", textfile.MaxLine>>10)
	}
	return openText(in, firstLines(head), hexType)
}

func firstLines(head []byte) (sample []string) {
	lines := textfile.NewLines(bytes.NewReader(head))
	for len(sample) < 200 {
		line, err := lines.Next()
		if err != nil {
			break
		}
		sample = append(sample, string(line))
	}
	return sample
}

// recordLine is narrow, because a terminal log may hold other JSON.
var recordLine = lazy(`(?i)^\s*\{.*"(?:mono_ns|sib9timed-replay)"`)

func openText(in io.Reader, sample []string, hexType string) (source.Reader, string, error) {
	has := func(f func(string) bool) bool { return slices.ContainsFunc(sample, f) }
	switch {
	case len(sample) == 0:
		return nil, "", errors.New("it is empty")
	case sample[0] == "[" || strings.HasPrefix(sample[0], "[{"):
		return nil, "", errors.New("this is a JSON array: a recording has one object on each line, as from jq -c '.[]'")
	case has(func(s string) bool { return recordLine().MatchString(s) }):
		return replay.NewReader(in), "recording", nil
	case has(func(s string) bool { return parseHeader(s) != nil }):
		return newCSV(in), "CSV", nil
	case has(isAT):
		return newATLog(in), "AT log", nil
	case has(isHex):
		return newHexList(in, sample, hexType)
	}
	return nil, "", fmt.Errorf("unknown format, starting with %.30q: want a recording, pcap, pcapng, a DIAG log, "+
		"an AT log, a list of hex messages, or CSV with a timeInfoUTC column", sample[0])
}

type counter struct {
	io.Reader
	n int64
}

func (c *counter) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.n += int64(n)
	return n, err
}

type gunzip struct {
	*gzip.Reader
	packed   counter
	unpacked int64
}

func (z *gunzip) Read(p []byte) (int, error) {
	if z.unpacked > freeExpansion+maxExpansion*z.packed.n {
		return 0, fmt.Errorf("gzip: it expands by more than the limit of %d to 1; unpack it first if that is right", maxExpansion)
	}
	n, err := z.Reader.Read(p)
	z.unpacked += int64(n)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("gzip: the file is cut short after %d bytes", z.packed.n)
	}
	return n, err
}
