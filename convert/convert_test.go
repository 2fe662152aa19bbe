package convert

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func at(t testing.TB, text string) UTC {
	t.Helper()
	var u UTC
	if err := u.UnmarshalText([]byte(text)); err != nil {
		t.Fatal(err)
	}
	return u
}

func TestTicksNameTheirInstant(t *testing.T) {
	for ticks, want := range map[int64]string{
		0:            "1900-01-01T00:00:00.000000000Z",
		509760000:    "1900-03-01T00:00:00.000000000Z", // 1900 has no 29 February
		220898879999: "1969-12-31T23:59:59.990000000Z",
		220898880000: "1970-01-01T00:00:00.000000000Z",
		252495360000: "1980-01-06T00:00:00.000000000Z",
		398380069371: "2026-03-29T19:18:13.710000000Z",
		429496729600: "2036-02-07T06:28:16.000000000Z", // NTP's second era
		435647244800: "2038-01-19T03:14:08.000000000Z", // 32-bit Unix time ends
		1<<39 - 1:    "2074-03-18T03:28:58.870000000Z",
	} {
		got, err := TimeInfo{Ticks: ticks}.Time()
		if err != nil || got.UTC.String() != want {
			t.Errorf("%d ticks: got %v, %v; want %s", ticks, got.UTC, err, want)
		}
		if back := Ticks(got.UTC.Add(Tick - 1)); back != ticks {
			t.Errorf("the end of tick %d gives %d", ticks, back)
		}
	}
}

// The calendar here is counted by hand, so that it does not share package time's.
func TestEveryDayOfTheRange(t *testing.T) {
	const perDay = 8640000
	year := 1900
	month := 1
	day := 1
	for n := int64(0); (n+1)*perDay < 1<<39; n++ {
		into := n * 7919 % perDay
		got, err := TimeInfo{Ticks: n*perDay + into, LeapSeconds: Some(18)}.Time()
		want := fmt.Sprintf("%d-%02d-%02dT%02d:%02d:%02d.%02d0000000Z", year, month, day, into/360000, into/6000%60, into/100%60, into%100)
		if err != nil || got.UTC.String() != want {
			t.Fatalf("day %d: got %v, %v; want %s", n, got.UTC, err, want)
		}
		gps, _ := got.GPS()
		tai, _ := got.TAI()
		if int64(gps) != (n*perDay+into-252495360000+1800)*1e7 || gps.UTC(18) != got.UTC || UTC(tai).Sub(got.UTC) != 37*time.Second {
			t.Fatalf("%s: GPS %d, TAI %v", want, gps, tai)
		}
		days := [...]int{31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31}[month-1]
		if month == 2 && year%4 == 0 && year != 1900 {
			days++
		}
		day++
		if day > days {
			day, month = 1, month+1
			if month > 12 {
				month, year = 1, year+1
			}
		}
	}
	if year != 2074 {
		t.Errorf("ended in %d", year)
	}
}

func TestOffsetAlreadyHoldsDST(t *testing.T) {
	for quarters, want := range map[int]string{
		0: "10:00 +00:00", 8: "12:00 +02:00", 22: "15:30 +05:30", 23: "15:45 +05:45",
		-1: "09:45 -00:15", -14: "06:30 -03:30", -63: "18:15 -15:45", 64: "02:00 +16:00",
	} {
		for dst := range 4 {
			got, err := TimeInfo{Ticks: Ticks(at(t, "2026-06-01T10:00:00Z")), DST: Some(dst), Quarters: Some(quarters)}.Time()
			local, ok := got.Local()
			if err != nil || !ok || local.Format("15:04 -07:00") != want || got.UTC != at(t, "2026-06-01T10:00:00Z") {
				t.Errorf("%d quarters, DST %d: got %v, %v; want %s", quarters, dst, local, err, want)
			}
			if reserved := dst == 3; got.ReservedDST != reserved || got.DSTHours.Present == reserved || !reserved && got.DSTHours.Value != dst {
				t.Errorf("DST %d: got %+v", dst, got)
			}
		}
	}
}

func TestAbsentFieldsStayAbsent(t *testing.T) {
	got, err := TimeInfo{Ticks: 398380069371}.Time()
	_, gps := got.GPS()
	_, tai := got.TAI()
	_, local := got.Local()
	if err != nil || gps || tai || local || got.DSTHours.Pointer() != nil {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestFieldsOutOfRangeAreNamed(t *testing.T) {
	for name, infos := range map[string][]TimeInfo{
		"timeInfoUTC":        {{Ticks: -1}, {Ticks: 1 << 39}},
		"dayLightSavingTime": {{DST: Some(-1)}, {DST: Some(4)}},
		"leapSeconds":        {{LeapSeconds: Some(-128)}, {LeapSeconds: Some(129)}},
		"localTimeOffset":    {{Quarters: Some(-64)}, {Quarters: Some(65)}},
	} {
		for _, info := range infos {
			if _, err := info.Time(); err == nil || !strings.Contains(err.Error(), name) {
				t.Errorf("%+v: got %v, want an error about %s", info, err, name)
			}
		}
	}
}

func TestReferenceTimeIsOnTheGPSScale(t *testing.T) {
	r := Reference{Elapsed: 16884*24*time.Hour + 69511*time.Second + 710000010}
	gps, ok := r.GPS()
	if want := at(t, "2026-03-29T19:18:13.71000001Z"); !ok || gps.UTC(18) != want || BuiltinLeaps().UTC(gps.TAI()) != want {
		t.Errorf("got %v, want %v", gps.UTC(18), want)
	}
	if gps.TAI().GPS() != gps || gps.TAI().String() != "2026-03-29T19:18:50.710000010" {
		t.Errorf("TAI is %v", gps.TAI())
	}
	r.LocalClock = true
	if _, ok := r.GPS(); ok {
		t.Error("a local clock gave GPS time")
	}
}

func TestDate(t *testing.T) {
	for _, c := range []struct {
		f    [7]int
		want string
	}{
		{[7]int{2024, 2, 29, 23, 59, 59, 5}, "2024-02-29T23:59:59.000000005Z"},
		{[7]int{2016, 12, 31, 23, 59, 60, 0}, "2016-12-31T23:59:59Z"},
		{[7]int{2017, 1, 1, 5, 29, 60, 0}, "2017-01-01T05:29:59Z"},
		{f: [7]int{2026, 2, 29}}, {f: [7]int{2026, 13, 1}}, {f: [7]int{2026, 0, 1}}, {f: [7]int{2026, 1, 0}},
		{f: [7]int{2026, 1, 1, 24}}, {f: [7]int{2026, 1, 1, 0, 60}}, {f: [7]int{2026, 1, 1, 0, 0, 60}},
		{f: [7]int{2026, 1, 1, 0, 0, 0, 1e9}}, {f: [7]int{1899, 12, 31}}, {f: [7]int{2100, 1, 1}}, {f: [7]int{30010, 7, 23}},
	} {
		got, err := Date(c.f[0], c.f[1], c.f[2], c.f[3], c.f[4], c.f[5], c.f[6])
		if (err != nil) != (c.want == "") || err == nil && got != at(t, c.want) {
			t.Errorf("%v: got %v, %v; want %q", c.f, got, err, c.want)
		}
	}
}

func TestTextOutsideTheRangeIsRefused(t *testing.T) {
	for _, text := range []string{"", "2026-06-01", "2026-06-01T10:00:00", "1899-12-31T23:59:59Z", "9999-01-01T00:00:00Z"} {
		var u UTC
		if err := u.UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q gave %v", text, u)
		}
	}
}
