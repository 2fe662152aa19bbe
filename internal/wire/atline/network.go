package atline

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
)

// Domains are the prefixes of registration lines, newest radio first.
var Domains = []string{"+C5GREG", "+CEREG", "+CGREG", "+CREG"}

// Registration is a line of one of the Domains.
type Registration struct {
	Domain    string
	Reply     bool // to a query, as against unsolicited
	InService bool
	Cell      convert.Optional[uint64]
}

// ParseRegistration reads a registration line. A reply has the setting in front,
// and shows it by a bare status in second place, where a report has an area code.
func ParseRegistration(line string) (r Registration, ok bool) {
	prefix, rest, _ := strings.Cut(squeeze(line), ":")
	r.Domain = prefix
	if !slices.Contains(Domains, prefix) {
		return r, false
	}
	fields := strings.Split(rest, ",")
	_, second, _ := strings.Cut(line, ",")
	quoted := strings.HasPrefix(strings.TrimSpace(second), `"`)
	r.Reply = len(fields) > 1 && !quoted && (len(fields[1]) == 1 || len(fields[1]) == 2 && len(fields) == 2)
	if r.Reply {
		fields = fields[1:]
	}
	const emergencyOnly = 8
	status, err := strconv.Atoi(fields[0])
	r.InService = status == 1 || status >= 5 && status <= 10 && status != emergencyOnly
	if len(fields) > 2 {
		cell := fields[2]
		if prefix == "+CEREG" && len(fields) > 4 && len(cell) <= 2 && len(fields[3]) > 2 { // a routing area comes first
			cell = fields[3]
		}
		if id, err := strconv.ParseUint(cell, 16, 64); err == nil {
			r.Cell = convert.Some(id)
		}
	}
	return r, err == nil
}

// MoreLines returns how many lines follow this one as part of the same report.
func MoreLines(line string) int {
	switch squeezed := squeeze(line); {
	case strings.HasPrefix(squeezed, "+CBM:"), strings.HasPrefix(squeezed, "+CMT:"), strings.HasPrefix(squeezed, "+CDS:"):
		return 1
	case strings.HasPrefix(squeezed, "^CBMEXT:"):
		return 3
	case squeezed == "!TIME:":
		return 4
	}
	return 0
}

// PageOfText reports whether a line heads a page that the modem gives as text, in its
// character set. That may have line ends of its own.
func PageOfText(line string) bool {
	rest, isPage := strings.CutPrefix(squeeze(line), "+CBM:")
	fields := strings.Split(rest, ",")
	return isPage && len(fields) == 5 && pws.SevenBit(byte(number(fields[2])))
}

// ParseWarning reads a cell broadcast report whose lines were joined, or
// returns nil for any other line.
func ParseWarning(report string) (*pws.Segment, error) {
	lines := strings.FieldsFunc(report, func(r rune) bool { return r == '\r' || r == '\n' })
	if len(lines) == 0 {
		return nil, nil
	}
	prefix, rest, _ := strings.Cut(squeeze(lines[0]), ":")
	fields := strings.Split(rest, ",")
	var s pws.Segment
	var err error
	switch {
	case prefix == "+CBM" && len(fields) == 1, prefix == "^CBMEXT":
		s, err = parsePDU(lines)
	case prefix == "+CBM":
		_, text, _ := strings.Cut(strings.TrimLeft(report, "\r\n"), "\n")
		s, err = parseTextMode(fields, strings.TrimRight(text, "\r"))
	case prefix == "^ETWSPN" && len(fields) >= 4:
		s, err = parsePrimary(fields[1:4], 16)
	case prefix == "+ETWS" && len(fields) >= 4:
		s, err = parsePrimary(fields[:3], 10)
	default:
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", prefix, err)
	}
	return &s, nil
}

func parsePDU(lines []string) (s pws.Segment, err error) {
	if len(lines) < 2 {
		return s, fmt.Errorf("no PDU follows %.20q", lines[0])
	}
	pdu, err := human.ParseHex(lines[1])
	if err != nil {
		return s, err
	}
	if s, err = pws.ParsePDU(pdu); err == nil && len(lines) == 4 {
		s.Area, _ = human.ParseHex(lines[3]) // an unreadable area must not cost the warning
	}
	return s, err
}

func numbers(fields []string, base int) ([]uint16, error) {
	out := make([]uint16, len(fields))
	for i, field := range fields {
		n, err := strconv.ParseUint(field, base, 16)
		if err != nil {
			return nil, fmt.Errorf("field %.20q is not a number from 0 to 65535", field)
		}
		out[i] = uint16(n)
	}
	return out, nil
}

// parsePrimary takes the warning type, identifier and serial number.
func parsePrimary(fields []string, base int) (pws.Segment, error) {
	n, err := numbers(fields, base)
	if err != nil {
		return pws.Segment{}, err
	}
	return pws.Segment{Form: pws.Primary, Type: n[0], ID: n[1], Serial: n[2], Last: true}, nil
}

// parseTextMode reads +CBM: serial,identifier,scheme,page,pages and its text.
// The modem has unpacked 7-bit text already, and gives anything else in hex.
func parseTextMode(fields []string, text string) (pws.Segment, error) {
	n, err := numbers(fields, 10)
	if err != nil || len(n) != 5 || n[2] > 0xff || n[3] > 15 || n[4] > 15 {
		return pws.Segment{}, fmt.Errorf("%.40q is not serial, identifier, coding, page and pages", strings.Join(fields, ","))
	}
	head := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, n[0]), n[1])
	s, err := pws.ParsePage(append(head, byte(n[2]), byte(n[3]<<4|n[4])))
	s.Unpacked = pws.SevenBit(byte(n[2]))
	if !s.Unpacked {
		s.Data, _ = human.ParseHex(text)
	}
	if s.Unpacked || s.Data == nil {
		s.Data, s.Unpacked = []byte(text), true
	}
	return s, err
}

// Answers reports whether a line has the prefix of the reply to command.
func Answers(line, command string) bool {
	prefix, _, _ := strings.Cut(squeeze(line), ":")
	rest, ok := strings.CutPrefix(squeeze(command), "AT"+prefix)
	return ok && prefix != "" && (rest == "" || rest[0] == '?' || rest[0] == '=')
}

// MayBeCut reports whether a line shows that it has lost its end.
func MayBeCut(line string) bool {
	return (strings.Count(line, `"`)+strings.Count(line, "“")+strings.Count(line, "”"))%2 == 1
}
