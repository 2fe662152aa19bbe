package atline

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/convert"
)

// parts are what any NITZ line has, in whatever order and dress.
type parts struct {
	digits convert.UTC           // as if they were UTC
	zone   convert.Optional[int] // minutes
	dst    convert.Optional[int]
	// halfZone says that the zone ends the line, and may have lost its second digit.
	halfZone bool
}

var errLayout = errors.New("is cut short or has an unknown layout")

var (
	dateTime    = lazy(`(?:^|[,\s])(\d{4}|\d\d?)[/-](\d\d?)[/-](\d\d?)[,\sT]+(\d\d?):(\d\d?):(\d\d?)`)
	commasFirst = lazy(`^(\d{4}|\d\d),(\d\d?),(\d\d?),(\d\d?),(\d\d?),(\d\d?)\b`)
	commasLast  = lazy(`,(\d{4}|\d\d),(\d\d?),(\d\d?),(\d\d?),(\d\d?),(\d\d?)$`)
	// The zone is in quarter hours, or after GMT in hours and perhaps minutes.
	zoneAndDST  = lazy(`^(?:([+-]?\d{1,3})|(?:GMT|UTC)(?:([+-])(\d\d?)(?::?(\d\d))?)?)?(?:,(\d{0,2}))?$`)
	quotedHex   = lazy(`(?i)"(?:[0-9a-f]{2}){2,}"`)
	octets      = lazy(`^([0-9A-F]{2})?,([0-9A-F]{14})(?:,(\d{0,2}))?$`)
	sierraClock = lazy(`^(\d{4}/\d\d/\d{4}:\d\d:\d\d)\(LOCAL\)(\d{4}/\d\d/\d{4}:\d\d:\d\d)\(UTC\)$`)
)

// readParts reads what follows a prefix.
func readParts(prefix, body string) (parts, error) {
	switch prefix {
	case "%XTIME":
		return readOctets(squeeze(body))
	case "!TIME":
		return readBothClocks(squeeze(body))
	}
	body = strings.ToUpper(strings.TrimSpace(body))
	text := strings.TrimSpace(strings.NewReplacer(`"`, "", "“", "", "”", "").Replace(body))
	open := !strings.HasSuffix(body, `"`) && !strings.HasSuffix(body, "”") // nothing shows that the line is whole
	numbers, rest, last := findTime(text, tags[prefix])
	if numbers == nil || open && last && mayGoOn(numbers[5]) {
		return parts{}, errLayout
	}
	g := zoneAndDST().FindStringSubmatch(rest)
	if prefix == "+EMTSI" { // which has them the other way round
		dst, zone, _ := strings.Cut(rest, ",")
		g = zoneAndDST().FindStringSubmatch(zone + "," + dst)
	}
	if g == nil {
		return parts{}, errLayout
	}
	p, err := newParts(numbers, g[1], g[5])
	if g[1] == "" && strings.ContainsAny(rest, "GU") {
		p.zone = convert.Some(number(g[2]+"1") * (60*number(g[3]) + number(g[4])))
	}
	padded := !slices.ContainsFunc(numbers, func(n string) bool { return len(n) == 1 })
	p.halfZone = open && padded && !last && rest == g[1] && mayGoOn(strings.TrimLeft(rest, "+-"))
	return p, cmp.Or(err, p.checkZone())
}

// mayGoOn reports whether a second or a zone could be the first half of a longer one.
func mayGoOn(digits string) bool { return len(digits) == 1 && digits < "6" }

// findTime returns the six numbers from year to second, the other fields, and whether the time ends the line.
func findTime(text, tag string) (numbers []string, rest string, last bool) {
	at := dateTime().FindStringSubmatchIndex(text)
	if at == nil {
		text = squeeze(text)
		pattern := commasFirst()
		if tag != "" {
			pattern = commasLast()
		}
		at = pattern.FindStringSubmatchIndex(text)
	}
	if at == nil {
		return nil, "", false
	}
	for i := 2; i < len(at); i += 2 {
		numbers = append(numbers, text[at[i]:at[i+1]])
	}
	before, tagged := strings.CutPrefix(squeeze(text[:at[2]]), tag)
	after := squeeze(text[at[1]:])
	if !tagged || before != "" && after != "" || after != "" && '0' <= after[0] && after[0] <= '9' {
		return nil, "", false
	}
	// MediaTek pads nothing, so there a single digit shows no cut.
	return numbers, strings.TrimSuffix(before, ",") + strings.TrimPrefix(after, ","), after == "" && tag != tags["+EMTSI"]
}

func newParts(numbers []string, quarters, dst string) (p parts, err error) {
	year := number(numbers[0])
	if year < 70 {
		year += 2000
	} else if year < 100 {
		year += 1900
	}
	p.digits, err = convert.Date(year, number(numbers[1]), number(numbers[2]), number(numbers[3]), number(numbers[4]), number(numbers[5]), 0)
	if quarters != "" {
		p.zone = convert.Some(15 * number(quarters))
	}
	if dst != "" && number(dst) <= 2 {
		p.dst = convert.Some(number(dst))
	}
	return p, err
}

func (p parts) checkZone() error {
	if p.zone.Value < -48*15 || p.zone.Value > 56*15 {
		return fmt.Errorf("zone %d is outside -48 to +56 quarter hours", p.zone.Value/15)
	}
	return nil
}

// readOctets reads the swapped digits of TS 24.008 10.5.3.9.
func readOctets(text string) (parts, error) {
	g := octets().FindStringSubmatch(text)
	if g == nil {
		return parts{}, errLayout
	}
	digits, zone := g[2][:12], cmp.Or(g[1], g[2][12:])
	if strings.ContainsAny(digits+zone[:1], "ABCDEF") {
		return parts{}, fmt.Errorf("time octets %s are not decimal digits", g[2])
	}
	var numbers []string
	for pair := range slices.Chunk([]byte(digits), 2) {
		numbers = append(numbers, string([]byte{pair[1], pair[0]}))
	}
	tens := strings.IndexByte("0123456789ABCDEF", zone[1])
	p, err := newParts(numbers, fmt.Sprintf("%c%d%c", "+-"[tens>>3], tens&7, zone[0]), g[3])
	return p, cmp.Or(err, p.checkZone())
}

// readBothClocks reads Sierra's local time and UTC.
func readBothClocks(text string) (parts, error) {
	const layout, quarter = "2006/01/0215:04:05", 15 * time.Minute
	g := sierraClock().FindStringSubmatch(text)
	if g == nil {
		return parts{}, errLayout
	}
	local, badLocal := time.Parse(layout, g[1])
	utc, badUTC := time.Parse(layout, g[2])
	if err := cmp.Or(badLocal, badUTC); err != nil {
		return parts{}, err
	} else if neverSet(utc, true) {
		return parts{}, ErrNeverSet
	}
	p := parts{digits: convert.FromTime(utc), zone: convert.Some(int(local.Sub(utc).Round(quarter).Minutes()))}
	return p, p.checkZone()
}

// Plain undoes the character sets UCS2 and HEX in the quoted strings of a line,
// where that leaves printable ASCII.
func Plain(line string) string {
	return quotedHex().ReplaceAllStringFunc(line, func(quoted string) string {
		for _, set := range []Charset{"UCS2", "HEX"} {
			text := set.Decode(strings.Trim(quoted, `"`))
			if !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
				return `"` + text + `"`
			}
		}
		return quoted
	})
}
