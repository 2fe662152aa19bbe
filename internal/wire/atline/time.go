// Package atline reads the AT lines that carry time, cells and warnings.
package atline

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/source"
)

// MaxLine is the longest line that is read: a warning with its areas, in hex.
const MaxLine = 8192

// Reading is the time in a line.
type Reading struct {
	convert.Time
	Kind source.Kind
	// OwnClock marks a reading of the modem's running clock.
	OwnClock bool
	// Delay is MediaTek's count of time spent in the modem, in an unknown unit.
	Delay int
}

// Parser reads time lines.
type Parser struct {
	CCLK   Basis          // empty means Unknown
	Custom *regexp.Regexp // from CompileCustom
}

// Refusal is a well-formed line whose time must not be used.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// The refusals.
const (
	ErrNeverSet  Refusal = "the modem's clock was never set"
	ErrStored    Refusal = "+QLTS is the time of the last NITZ, unless it answers AT+QLTS=1 or AT+QLTS=2 (--command for decode)"
	ErrCCLKBasis Refusal = `+CCLK may be UTC or local time on this modem: set cclk = "utc" or "local" for the source (--cclk for decode)`
	ErrBasis     Refusal = "it is not known whether this report is in UTC or local time"
)

// Time returns the time in a line, or nil if it has none. command is the one
// that the line answers, if any.
func (p Parser) Time(line, command string) (*Reading, error) {
	if len(line) > MaxLine {
		return nil, fmt.Errorf("AT line of %d bytes, over the limit of %d", len(line), MaxLine)
	}
	if p.Custom != nil {
		if g := groups(p.Custom, line); g != nil {
			return broadcast(g, source.KindSIB9)
		}
	}
	squeezed, damaged := squeeze(line), false
	for i, d := range dialects {
		rest, ok := strings.CutPrefix(squeezed, d.prefix)
		if !ok {
			continue
		}
		if g := groups(patterns()[i], rest); g == nil {
			damaged = looksTimed.MatchString(rest)
		} else if MayBeCut(line) || d.lacksDigit(line) {
			damaged = true
			break
		} else if d.kind == source.KindNITZ {
			return p.nitz(d, g, squeeze(command))
		} else {
			return broadcast(g, d.kind)
		}
	}
	if damaged {
		return nil, fmt.Errorf("%.60q is cut short or has an unknown layout", line)
	}
	return nil, nil
}

// Timed reports whether a line has the shape of a time report, usable or not.
func (p Parser) Timed(line string) bool {
	r, err := p.Time(line, "")
	return r != nil || err != nil
}

var customGroups = []string{"timeInfoUTC", "dayLightSavingTime", "leapSeconds", "localTimeOffset"}

// CompileCustom checks a user's pattern for a vendor's SIB9 line.
func CompileCustom(pattern string) (*regexp.Regexp, error) {
	re, err := regexp.Compile(pattern)
	if err != nil {
		return nil, err
	}
	for _, name := range re.SubexpNames() {
		if name != "" && !slices.Contains(customGroups, name) {
			return nil, fmt.Errorf("unknown group %q: want %s", name, strings.Join(customGroups, ", "))
		}
	}
	if re.SubexpIndex("timeInfoUTC") < 0 {
		return nil, errors.New("the pattern needs a group (?P<timeInfoUTC>...)")
	}
	return re, nil
}

func broadcast(g map[string]string, kind source.Kind) (*Reading, error) {
	info, err := ParseTimeInfo(g["timeInfoUTC"], g["dayLightSavingTime"], g["leapSeconds"], g["localTimeOffset"])
	if err != nil {
		return nil, err
	}
	t, err := info.Time()
	if err != nil {
		return nil, err
	}
	return &Reading{Time: t, Kind: kind, Delay: number(g["delay"])}, nil
}

// ParseTimeInfo reads the four SIB9 fields from text. Empty ones are absent.
// The DST bits may be written 01, 10 and 11 or as 1, 2 and 3.
func ParseTimeInfo(ticks, dst, leap, offset string) (info convert.TimeInfo, err error) {
	base := 10
	if hex, ok := strings.CutPrefix(strings.ToLower(ticks), "0x"); ok {
		ticks, base = hex, 16
	}
	if info.Ticks, err = strconv.ParseInt(ticks, base, 64); err != nil {
		return info, fmt.Errorf("timeInfoUTC %.30q is not a whole number", ticks)
	}
	dst = cmp.Or(map[string]string{"10": "2", "11": "3"}[dst], dst)
	for i, field := range []*convert.Optional[int]{&info.DST, &info.LeapSeconds, &info.Quarters} {
		if text := [...]string{dst, leap, offset}[i]; text != "" {
			n, err := strconv.Atoi(text)
			if err != nil {
				return info, fmt.Errorf("%s %.30q is not a whole number", customGroups[i+1], text)
			}
			*field = convert.Some(n)
		}
	}
	return info, nil
}

