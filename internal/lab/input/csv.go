package input

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/text/textfile"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/source"
)

var errMayBeCut = errors.New("its last value seems to be cut short")

// header says which column holds what.
type header struct {
	comma   rune
	width   int
	columns map[string]int
	unit    time.Duration // of the time column, if its name has one
}

var (
	nameNoise = lazy(`^(?:nr|lte)[-_]rrc\.|[-_]r11$|\(.*\)|\[.*\]|[^a-z0-9]`)
	unitName  = lazy(`[_ (\[](s|ms|us|ns)[)\]]?$`)
	timeName  = lazy(`^(?:frame|capture|arrival|host|rx|log|unix|system)?(?:time|timestamp|datetime|arrival|received|mono|epoch|seconds|t)(?:epoch|relative|utc)?(?:s|ms|us|ns)?$`)
	otherUnit = lazy(`[(\[] *(?:min|h|s)[a-z.]* *[)\]]`)
	roles     = map[string]string{
		"timeinfoutc": "ticks", "daylightsavingtime": "dst", "dst": "dst", "leapseconds": "leap", "localtimeoffset": "zone",
		"cell": "cell", "cellid": "cell", "pci": "cell", "date": "date",
	}
)

func split(line string, comma rune) []string {
	fields := strings.Split(line, string(comma))
	if strings.Contains(line, `"`) {
		r := csv.NewReader(strings.NewReader(line))
		r.Comma = comma
		r.LazyQuotes = true
		r.TrimLeadingSpace = comma != '\t'
		if quoted, err := r.Read(); err == nil {
			fields = quoted
		}
	}
	for i, f := range fields {
		fields[i] = strings.Trim(strings.TrimPrefix(strings.TrimSpace(f), "="), `"'`)
	}
	return fields
}

// parseHeader returns nil unless the line names a timeInfoUTC column.
func parseHeader(line string) (best *header) {
	for _, comma := range ",;\t|" {
		names := split(strings.ToLower(line), comma)
		h := &header{comma: comma, width: len(names), columns: map[string]int{}}
		for i, name := range slices.Backward(names) {
			plain := nameNoise().ReplaceAllString(name, "")
			if role := roles[plain]; role == "zone" && otherUnit().MatchString(name) {
				continue // not the field as broadcast
			} else if role != "" {
				h.columns[role] = i
			} else if timeName().MatchString(plain) {
				h.columns["time"], h.unit = i, 0
				if g := unitName().FindStringSubmatch(name); g != nil {
					h.unit, _ = time.ParseDuration("1" + g[1])
				}
			}
		}
		if _, ok := h.columns["ticks"]; ok && (best == nil || h.width > best.width) {
			best = h
		}
	}
	return best
}

type table struct {
	timeline
	*header
	previous []string
	filled   bool // some row was not empty
}

func newCSV(r io.Reader) source.Reader {
	t := &table{}
	t.Lines, t.read = textfile.NewLines(r), t.record
	return t
}

func (t *table) record() (source.Record, *stamp, error) {
	for {
		b, err := t.Lines.Next()
		if errors.Is(err, io.EOF) && !t.filled {
			err = errors.New("no row has a value under timeInfoUTC")
		}
		if err != nil {
			return source.Record{}, nil, err
		}
		line := string(b)
		if t.header == nil || strings.Contains(strings.ToLower(line), "info") { // joined files repeat it
			if h := parseHeader(line); h != nil || t.header == nil {
				t.header = h
				continue
			}
		}
		row := split(line, t.comma)
		if line[0] == '#' || slices.Max(row) == "" {
			continue
		}
		r, st, err := t.row(row)
		t.filled = t.filled || err != nil || r.Payload != nil
		switch {
		case err != nil:
			return r, nil, t.Bad(err)
		case r.Payload == nil:
			continue
		case !t.started && isDayCount(st, r.Payload.(source.SIB9)):
			return r, nil, fmt.Errorf("%s: the time column holds a spreadsheet's count of days: format it as YYYY-MM-DD hh:mm:ss.000", t.Place())
		}
		t.previous = row
		return r, st, nil
	}
}

