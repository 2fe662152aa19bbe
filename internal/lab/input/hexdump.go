package input

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/text/textfile"
)

const maxDump = 64 << 10

var (
	// dumpRow is an offset, a colon perhaps, and the rest.
	dumpRow = lazy(`(?i)^(?:0x)?([0-9a-f]{4,8})(?:(:)\s*|\s+|$)(.*)$`)
	// firstRow differs from a message in groups of digits by the width of its first group.
	firstRow = lazy(`(?i)^\s*(?:0x)?(?:0{4,8}:\s+[0-9a-f]{2}|0{4,8}\s+(?:- )?[0-9a-f]{2}(?:\s|$)|0{7}\s+[0-9a-f]{4}\b)`)
	hexGroup = lazy(`^\s*(?:- )?((?:[0-9a-fA-F]{2})+)(?:\s|$|-)`)

	errCutDump = errors.New("the hex dump is cut short")
)

func startsDump(line string) bool {
	return strings.HasPrefix(strings.TrimSpace(line), "0") && firstRow().MatchString(line)
}

// rowOctets reads the groups of a row, up to the column that shows them as text.
func rowOctets(row string) (octets []byte, err error) {
	for {
		g := hexGroup().FindStringSubmatchIndex(row)
		if g == nil {
			break
		}
		octets, _ = hex.AppendDecode(octets, []byte(row[g[2]:g[3]])) // the pattern has checked it
		row = row[g[3]:]
		if setOff := strings.HasPrefix(row, "  ") || strings.HasPrefix(row, "\t"); setOff && shows(row, octets) {
			return octets, nil
		}
		row = strings.TrimPrefix(row, "-")
	}
	switch row = strings.TrimSpace(row); {
	case row == "" || shows(row, octets):
		return octets, nil
	case strings.HasPrefix(row, "..."):
		return nil, errCutDump
	}
	return nil, fmt.Errorf("%.20q is neither hex nor the text of the octets before it", row)
}

// shows reports whether a column is octets as text, with any mark for what cannot be printed.
func shows(column string, octets []byte) bool {
	text := []rune(strings.Join(strings.Fields(column), ""))
	octets = []byte(strings.ReplaceAll(string(octets), " ", ""))
	if len(text) == len(octets)+2 && strings.ContainsRune("|>", text[0]) {
		text = text[1 : len(text)-1]
	}
	if len(text) != len(octets) {
		return false
	}
	for i, octet := range octets {
		if octet > ' ' && octet <= '~' && text[i] != rune(octet) || octet <= ' ' && !strings.ContainsRune(".·", text[i]) {
			return false
		}
	}
	return true
}

// dumps reads a text in which lines may be followed by a hex dump with offsets.
type dumps struct {
	*textfile.Lines
	ahead  string
	failed error // instead of a line ahead
}

func (d *dumps) peek() string {
	if d.ahead == "" && d.failed == nil {
		line, err := d.Next()
		d.ahead, d.failed = strings.TrimSpace(string(line)), err
	}
	return d.ahead
}

func (d *dumps) take() (line string, err error) {
	line, err = d.peek(), d.failed
	d.ahead, d.failed = "", nil
	return line, err
}

// next returns a line and the dump below it. Either may be missing.
func (d *dumps) next() (heading string, data []byte, err error) {
	if !startsDump(d.peek()) {
		if heading, err = d.take(); err != nil || !startsDump(d.peek()) {
			return heading, nil, err
		}
	}
	var last []byte
	repeated := false
	for {
		line, _ := d.take()
		if line == "*" {
			repeated = true
		} else if data, last, err = addRow(data, last, line, repeated); err != nil {
			return heading, nil, d.Bad(err)
		} else {
			repeated = false
		}
		if line = d.peek(); line == "..." {
			return heading, nil, d.Bad(errCutDump)
		}
		if line != "*" && (startsDump(line) || !dumpRow().MatchString(line)) {
			return heading, data, nil
		}
	}
}

// addRow appends a row to data. If rows were left out before it, they are the same as last.
func addRow(data, last []byte, line string, repeated bool) (longer, row []byte, err error) {
	g := dumpRow().FindStringSubmatch(line)
	if g == nil {
		return nil, nil, fmt.Errorf("%.20q is no row of a hex dump", line)
	}
	offset, _ := strconv.ParseInt(g[1], 16, 64) // the pattern has checked it
	if offset > maxDump {
		return nil, nil, fmt.Errorf("the hex dump is longer than the limit of %d KiB", maxDump>>10)
	}
	for repeated && len(last) > 0 && len(data) < int(offset) {
		data = append(data, last...)
	}
	if len(data) != int(offset) {
		return nil, nil, fmt.Errorf("the offset %s follows %d octets: a row is missing, or it is not in hex", g[1], len(data))
	}
	if first, _, _ := strings.Cut(g[3], " "); g[2] == "" && len(first) == 4 {
		return nil, nil, errors.New("its octets may be swapped in pairs: use hexdump -C")
	}
	row, err = rowOctets(g[3])
	return append(data, row...), row, err
}

// dumpFormat takes each dump's stamp and type from the line above it, as text2pcap does.
func dumpFormat(lines *textfile.Lines) func() (hexLine, error) {
	d := &dumps{Lines: lines}
	return func() (hexLine, error) {
		heading, data, err := d.next()
		if data == nil {
			return hexLine{}, err
		}
		h, _, err := cutHeading(heading)
		if err != nil {
			return hexLine{}, lines.Bad(err)
		}
		h.data = data
		return h, nil
	}
}

// ParseHex reads one message, which may be a dump with offsets.
func ParseHex(text string) ([]byte, error) {
	if !startsDump(text) {
		return human.ParseHex(text)
	}
	d := dumps{Lines: textfile.NewLines(strings.NewReader(text + "\n"))}
	_, data, err := d.next()
	if err == nil && d.peek() != "" {
		err = fmt.Errorf("%.20q follows the hex dump", d.peek())
	}
	return data, err
}
