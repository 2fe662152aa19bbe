package input

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/text/textfile"
	"github.com/sib9timed/sib9timed/source"
)

// stamp is an arrival time as a person's file gives it.
type stamp struct {
	utc          convert.UTC
	incomparable string // why it cannot be compared with UTC
	coarse       bool   // whole seconds
}

const (
	noZone   = "its time stamps name no zone"
	noDate   = "its time stamps have no date"
	noYear   = "its time stamps have no year"
	noOrigin = "its time stamps count from an unknown origin"
)

var (
	calendarStamp = lazy(`^(?:(\d{1,4})([-/.])(\d\d?)[-/.](\d{1,4}),?[Tt _]+)?(\d\d?):(\d\d):(\d\d)(?:[.,:](\d{1,9}))?` +
		`(?i: ?(AM|PM)\b)?(?i: ?(Z\b|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?\b|UTC\b|GMT\b))?`)
	numberStamp = lazy(`^(\d{1,19})(?:[.,](\d{1,18}))?$`)
)

// lazy spares the daemon the memory of patterns that only a replay needs.
func lazy(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

func atoi(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

func nanoseconds(fraction string) int { return atoi((fraction + "000000000")[:9]) }

// cutCalendar takes a date and time, or a time of day, from the start of s.
func cutCalendar(s string) (st stamp, rest string, err error) {
	g := calendarStamp().FindStringSubmatch(s)
	if g == nil {
		return st, s, nil
	}
	year := atoi(g[1])
	month := atoi(g[3])
	day := atoi(g[4])
	hour := atoi(g[5])
	switch {
	case g[1] == "":
		year = 1970
		month = 1
		day = 1
		st.incomparable = noDate
	case len(g[4]) == 4 && g[2] == ".":
		year, day = day, year
	case len(g[1]) != 4:
		return st, s, fmt.Errorf("the date in %q can be read in more than one way: write it as YYYY-MM-DD", g[0])
	}
	if g[9] != "" {
		if hour > 12 {
			return st, s, fmt.Errorf("%q has an hour past 12 and %s", g[0], g[9])
		}
		hour %= 12
		if strings.EqualFold(g[9], "PM") {
			hour += 12
		}
	}
	if st.utc, err = convert.Date(year, month, day, hour, atoi(g[6]), atoi(g[7]), nanoseconds(g[8])); err != nil {
		return st, s, err
	}
	if at := strings.IndexAny(g[10], "+-"); at >= 0 {
		zone := strings.ReplaceAll(g[10][at:], ":", "") + "00"
		if atoi(zone[1:3]) > 14 || atoi(zone[3:5]) > 59 {
			return st, s, fmt.Errorf("%q is not a time zone", g[10])
		}
		st.utc = st.utc.Add(-time.Duration(60*atoi(zone[:3])+atoi(zone[:1]+zone[3:5])) * time.Minute)
	} else if g[10] == "" && st.incomparable == "" {
		st.incomparable = noZone
	}
	st.coarse = g[8] == ""
	return st, s[len(g[0]):], nil
}

// parseNumber reads a count of the unit. With no unit it is seconds, or whichever
// unit makes it a Unix time.
func parseNumber(s string, unit time.Duration) (st stamp, err error) {
	g := numberStamp().FindStringSubmatch(s)
	if g == nil {
		return st, fmt.Errorf("the time %.40q is neither like 2026-06-01T10:00:00.123Z nor a number written out in full", s)
	}
	if unit == 0 {
		unit = time.Second
		for digits := len(g[1]); digits >= 13; digits -= 3 {
			unit /= 1000
		}
	}
	const year2001, year2106 = 1e18, 1 << 32 * time.Second
	whole, err := strconv.ParseInt(g[1], 10, 64)
	if err != nil || whole > int64(year2106/unit) {
		return st, fmt.Errorf("the time %s is out of range", s)
	}
	st.utc = convert.UTC(time.Duration(whole)*unit + time.Duration(nanoseconds(g[2]))*unit/time.Second)
	st.coarse = g[2] == "" && unit == time.Second
	if st.utc < year2001 {
		st.incomparable = noOrigin
	}
	return st, nil
}

var (
	// A bare whole number could be hex, unless it is a Unix time with one word after it.
	leadingNumber = lazy(`^(?:\[\s*(\d+(?:[.,]\d+)?)\s*\]|(\d+\.\d{3,})[\s,;]|(\d+,\d{3,})[\s;]|(1\d{9}(?:\d{3}){0,3})[\s,;]+(\S{12,})\s*$)`)
	// commaThenHex finds a comma after the seconds that starts a message, not a fraction.
	commaThenHex = lazy(`(?i)^([^,]*[ T_]\d\d?:\d\d:\d\d|\d\d?:\d\d:\d\d),(0x|[0-9a-f]{2}[ :][0-9a-f]{2}\b|[0-9a-f]{10})`)
)

const (
	monthNames = "janfebmaraprmayjunjulaugsepoctnovdec"
	weekday    = `(?i)^(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? +)?`
	monthName  = `(?P<month>Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*\.?`
	timeOfDay  = `,?[ :T_]+(?P<time>\d\d?:\d\d:\d\d(?:[.,]\d+)?(?: [AP]M)?)`
)

// namedMonths are the orders in which terminals and system logs write a date with its month's name.
var namedMonths = []func() *regexp.Regexp{
	lazy(weekday + monthName + ` +(?P<day>\d\d?)` + timeOfDay + `(?P<zone> UTC| GMT)?(?: [A-Z]{3,4})? (?P<year>20\d\d)\b`),
	lazy(weekday + monthName + `[ -]+(?P<day>\d\d?)(?:,?[ -](?P<year>\d{4}))?` + timeOfDay),
	lazy(weekday + `(?P<day>\d\d?)[ /-]` + monthName + `[ /-](?P<year>\d{4})` + timeOfDay),
	lazy(weekday + `(?P<year>\d{4})[ /-]` + monthName + `[ /-](?P<day>\d\d?)` + timeOfDay),
}

// numberMonth rewrites a stamp that has a month's name as YYYY-MM-DD.
func numberMonth(line string) (rewritten string, hasYear bool) {
	const anyLeapYear = "1972"
	for _, pattern := range namedMonths {
		re := pattern()
		at := re.FindStringSubmatchIndex(line)
		if at == nil {
			continue
		}
		part := func(template string) string { return string(re.ExpandString(nil, template, line, at)) }
		month := strings.Index(monthNames, strings.ToLower(part("$month")))/3 + 1
		return fmt.Sprintf("%s-%d-%s%s", cmp.Or(part("$year"), anyLeapYear), month, part("$day $time$zone"), line[at[1]:]), part("$year") != ""
	}
	return line, true
}

// cutStamp takes the time stamp, if there is one, from the start of a log line.
func cutStamp(line string) (st *stamp, rest string, err error) {
	if g := leadingNumber().FindStringSubmatch(line); g != nil {
		s, err := parseNumber(g[1]+g[2]+g[3]+g[4], 0)
		return &s, g[5] + strings.TrimSpace(line[len(g[0]):]), err
	}
	inner, hasYear := numberMonth(strings.TrimLeft(line, "[(<\" \t"))
	inner = commaThenHex().ReplaceAllString(inner, "$1, $2")
	s, rest, err := cutCalendar(inner)
	if !hasYear {
		s.incomparable = noYear
	}
	if err != nil && s.incomparable != noDate {
		return nil, line, err
	}
	// 00:11:22:33 may be hex with colons, so a stamp must be set off from the rest.
	message := strings.TrimLeft(rest, "])>\",; \t")
	if rest == inner || message == rest && s.incomparable == noDate {
		return nil, line, nil
	}
	return &s, message, nil
}

// timeline gives records their instants, and puts a Start before the first.
type timeline struct {
	*textfile.Lines
	// read returns the next record without its instant, and its stamp if it has one.
	read func() (source.Record, *stamp, error)
	// empty, if set, says why a file gave no record.
	empty error

	started bool
	first   stamp
	untimed bool
	last    source.Raw
	days    time.Duration
	held    *source.Record
}

func (t *timeline) Next() (source.Record, error) {
	if held := t.held; held != nil {
		t.held = nil
		return *held, nil
	}
	r, st, err := t.read()
	if _, bad := errors.AsType[*source.BadInput](err); bad {
		t.empty = nil // that error names the cause
	}
	if errors.Is(err, io.EOF) && !t.started && t.empty != nil {
		return r, t.empty
	}
	if err != nil {
		return r, err
	}
	first := !t.started
	if first {
		t.started, t.untimed = true, st == nil
		if st != nil {
			t.first = *st
		}
	}
	if r.At, err = t.place(st); err != nil {
		return r, t.Bad(err)
	}
	if at, ok := r.Payload.(source.AT); ok { // its Sent was counted back from the reply
		at.Sent.Value += r.At
		r.Payload = at
	}
	if !first {
		return r, nil
	}
	start := source.Start{System: t.first.utc, Doubt: t.first.incomparable, Untimed: t.untimed, Stamper: source.ByHost}
	t.held = &r
	if t.first.coarse {
		start.Resolution = time.Second
	}
	return source.Record{At: r.At, Payload: start}, nil
}

func (t *timeline) place(st *stamp) (source.Raw, error) {
	switch {
	case t.untimed:
		t.last = t.last.Add(time.Millisecond)
	case st == nil:
		return 0, errors.New("it has no time stamp, unlike the first message")
	case st.incomparable != t.first.incomparable:
		return 0, errors.New("its time stamp has another form than the first message's")
	default:
		at := source.Raw(st.utc.Sub(t.first.utc) + t.days)
		if st.incomparable == noDate && t.last.Sub(at) > 12*time.Hour { // past midnight
			t.days, at = t.days+24*time.Hour, at.Add(24*time.Hour)
		}
		t.last = at
	}
	return t.last, nil
}
