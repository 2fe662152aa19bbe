package atline

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/sib9timed/sib9timed/convert"
)

type timeCase struct {
	line, command string
	cclk          Basis
	want          string // kind, UTC, and what else is present; or a part of the error
}

func describe(r *Reading, err error) string {
	if err != nil {
		return "error: " + err.Error()
	} else if r == nil {
		return "none"
	}
	s := string(r.Kind) + r.UTC.Time().Format(" 2006-01-02 15:04:05.999")
	for i, o := range []convert.Optional[int]{r.OffsetMinutes, r.DSTHours, r.LeapSeconds} {
		if o.Present {
			s += fmt.Sprintf([]string{" %+d", " dst %d", " leap %d"}[i], o.Value)
		}
	}
	return s
}

func check(t *testing.T, cases ...timeCase) {
	t.Helper()
	for _, c := range cases {
		got := describe(Parser{CCLK: c.cclk}.Time(c.line, c.command))
		if part, bad := strings.CutPrefix(c.want, "error: "); got != c.want && (!bad || !strings.Contains(got, part)) {
			t.Errorf("%s: got %q, want %q", c.line, got, c.want)
		}
	}
}

const ten = "nitz 2026-06-01 10:00:07"

var dialectCases = []timeCase{
	{line: "+CIEV: 11,398929680712,1,18,8,3", want: "sib16 2026-06-01 10:00:07.12 +120 dst 1 leap 18"},
	{line: "+CIEV: 11,398929680712,,,,0", want: "sib16 2026-06-01 10:00:07.12"},
	{line: "+EMTSI: 2,18,-14,398929680712", want: "sib16 2026-06-01 10:00:07.12 -210 dst 2 leap 18"},
	{line: "+EMTSI: 2,1,8,2026,6,1,10,0,7", want: ten + " +120 dst 1"},
	{line: `+QLTS: "2026/06/01,10:00:07+08",1`, command: "at+qlts=1", want: ten + " +120 dst 1"},
	{line: `+CTZEU: "+8",1,"2026/06/01,10:00:07"`, want: ten + " +120 dst 1"},
	{line: `+CTZE: "+08",1,"2026/06/01,12:00:07"`, want: ten + " +120 dst 1"},
	{line: `+CTZV: -16,"26/06/01,06:00:07"`, want: ten + " -240"},
	{line: `+CTZU: "26/06/01,10:00:07",+00,0`, want: ten + " +0 dst 0"},
	{line: `#NITZ: 26/06/01,10:00:07+00`, want: ten + " +0"},
	{line: `+NITZ: 26/06/01,10:00:07+8`, want: ten + " +120"},
	{line: `^NWTIME: 26/06/01,10:00:07+08,01`, want: ten + " +120 dst 1"},
	{line: `^TIME: "26/06/01,10:00:07-20,00"`, want: ten + " -300 dst 0"},
	{line: `^TIMEQRY: 26/06/01,10:00:07+08,1`, want: ten + " +120 dst 1"},
	{line: `*PSUTTZ: 2026, 6, 1, 10, 0, 7, "+8", 1`, want: ten + " +120 dst 1"},
	{line: `+CIEV: nitz,"26/06/01,10:00:07",-28,1`, want: ten + " -420 dst 1"},
	{line: `%XTIME: "4A","6260100100704A","01"`, want: ten + " -360 dst 1"},
	{line: `%XTIME: ,"62601001007032",`, want: ten + " +345"},
	{line: `%CCLK: "26/06/01,10:00:07+08",1`, want: ten + " +120 dst 1"},
	{line: "!TIME:\n2026/06/02\n00:00:07 (local)\n2026/06/01\n10:00:07 (UTC)", want: ten + " +840"},
	{line: `+cclk: “2026/06/01, 12:00:07+08”`, cclk: Local, want: ten + " +120"},
	{line: `*PSUTTZ: 26/06/01,10:00:07","-20",1`, want: ten + " -300 dst 1"},
	{line: `+CCLK: 2026/06/01,10:00:07GMT-5`, cclk: UTC, want: ten + " -300"},
	{line: `+CCLK: "2026-06-01 15:30:07 GMT+5:30"`, cclk: Local, want: ten + " +330"},
	{line: `+CCLK: 26/6/1,11:0:7+4`, cclk: Local, want: ten + " +60"},
	{line: `+CCLK: "26/06/01,12:00:07+08`, cclk: Local, want: ten + " +120"},
	{line: `+CCLK: "` + Charset("UCS2").Encode("26/06/01,10:00:07+00") + `"`, want: ten + " +0"},
	{line: `+NITZINFO: "GMT+08:00","26/06/01,18:00:07"`, want: ten + " +480"},
	{line: `+CTZEU: +8,1,2026-06-01,10:00:07`, want: ten + " +120 dst 1"},
}

