package capture

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"slices"

	"github.com/sib9timed/sib9timed/internal/wire/diag"
	"github.com/sib9timed/sib9timed/source"
)

// QXDM's files hold log items without frames or checksums.

const longestItem = 1<<16 - 1

func plausible(log diag.Log) bool { return log.Code >= diag.FirstCode && log.Stamp >= 0 }

// IsDLF reports whether a file starts with items, one after the other. The first may be a header.
func IsDLF(head []byte) bool {
	found := 0
	for first := true; len(head) >= diag.ItemHeader && found < 3; first = false {
		size := int(le.Uint16(head))
		switch {
		case size < diag.ItemHeader:
			return false
		case size > len(head):
			return found > 1
		case plausible(diag.ParseItem(head[:size])):
			found++
		case !first:
			return false
		}
		head = head[size:]
	}
	return found > 0
}

// NewDLF reads such a file.
func NewDLF(r io.Reader) source.Reader {
	in := bufio.NewReaderSize(r, longestItem)
	return logReader("item", func() (diag.Log, error) {
		b, err := peek(in, 2)
		if err != nil {
			return diag.Log{}, err
		}
		size := int(le.Uint16(b))
		if size == 0 { // padding
			_, _ = in.Discard(2) // cannot fail after Peek
			return diag.Log{}, nil
		}
		if size < diag.ItemHeader {
			return diag.Log{}, fatal{fmt.Errorf("it claims %d octets, fewer than its header has", size)}
		}
		return takeItem(in, size)
	})
}

func takeItem(in *bufio.Reader, size int) (diag.Log, error) {
	b, err := peek(in, size)
	if err != nil {
		return diag.Log{}, err
	}
	_, _ = in.Discard(size)
	return diag.ParseItem(b), nil
}

// The layout of HDF is not public. Its items are found by the four octets that precede
// them on the port, which repeat their length.
var logMark = []byte{0x10, 0}

const markSize = 4

// findItem returns where the first item that is of interest starts, or -1.
func findItem(b []byte, ofInterest func(diag.Log) bool) int {
	for at := 0; ; at++ {
		skip := bytes.Index(b[at:], logMark)
		at += skip
		if skip < 0 || at+markSize+diag.ItemHeader > len(b) {
			return -1
		}
		item := b[at+markSize:][:diag.ItemHeader]
		size := le.Uint16(item)
		if size == le.Uint16(b[at+2:]) && size >= diag.ItemHeader && ofInterest(diag.ParseItem(item)) {
			return at + markSize
		}
	}
}

// IsHDF reports whether the start of a file has an item somewhere.
func IsHDF(head []byte) bool { return findItem(head, plausible) >= 0 }

// NewHDF reads the items that it finds.
func NewHDF(r io.Reader) source.Reader {
	in := bufio.NewReaderSize(r, longestItem)
	wanted := func(log diag.Log) bool { return plausible(log) && slices.Contains(diag.Wanted, log.Code) }
	return logReader("item", func() (diag.Log, error) {
		const least = markSize + diag.ItemHeader
		for {
			if _, err := in.Peek(least); err != nil {
				return diag.Log{}, fatal{err}
			}
			b, _ := in.Peek(in.Buffered())
			if at := findItem(b, wanted); at >= 0 {
				_, _ = in.Discard(at)
				return takeItem(in, int(le.Uint16(b[at:])))
			}
			_, _ = in.Discard(len(b) - least + 1)
		}
	})
}