// isDayCount recognises a date that a spreadsheet saved as days since 1900.
func isDayCount(st *stamp, sib9 source.SIB9) bool {
	const ticksPerDay, dayOf1900 = 8640000, 2
	days := time.Duration(sib9.Ticks/ticksPerDay+dayOf1900) * time.Second
	return st != nil && st.incomparable == noOrigin && days > 40000*time.Second && (time.Duration(st.utc)-days).Abs() < 2*time.Second
}

// seemsCut judges a last row that has no line end by the row before it.
func (t *table) seemsCut(row []string) bool {
	last := len(row) - 1
	if len(t.previous) <= last {
		return false
	}
	was, is := t.previous[last], row[last]
	timeColumn, timed := t.columns["time"]
	counts := last == t.columns["ticks"] || timed && last == timeColumn
	return len(t.previous) > len(row) || len(is) < len(was) && (counts || strings.HasPrefix(was, is))
}

// tsharkBits is how tshark prints dayLightSavingTime: as a whole octet.
var tsharkBits = map[string]string{"40": "01", "80": "10", "c0": "11"}

// row returns no payload for a row without any SIB9 field, as tshark prints for
// other packets.
func (t *table) row(row []string) (r source.Record, st *stamp, err error) {
	switch {
	case len(row) > t.width && slices.Max(row[t.width:]) != "":
		return r, nil, fmt.Errorf("%d values under %d headings; a decimal comma needs quotes or semicolons", len(row), t.width)
	case t.Cut && t.seemsCut(row):
		return r, nil, errMayBeCut
	}
	get := func(role string) string {
		if i, ok := t.columns[role]; ok && i < len(row) {
			return row[i]
		}
		return ""
	}
	var fields [4]string
	for i, role := range []string{"ticks", "dst", "leap", "zone"} {
		if fields[i], err = wholeNumber(get(role)); err != nil {
			return r, nil, err
		}
	}
	if fields == [4]string{} && len(row) > t.columns["ticks"] {
		return r, nil, nil
	}
	info, err := atline.ParseTimeInfo(fields[0], cmp.Or(tsharkBits[fields[1]], fields[1]), fields[2], fields[3])
	if err != nil {
		return r, nil, err
	}
	// Names in a legacy code page stay apart when their bytes are spelled out.
	r = source.Record{Cell: human.Escape(get("cell")), Payload: source.SIB9(info)}
	text := strings.TrimSpace(get("date") + " " + get("time"))
	if _, timed := t.columns["time"]; !timed && !strings.Contains(text, ":") {
		return r, nil, nil
	}
	s, rest, err := cutCalendar(text)
	if err == nil && (rest != "" || text == "") {
		s, err = parseNumber(cmp.Or(get("time"), text), t.unit)
	}
	return r, &s, err
}

var (
	rounded  = lazy(`^[+-]?\d+(?:[.,]\d+)?[eE][+-]?\d+$`)
	inFull   = lazy(`^(\d)[.,](\d*[1-9])[eE]\+?(\d\d)$`) // a final 0 may be padding
	grouped  = lazy(`^\d{1,3}(?:[,.' \x{a0}\x{202f}’]\d{3}){2,}$`)
	zeroTail = lazy(`[.,]0+$`)
	missing  = []string{"-", "na", "n/a", "#n/a", "null", "none", "nan"}
)

// wholeNumber undoes what a spreadsheet does to a number, unless digits were lost.
func wholeNumber(s string) (string, error) {
	s = strings.ReplaceAll(s, "−", "-")
	switch {
	case rounded().MatchString(s):
		if g := inFull().FindStringSubmatch(s); g != nil && len(g[2]) == atoi(g[3]) {
			return g[1] + g[2], nil
		}
		return "", fmt.Errorf("%s was rounded by a spreadsheet, so its digits are lost: export it again with the column as text", s)
	case grouped().MatchString(s):
		return nameNoise().ReplaceAllString(s, ""), nil
	case slices.Contains(missing, strings.ToLower(s)):
		return "", nil
	}
	return zeroTail().ReplaceAllString(s, ""), nil
}
