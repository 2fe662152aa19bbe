package qmux

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/pws"
)

func unhex(s string) []byte {
	b, _ := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	return b
}

func tlv(typ uint8, value string) TLV { return TLV{typ, unhex(value)} }

func nas(kind Kind, id uint16, tlvs ...TLV) Message {
	return Message{Service: NAS, Client: 2, Kind: kind, ID: id, TLVs: tlvs}
}

func report(tlvs ...TLV) Message {
	return Message{Service: WMS, Kind: Indication, ID: EventReport, TLVs: tlvs}
}

const (
	noon     = "ea07 06 01 0c 22 38" // 2026-06-01 12:34:56
	calendar = noon + "1503 00"      // and 789 ms, on a Monday
)

var frames = map[string]Message{
	"01 0f00 00 00 00 00 07 2200 0400 01 0100 03": {Transaction: 7, ID: AllocateClient, TLVs: []TLV{Field(1, NAS)}},
	"01 1300 80 03 02 02 3412 5001 0700 02 0400 01004a00": {
		NAS, 2, Response, 0x1234, GetSIB9, []TLV{Result(ErrUnavailable)},
	},
	"01 0c00 80 03 ff 04 0000 2101 0000": {Service: NAS, Client: Broadcast, Kind: Indication, ID: SyncLost},
	"01 0b00 80 00 00 02 00 2700 0000":   {Kind: Indication, ID: Sync},
}

func TestFrameBothWays(t *testing.T) {
	for text, want := range frames {
		frame := unhex(text)
		if got, err := Parse(frame); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
		if got := want.Frame(); !bytes.Equal(got, frame) {
			t.Errorf("got %x, want %s", got, text)
		}
		if got := Wrap(want.Service, want.Client, frame[HeaderSize:]); want.Kind != Request && !bytes.Equal(got, frame) {
			t.Errorf("wrapped: got %x, want %s", got, text)
		}
	}
}

