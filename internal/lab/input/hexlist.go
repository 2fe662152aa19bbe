package input

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/text/textfile"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

// HexTypes lists the types of message that are given in hex.
var HexTypes = []string{rrc.NRBCCH, rrc.LTEBCCH, rrc.NRSIB9, rrc.NRDCCH, "qmi", "mbim", "cbs"}

// Payload wraps a message of one of the HexTypes.
func Payload(typ string, data []byte) source.Payload {
	switch typ {
	case "qmi":
		return source.QMI{Frame: data}
	case "mbim":
		return source.MBIM{Message: data}
	case "cbs":
		return source.CBS(data)
	}
	return source.RRC{Type: typ, Data: data}
}

// hexLine is [stamp] [type] hex [# comment]. Its data is nil if it is all comment.
type hexLine struct {
	stamp *stamp
	typ   string
	data  []byte
}

func parseHexLine(line string) (h hexLine, err error) {
	line, _, _ = strings.Cut(line, "#")
	line, _, _ = strings.Cut(line, "//")
	if strings.Trim(line, " \t,;\"") == "" {
		return h, nil
	}
	if h.stamp, line, err = cutStamp(line); err != nil {
		return h, err
	}
	for _, typ := range HexTypes {
		if len(line) > len(typ) && strings.EqualFold(line[:len(typ)], typ) {
			h.typ, line = typ, line[len(typ):]
		}
	}
	h.data, err = human.ParseHex(line)
	return h, err
}

func isHex(line string) bool {
	h, _ := parseHexLine(line)
	return len(h.data) >= 4
}

// guessType picks the type under which most lines say something believable.
func guessType(sample []string) (best string, err error) {
	scores, unlabelled := make([]int, len(HexTypes)), false
	for _, line := range sample {
		h, _ := parseHexLine(line)
		if h.data == nil || h.typ != "" {
			continue
		}
		unlabelled = true
		for i, typ := range HexTypes {
			scores[i] += believable(typ, h.data)
		}
	}
	top := slices.Max(scores)
	first := slices.Index(scores, top)
	if unlabelled && (top == 0 || slices.Contains(scores[first+1:], top)) {
		return "", errors.New("a list of hex messages whose type is not evident: name it with --type")
	}
	return HexTypes[first], nil
}

func believable(typ string, data []byte) (score int) {
	in := interpret.Interpreter{Leaps: convert.BuiltinLeaps()}
	m, err := in.Read(source.Record{Payload: Payload(typ, data)})
	if year := m.Time.Value.UTC.Time().Year(); err == nil && (year >= 2010 && year < 2060 || typ == "qmi") {
		score += 4
	}
	if len(m.Segments) > 0 && pws.Standard.Has(m.Segments[0].ID) {
		score += 3
	}
	if m.SIB1 != nil || m.Reference.Present {
		score++
	}
	return score
}

func newHexList(r io.Reader, sample []string, typ string) (source.Reader, string, error) {
	if typ == "" {
		var err error
		if typ, err = guessType(sample); err != nil {
			return nil, "", err
		}
	}
	t := &timeline{Lines: textfile.NewLines(r)}
	t.read = func() (source.Record, *stamp, error) {
		for {
			line, err := t.Lines.Next()
			if err != nil {
				return source.Record{}, nil, err
			}
			h, err := parseHexLine(string(line))
			if err != nil {
				return source.Record{}, nil, t.Bad(err)
			}
			if h.typ == "" {
				h.typ = typ
			}
			if h.data != nil {
				return source.Record{Payload: Payload(h.typ, h.data)}, h.stamp, nil
			}
		}
	}
	return t, fmt.Sprintf("hex list (%s)", typ), nil
}