// number reads digits that a pattern has already checked.
func number(s string) int {
	n, _ := strconv.Atoi(s)
	return n
}

func (p Parser) nitz(d dialect, g map[string]string, command string) (*Reading, error) {
	if err := unpackOctets(g); err != nil {
		return nil, err
	}
	year := number(g["year"])
	if year < 70 {
		year += 2000
	} else if year < 100 {
		year += 1900
	}
	digits, err := convert.Date(year, number(g["month"]), number(g["day"]), number(g["hour"]), number(g["minute"]), number(g["second"]), 0)
	if err != nil {
		return nil, err
	}
	if neverSet(digits.Time(), d.origin == ownClock) {
		return nil, ErrNeverSet
	}
	r := &Reading{Time: convert.Time{UTC: digits}, Kind: d.kind, OwnClock: d.origin == ownClock}
	if err := r.setZone(g); err != nil {
		return nil, err
	}
	basis, doubt := d.basis, ErrBasis
	switch basis {
	case told:
		basis, doubt = p.CCLK, ErrCCLKBasis
	case asked:
		basis = map[string]Basis{"AT+QLTS=1": UTC, "AT+QLTS=2": Local}[command]
		if basis == "" {
			return nil, ErrStored
		}
	}
	switch {
	case basis == UTC:
	case !r.OffsetMinutes.Present:
		return nil, "the line has no zone to turn local time into UTC; " + doubt
	case basis == Local || r.OffsetMinutes.Value == 0:
		r.UTC = digits.Add(-time.Duration(r.OffsetMinutes.Value) * time.Minute)
	default:
		return nil, doubt
	}
	return r, nil
}

func (r *Reading) setZone(g map[string]string) error {
	if text, ok := g["local"]; ok {
		local, err := time.Parse("2006/01/0215:04:05", text)
		if err != nil {
			return fmt.Errorf("local time: %w", err)
		}
		g["zone"] = strconv.FormatInt(int64(local.Sub(r.UTC.Time()).Round(15*time.Minute)/(15*time.Minute)), 10)
	}
	if text, ok := g["zone"]; ok {
		quarters := number(text)
		if quarters < -48 || quarters > 56 {
			return fmt.Errorf("zone %s is outside -48 to +56 quarter hours", text)
		}
		r.OffsetMinutes = convert.Some(15 * quarters)
	}
	if text, ok := g["dst"]; ok && number(text) <= 2 {
		r.DSTHours = convert.Some(number(text))
	}
	return nil
}

// unpackOctets turns the swapped digits of TS 24.008 10.5.3.9 into groups.
func unpackOctets(g map[string]string) error {
	octets, ok := g["octets"]
	if !ok {
		return nil
	}
	zone := cmp.Or(g["zoneOctet"], octets[12:])
	if strings.ContainsAny(octets[:12]+zone[:1], "ABCDEF") {
		return fmt.Errorf("time octets %s are not decimal digits", octets)
	}
	for i, name := range []string{"year", "month", "day", "hour", "minute", "second"} {
		g[name] = string([]byte{octets[2*i+1], octets[2*i]})
	}
	tens := strings.IndexByte("0123456789ABCDEF", zone[1])
	g["zone"] = fmt.Sprintf("%c%d%c", "+-"[tens>>3], tens&7, zone[0])
	return nil
}

// NeverSet reports whether a modem's own clock shows a date at which it starts by itself.
func NeverSet(t time.Time) bool { return neverSet(t, true) }

// neverSet recognises the dates at which modems' clocks start: 1970, 1980 and
// 1990, and the first month after a factory date.
func neverSet(t time.Time, ownRTC bool) bool {
	month := t.Year()*100 + int(t.Month())
	return t.Year() < 2000 || t.Year() >= 2070 || ownRTC && slices.Contains([]int{200001, 200201, 200401, 201502}, month)
}
