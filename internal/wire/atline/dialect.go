package atline

import (
	"regexp"
	"strings"
	"sync"

	"github.com/sib9timed/sib9timed/source"
)

// Basis says what the digits of a line mean.
type Basis string

// The bases. Only +CCLK needs to be told.
const (
	UTC     Basis = "utc"
	Local   Basis = "local"
	Unknown Basis = "unknown"

	asked Basis = "asked" // by the command that this answers
	told  Basis = "told"  // by the caller
)

// dialect is one way of writing the time. Its pattern follows the prefix, and
// is matched against the line without quotes and spaces.
type dialect struct {
	prefix  string
	pattern string
	basis   Basis
	kind    source.Kind
	origin  origin
}

type origin uint8

const (
	network  origin = iota // passed on as it comes; asked for, it may be a stored copy
	ownClock               // the modem's clock, which runs whether or not it was ever set
)

var pieces = strings.NewReplacer(
	"DATE", `(?P<year>\d{4}|\d\d)/(?P<month>\d\d?)/(?P<day>\d\d?)`,
	"TIME", `(?P<hour>\d\d?):(?P<minute>\d\d?):(?P<second>\d\d?)`,
	"COMMAS", `(?P<year>\d{4}|\d\d),(?P<month>\d\d?),(?P<day>\d\d?),(?P<hour>\d\d?),(?P<minute>\d\d?),(?P<second>\d\d?)`,
	"SIGNED", `(?P<zone>[+-]\d{1,3})`,
	"ZONE", `(?P<zone>[+-]?\d{1,3})`,
	"DST", `(?P<dst>\d{0,2})`,
	"TICKS", `(?P<timeInfoUTC>\d{1,13})`,
	"BITS", `(?P<dayLightSavingTime>\d?)`,
	"LEAP", `(?P<leapSeconds>(?:-?\d{1,3})?)`,
	"OFFSET", `(?P<localTimeOffset>(?:[+-]?\d{1,3})?)`,
)

const stamp = `DATE,TIME(?:SIGNED)?(?:,DST)?`

var dialects = []dialect{
	{"+CIEV:11,", `TICKS,BITS,LEAP,OFFSET,(?P<delay>\d{1,6})`, UTC, source.KindSIB16, network},
	{"+EMTSI:", `BITS,LEAP,OFFSET,TICKS`, UTC, source.KindSIB16, network},
	{"+EMTSI:", `2,DST,ZONE,COMMAS`, UTC, source.KindNITZ, network},
	{"+CCLK:", `DATE,TIME(?:SIGNED)?`, told, source.KindNITZ, ownClock},
	{"%CCLK:", stamp, UTC, source.KindNITZ, ownClock},
	{"+QLTS:", `DATE,TIMESIGNED(?:,DST)?`, asked, source.KindNITZ, ownClock},
	{"+CTZEU:", `ZONE,DST,DATE,TIME`, UTC, source.KindNITZ, network},
	{"+CTZE:", `ZONE,DST,DATE,TIME`, Local, source.KindNITZ, network},
	{"+CTZV:", `ZONE,DATE,TIME`, Local, source.KindNITZ, network},
	{"+CTZU:", `DATE,TIME,ZONE(?:,DST)?`, Unknown, source.KindNITZ, network},
	{"#NITZ:", stamp, Unknown, source.KindNITZ, network},
	{"+NITZ:", stamp, UTC, source.KindNITZ, network},
	{"^NWTIME:", stamp, UTC, source.KindNITZ, network},
	{"^TIME:", stamp, UTC, source.KindNITZ, network},
	{"^TIMEQRY:", stamp, UTC, source.KindNITZ, ownClock},
	{"*PSUTTZ:", `COMMAS,ZONE(?:,DST)?`, UTC, source.KindNITZ, network},
	{"+CIEV:NITZ,", `DATE,TIME,ZONE(?:,DST)?`, UTC, source.KindNITZ, network},
	{"%XTIME:", `(?P<zoneOctet>[0-9A-F]{2})?,(?P<octets>[0-9A-F]{14})(?:,DST)?`, UTC, source.KindNITZ, network},
	{"!TIME:", `(?P<local>\d{4}/\d\d/\d{4}:\d\d:\d\d)\(LOCAL\)(?P<year>\d{4})/(?P<month>\d\d)/(?P<day>\d\d)TIME\(UTC\)`, UTC, source.KindNITZ, ownClock},
}

var patterns = sync.OnceValue(func() (compiled []*regexp.Regexp) {
	for _, d := range dialects {
		compiled = append(compiled, regexp.MustCompile("^"+pieces.Replace(d.pattern)+"$"))
	}
	return compiled
})

// looksTimed tells a damaged time from a line with the same prefix that never
// had one, such as a zone report or the reply to a query of a setting.
var looksTimed = regexp.MustCompile(`\d/\d|\d:\d|\d{7}|(?:\d+,){5}`)

var (
	halfSecond = regexp.MustCompile(`:\d\s*$`)
	halfZone   = regexp.MustCompile(`:\d\d[+-]\d\s*$`)
)

// lacksDigit reports whether a line without quotes ends in the middle of a number
// that decides the instant. What is left would be read as another time.
func (d dialect) lacksDigit(line string) bool {
	return halfSecond.MatchString(line) || d.basis != UTC && halfZone.MatchString(line)
}

// groups returns the named groups of a match, or nil.
func groups(re *regexp.Regexp, s string) map[string]string {
	match := re.FindStringSubmatch(s)
	if match == nil {
		return nil
	}
	g := map[string]string{}
	for i, name := range re.SubexpNames() {
		if match[i] != "" {
			g[name] = match[i]
		}
	}
	return g
}

// squeeze drops what modems and forums vary: quotes, spaces and letter case.
func squeeze(line string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("\"“” \t\r\n", r) {
			return -1
		}
		return r
	}, strings.ToUpper(line))
}