func TestMalformedFrames(t *testing.T) {
	for want, text := range map[string]string{
		"too few for a header":            "01 0c00 80 03",
		"marker is 02":                    "02 0c00 80 03 ff 04 0000 2101 0000",
		"says 13 octets follow, but 12":   "01 0d00 80 03 ff 04 0000 2101 0000",
		"should take 1 octets":            "01 0c00 80 03 ff 04 0000 2101 0100",
		"unknown kind 06":                 "01 0c00 80 03 ff 06 0000 2101 0000",
		"octet 14: TLV 0x10 runs past":    "01 1000 80 03 ff 04 0000 2101 0400 10 0200 00",
		"octet 14: TLV 0x11 runs past th": "01 0e00 80 03 ff 04 0000 2101 0200 11 00",
	} {
		if _, err := Parse(unhex(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestReaderFindsFramesAmongNoise(t *testing.T) {
	var stream []byte
	var want [][]byte
	for text := range frames {
		want = append(want, unhex(text))
		stream = slices.Concat(stream, unhex("ff 01 ffff 80 01 2000 80 03 01 04 0000 0000 0500"), unhex(text))
	}
	r := NewReader(iotest.OneByteReader(bytes.NewReader(stream)))
	for _, w := range want {
		if got, err := r.Frame(); err != nil || !bytes.Equal(got, w) {
			t.Fatalf("got %x, %v; want %x", got, err, w)
		}
	}
	if got, err := r.Frame(); !errors.Is(err, io.EOF) {
		t.Errorf("at the end: got %x, %v", got, err)
	}
}

func TestCalendar(t *testing.T) {
	show := func(o convert.Optional[int]) any {
		if o.Present {
			return o.Value
		}
		return "-"
	}
	for _, c := range []struct {
		m    Message
		want string // time, leap seconds, zone, DST
	}{
		{nas(Indication, SIB9, tlv(0x1a, calendar), tlv(0x13, "1200"), tlv(0x14, "f2ff"), tlv(0x12, "01000000")), "12:34:56.789 18 -210 -"},
		{nas(Response, GetSIB9, Result(0), tlv(0x10, "01"), tlv(0x1a, calendar), tlv(0x14, "7800")), "12:34:56.789 - - -"},
		{nas(Indication, SIB9, tlv(0x10, "00"), tlv(0x1a, calendar)), "none"},
		{nas(Response, GetSIB9, Result(ErrUnavailable), tlv(0x1a, calendar)), "none"},
		{nas(Indication, SIB9, tlv(0x19, "0102030405000000")), "none"}, // its scale is unknown
		{nas(Indication, SIB9, tlv(0x1a, noon)), "TLV 0x1a: 7 octets, want 10"},
		{nas(Indication, SIB9, tlv(0x1a, noon+"e803 00")), "1000 milliseconds"},
		{nas(Indication, SIB9, tlv(0x1a, calendar), tlv(0x13, "8100")), "129 leap seconds"},
		{nas(Indication, SIB9, tlv(0x1a, "0000 0000 0000 0000 0000")), "is not a date"},
		{nas(Indication, SIB16, tlv(0x10, "01000000"), tlv(0x11, calendar), tlv(0x13, "12"), tlv(0x14, "e4"), tlv(0x15, "01")), "12:34:56.789 18 -420 1"},
		{nas(Response, GetSIB16, tlv(0x10, "02000000"), tlv(0x11, calendar)), "none"},
		{nas(Indication, NITZ, tlv(0x01, noon+"00"), tlv(0x10, "16")), "12:34:56.000 - 330 -"},
		{nas(Response, GetNITZ, tlv(0x11, noon+"00 08 01 0c")), "12:34:56.000 - 120 1"},
		{nas(Indication, ServingSystem, tlv(0x1c, noon+"ec"), tlv(0x1b, "00")), "12:34:56.000 - -300 0"},
		{nas(Response, ServingSystem, tlv(0x1c, noon+"ec")), "none"},
		{Message{Service: WMS, Kind: Indication, ID: NITZ, TLVs: []TLV{tlv(0x01, noon+"00")}}, "none"},
	} {
		o, err := c.m.Calendar()
		got, v := "none", o.Value
		if err != nil {
			got = err.Error()
		} else if o.Present {
			got = fmt.Sprintln(strings.TrimPrefix(v.UTC.Time().Format("2006-01-02 15:04:05.000"), "2026-06-01 "), show(v.LeapSeconds), show(v.OffsetMinutes), show(v.DSTHours))
		}
		if !strings.Contains(got, c.want) || err != nil && o.Present || err == nil && !strings.HasPrefix(got, c.want) {
			t.Errorf("%x: got %q, want %q", c.m.Frame(), got, c.want)
		}
	}
}

func TestPulseMessages(t *testing.T) {
	got, err := nas(Indication, PulseReport, Field(0x15, uint64(1)<<60), Field(0x14, uint8(18)), Field(0x10, uint64(5)),
		Field(0x11, uint32(1023)), Field(0x12, int32(3072))).Pulse()
	want := Pulse{convert.Some[uint64](1 << 60), convert.Some[uint64](5), convert.Some(18), convert.Some(1023), convert.Some(100 * time.Microsecond)}
	if err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := nas(Indication, PulseReport, Field(0x15, uint32(1))).Pulse(); err == nil {
		t.Errorf("half a count gave %+v", got)
	}
	if got := nas(Request, SetPulse, Field(1, uint32(100))).PulsePeriod(); got != time.Second {
		t.Errorf("period: got %v", got)
	}
	for code, want := range map[uint32]string{1: "handover", 5: NoSIB9Reason, 1 << 31: "cause not given"} {
		if got := nas(Indication, SyncLost, Field(0x10, code)).LossReason(); got != want {
			t.Errorf("cause %d: got %q", code, got)
		}
	}
}

func TestServing(t *testing.T) {
	const info = "00000000000000000000 00 01 78563412 000000 01 303031 3031ff 01 0100"
	cell := convert.Some[uint64](0x12345678)
	yes := convert.Some(true)
	no := convert.Some(false)
	for _, c := range []struct {
		m    Message
		want Serving
	}{
		{nas(Response, CellLocation, tlv(0x2f, "00f110 000001 7856341209000000 0100")), Serving{PLMN: "00101", Cell: convert.Some[uint64](0x912345678), Full: true}},
		{nas(Response, CellLocation, tlv(0x13, "01 996954 0100 78563412")), Serving{PLMN: "999456", Cell: cell, Full: true}},
		{nas(Response, GetSystemInfo, tlv(0x14, "000000"), tlv(0x4a, "020200"), tlv(0x4b, info)), Serving{yes, "00101", cell, false}},
		{nas(Indication, SystemInfo, tlv(0x4c, "010100"), tlv(0x4d, info)), Serving{yes, "00101", cell, false}},
		{nas(Indication, SystemInfo, tlv(0x14, "000000"), tlv(0x19, info)), Serving{InService: no}},
		{nas(Response, ServingSystem, tlv(1, "01"), tlv(0x1d, "78563412"), tlv(0x12, "0100 0100 00")), Serving{yes, "00101", cell, false}},
		{nas(Indication, ServingSystem, tlv(1, "02"), tlv(0x1d, "01000000"), tlv(0x1e, "78563412")), Serving{InService: no, Cell: cell}},
		{nas(Response, ServingSystem, Result(ErrNoNetwork), tlv(1, "01")), Serving{}},
	} {
		if got := c.m.Serving(); got != c.want {
			t.Errorf("%x: got %+v, want %+v", c.m.Frame(), got, c.want)
		}
	}
}

func TestOnlyBroadcastPassesAndLabelsCount(t *testing.T) {
	sms := tlv(0x11, "00 01000000 06 0600 400011120111")
	for _, c := range []struct {
		m    Message
		want []pws.Form
	}{
		{report(tlv(0x11, "00 ffffffff 07 0700 400011120111 41")), []pws.Form{pws.Page}},
		{report(sms), nil},
		{report(sms, tlv(0x13, "00 0600 300011010380")), []pws.Form{pws.Primary}},
		{report(tlv(0x13, "01 0700 300011010100 41")), []pws.Form{pws.Page}},
		{report(tlv(0x13, "02 0700 01 1101 3000 01 00")), []pws.Form{pws.CMAS}},
	} {
		segments, err := c.m.Warnings()
		var got []pws.Form
		for _, s := range segments {
			got = append(got, s.Form)
		}
		if kept, _ := c.m.OnlyBroadcast(); err != nil || !slices.Equal(got, c.want) || len(kept.TLVs) != len(c.want) {
			t.Errorf("%x: got %v, %v", c.m.Frame(), got, err)
		}
	}
	if _, err := report(tlv(0x11, "00 ffffffff 07 5800 400011120111")).Warnings(); err == nil {
		t.Error("a page that runs past its TLV was read")
	}
}

func TestChannels(t *testing.T) {
	got, err := ParseChannels(unhex("0200 3200 3200 00 1211 2f11 01"))
	if err != nil || fmt.Sprint(got) != "[50 4370-4399]" || got[0].Selected || !got[1].Selected {
		t.Errorf("got %v, %v", got, err)
	}
	if got, err := ParseChannels(unhex("0200 3200 3200 00")); err == nil {
		t.Errorf("half a list gave %v", got)
	}
}

func seed(f *testing.F) {
	for text := range frames {
		f.Add(unhex(text))
	}
	for _, m := range []Message{
		nas(Indication, SIB9, tlv(0x1a, calendar), tlv(0x13, "1200")), nas(Response, GetNITZ, tlv(0x11, noon+"00 08 01 0c")),
		nas(Indication, SIB16, tlv(0x11, calendar)), nas(Indication, PulseReport, Field(0x15, uint64(1))),
		nas(Indication, ServingSystem, tlv(0x1c, noon+"ec"), tlv(0x12, "01000100")), nas(Response, CellLocation, Field(0x2f, [16]byte{})),
		nas(Indication, SystemInfo, tlv(0x4c, "02"), Field(0x4d, [29]byte{11: 1, 19: 1})),
		report(tlv(0x11, "00 ffffffff 07 0700 400011120111 41"), tlv(0x13, "02 0700 01 1101 3000 01 00")),
	} {
		f.Add(m.Frame())
	}
}

func FuzzFrame(f *testing.F) {
	seed(f)
	f.Fuzz(func(t *testing.T, frame []byte) {
		_, _ = ParseChannels(frame)
		m, err := Parse(frame)
		if err != nil {
			return
		}
		if again, err := Parse(m.Frame()); err != nil || !reflect.DeepEqual(again, m) {
			t.Errorf("%+v comes back as %+v, %v", m, again, err)
		}
		if o, err := m.Calendar(); err != nil && o.Present {
			t.Errorf("a time with the error %v", err)
		}
		_, _ = m.Pulse()
		_, _ = m.Warnings()
		_, _, _, _ = m.Serving(), m.LossReason(), m.PulsePeriod(), m.Kind.String()
	})
}

func FuzzStream(f *testing.F) {
	seed(f)
	f.Fuzz(func(t *testing.T, stream []byte) {
		whole := NewReader(bytes.NewReader(stream))
		slow := NewReader(iotest.OneByteReader(bytes.NewReader(stream)))
		for {
			a, err := whole.Frame()
			b, _ := slow.Frame()
			if err != nil {
				return
			}
			if !bytes.Equal(a, b) || len(a) > MaxFrame || !bytes.Contains(stream, a) {
				t.Fatalf("got %x at once and %x by octets", a, b)
			}
		}
	})
}