func TestDialects(t *testing.T) { check(t, dialectCases...) }

func TestLinesWithoutTime(t *testing.T) {
	for _, line := range []string{"", "OK", "+CTZU: 1", "+CTZV: +8,1", `+CTZE: "+08",1`, "+EMTSI: 2", `+CIEV: 110,398929680712,,,,0`, `%XTIME: "80",,"01"`} {
		check(t, timeCase{line: line, want: "none"})
	}
}

func TestBasisOfCCLKIsNeverGuessed(t *testing.T) {
	const line = `+CCLK: "26/06/01,10:00:07+40"`
	check(t,
		timeCase{line: line, cclk: UTC, want: ten + " +600"},
		timeCase{line: line, cclk: Local, want: "nitz 2026-06-01 00:00:07 +600"},
		timeCase{line: line, want: `error: set cclk = "utc" or "local"`},
		timeCase{line: `+CCLK: "26/06/01,10:00:07+00"`, want: ten + " +0"},
		timeCase{line: `+CCLK: "26/06/01,10:00:07"`, cclk: UTC, want: ten},
		timeCase{line: `+CCLK: "26/06/01,10:00:07"`, cclk: Local, want: "error: no zone"},
		timeCase{line: `+CTZU: "26/06/01,10:00:07",+08`, cclk: UTC, want: ten + " +120"},
		timeCase{line: `#NITZ: 26/06/01,12:00:07+08,1`, cclk: Local, want: ten + " +120 dst 1"},
		timeCase{line: `#NITZ: 26/06/01,12:00:07+08,1`, want: "error: set cclk"},
	)
}

func TestQLTSIsReadByWhatWasAsked(t *testing.T) {
	for _, cclk := range []Basis{UTC, Local, Unknown} {
		check(t,
			timeCase{`+QLTS: "2026/06/01,10:00:07+36,0"`, "AT+QLTS=1", cclk, ten + " +540 dst 0"},
			timeCase{`+QLTS: "2026/06/01,19:00:07+36,0"`, "AT+QLTS=2", cclk, ten + " +540 dst 0"},
			timeCase{`+QLTS: "2026/06/01,10:00:07+36,0"`, "AT+QLTS", cclk, "error: the last NITZ"},
			timeCase{`+QLTS: "2026/06/01,10:00:07+36,0"`, "", cclk, "error: the last NITZ"},
		)
	}
}

func TestClocksThatWereNeverSet(t *testing.T) {
	for _, date := range []string{"80/01/06", "80/03/11", "2080/01/06", "70/01/01", "90/01/06", "1939/05/05", "00/01/01", "02/01/03", "04/01/01", "15/02/01", "15/01/01", "20/01/01"} {
		for _, zone := range []string{"", "+00", "+22"} {
			if r, err := (Parser{CCLK: UTC}).Time(`+CCLK: "`+date+",00:12:34"+zone+`"`, ""); !errors.Is(err, ErrNeverSet) {
				t.Errorf("%s%s: got %s", date, zone, describe(r, err))
			}
		}
	}
}

func TestZonesCountQuarterHours(t *testing.T) {
	for local, minutes := range map[string]int{
		"06/01,15:30:07+22": 330, "06/01,15:45:07+23": 345, "06/01,06:30:07-14": -210, "06/01,09:45:07-01": -15, "05/31,22:00:07-48": -720, "06/02,00:00:07+56": 840,
	} {
		check(t, timeCase{line: `+CCLK: "26/` + local + `"`, cclk: Local, want: fmt.Sprintf("%s %+d", ten, minutes)})
	}
}

func TestImpossibleZoneGivesNoTime(t *testing.T) {
	check(t,
		timeCase{line: "+CTZV: 144", want: "none"},
		timeCase{line: `+CTZV: 144,"26/06/01,10:00:07"`, want: "error: zone 144 is outside"},
		timeCase{line: `+CCLK: "26/06/01,10:00:07-49"`, cclk: Local, want: "error: zone -49 is outside"},
	)
}

func TestZoneAndDSTNeverMoveUTC(t *testing.T) {
	for tail, want := range map[string]string{
		"+12": " +180", "+12,0": " +180 dst 0", "+12,1": " +180 dst 1", "+12,2": " +180 dst 2", "+12,3": " +180", "+00,1": " +0 dst 1", "": "",
	} {
		check(t, timeCase{line: "^NWTIME: 26/06/01,10:00:07" + tail, want: ten + want})
	}
}

func TestDamagedLines(t *testing.T) {
	check(t,
		timeCase{line: `+CTZEU: "+8",1,"2026/02/30,10:00:07"`, want: "error: is not a date"},
		timeCase{line: `+CCLK: "-61/01/01,00:00:07+00"`, want: "error: unknown layout"},
		timeCase{line: `%XTIME: ,"626010010F7032",`, want: "error: not decimal"},
		timeCase{line: "+CIEV: 11,549755813888,,,,0", want: "error: timeInfoUTC is"},
		timeCase{line: strings.Repeat("A", MaxLine+1), want: "error: over the limit"},
	)
}

func TestCutLineNeverGivesAnotherTime(t *testing.T) {
	for _, line := range []string{
		`+CCLK: "26/06/01,15:30:47+22"`, `+CCLK: 26/06/01,15:30:47+22`, `+CTZEU: "+8",1,"2026/06/01,10:00:47"`,
		`^NWTIME: 26/06/01,10:00:47+08,01`, `*PSUTTZ: 2026,6,1,10,0,47,"+8",1`, "+CIEV: 11,398929684700,1,18,8,3",
	} {
		for n := range len(line) + 1 {
			r, err := Parser{CCLK: Local}.Time(line[:n], "")
			if r == nil && n == len(line) || r != nil && r.UTC.String() != "2026-06-01T10:00:47.000000000Z" {
				t.Errorf("%s: got %s", line[:n], describe(r, err))
			}
		}
	}
}

func TestCustomPattern(t *testing.T) {
	re, err := CompileCustom(`^EXAMPLE (?P<timeInfoUTC>\w+),(?P<dayLightSavingTime>\d*),(?P<localTimeOffset>.*)$`)
	if err != nil {
		t.Fatal(err)
	}
	for line, want := range map[string]string{
		"EXAMPLE 398929680712,10,-4": "sib9 2026-06-01 10:00:07.12 -60 dst 2",
		"EXAMPLE 0x5CE20FD948,,":     "sib9 2026-06-01 10:00:07.12",
		"EXAMPLE 398929680712,,x":    `error: localTimeOffset "x" is not a whole number`,
		"EXAMPLE 398929680712,,120":  "error: localTimeOffset is 120, outside -63 to 64",
		"OTHER":                      "none",
	} {
		if got := describe(Parser{Custom: re}.Time(line, "")); got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
	for pattern, want := range map[string]string{`(\d+)`: "needs a group", `(?P<utc>\d+)`: `unknown group "utc"`, `(`: "missing closing"} {
		if _, err := CompileCustom(pattern); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", pattern, err, want)
		}
	}
}

func TestRegistration(t *testing.T) {
	cell := convert.Some[uint64](0x912345678)
	for line, want := range map[string]Registration{
		`+C5GREG: 2,1,"000001","0912345678",11`: {"+C5GREG", true, true, cell},
		`+C5GREG: 5,"000001","912345678",11`:    {"+C5GREG", false, true, cell},
		`+C5GREG: 1,"1","912345678",11`:         {"+C5GREG", false, true, cell},
		`+CEREG: 2,1, 00A1, 01 ,912345678 ,7`:   {"+CEREG", true, true, cell},
		`+CEREG: 1,2`:                           {Domain: "+CEREG", Reply: true},
		`+CEREG: 1,11`:                          {Domain: "+CEREG", Reply: true},
		`+CREG: 0,8`:                            {Domain: "+CREG", Reply: true},
		`+CEREG: 1`:                             {Domain: "+CEREG", InService: true},
	} {
		if got, ok := ParseRegistration(line); !ok || got != want {
			t.Errorf("%s: got %+v, %v", line, got, ok)
		}
	}
	for _, line := range []string{"+CEREG: (0-2)", "OK"} {
		if got, ok := ParseRegistration(line); ok {
			t.Errorf("%s: got %+v", line, got)
		}
	}
}

var warningCases = map[string]string{
	"+CBM: 8\r\n400011124811 0047":                            "message_id 4370",
	"+CBM: 16384,4370,1,1,1\nGo up":                           "text Go up",
	"+CBM: 16384,4370,1,1,1\nGo.\n\n Now. \r\r":               "text Go.\n\n Now. ",
	"+CBM: 16384,4370,72,2,2\n0047006F":                       "text Go",
	`^ETWSPN: "00101",0380,1101,3000,1`:                       "warning_type_name tsunami",
	"+ETWS: 896,4353,12288,00101":                             "warning_type_name tsunami",
	"^CBMEXT: 8\n4000111248110047\n10\n302880000200000000 40": "circle of 1000 m",
	"+CBM: 88":                   "no PDU follows",
	"+CBM: 1,2,3\nx":             "is not serial, identifier",
	"+ETWS: 896,70000,1,00101":   "is not a number",
	"+CMT: ,6\n400011124811004f": "none",
}

func TestWarnings(t *testing.T) {
	for report, want := range warningCases {
		s, err := ParseWarning(report)
		got := "none"
		if err != nil {
			got = err.Error()
		} else if s != nil {
			got = fmt.Sprint(s.Describe())
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", report, got, want)
		}
	}
}

func TestAnswers(t *testing.T) {
	for command, want := range map[string]bool{"AT+CTZE?": true, "at+ctze=1": true, "AT+CTZE": true, "AT+CTZEU?": false, "": false} {
		if got := Answers("+CTZE: 1", command); got != want {
			t.Errorf("%q: got %v", command, got)
		}
	}
}

func FuzzLine(f *testing.F) {
	for _, c := range dialectCases {
		f.Add(c.line, c.command)
	}
	for report := range warningCases {
		f.Add(report, "")
	}
	f.Add(`+C5GREG: 2,1,"000001","0912345678",11`, "AT+C5GREG?")
	f.Fuzz(func(t *testing.T, line, command string) {
		r, err := Parser{CCLK: Local}.Time(line, command)
		if r != nil && (err != nil || r.Kind == "sib9" || r.Kind == "nitz" && (r.UTC.Time().Year() < 1999 || r.UTC.Time().Year() > 2070)) {
			t.Errorf("got %+v, %v", r, err)
		}
		if s, _ := ParseWarning(line); s != nil {
			s.Describe()
		}
		ParseRegistration(line)
		Answers(line, command)
	})
}
