package per

import (
	"encoding/json"
	"strings"
	"testing"
)

func pack(text string) []byte {
	text = strings.ReplaceAll(text, " ", "")
	b := make([]byte, (len(text)+7)/8)
	for i := range text {
		b[i/8] |= text[i] & 1 << (7 - i%8)
	}
	return b
}

func TestDecode(t *testing.T) {
	grown := Seq(F("a", Bool), Ext, Group(Opt("b", Int(0, 7))))
	choice := Choice(F("a", Bool), F("b", Int(0, 3)), Ext, F("c", Int(0, 255)))
	for _, c := range []struct {
		name       string
		typ        *Type
		bits, want string
	}{
		{"lower bound", Int(-63, 64), "0000001", "-62"},
		{"39 bits", Int(0, 1<<39-1), strings.Repeat("1", 39), "549755813887"},
		{"above the range", Int(0, 5), "110", "bit 3: 6 is outside 0 to 5"},
		{"enumeration of one", Enum("only"), "", `"only"`},
		{"added name", Enum("a b ... c"), "1 0000000", `"c"`},
		{"unknown name", Enum("a b ..."), "1 0000001", `"unknown-3"`},
		{"bit string", Bits(1, 16), "1000 101100111", `"101100111"`},
		{"two-octet length", Octets, "10 00000000000001 10101011", `"ab"`},
		{"fragments", Octets, "11 000001", "bit 2: a length of 16384 or more"},
		{"optional", Seq(Opt("a", Bool), Opt("b", Bool)), "01 1", `{"b":true}`},
		{"lifted", Seq(F("", Seq(F("a", Bool))), F("", Skip(3)), F("b", Bool)), "1 000 1", `{"a":true,"b":true}`},
		{"unit", Seq(F("a", Int(0, 3).In("dB", func(n int64) float64 { return float64(2 * n) }))), "11", `{"a":3,"a_dB":6}`},
		{"known group", grown, "1 1 0000000 1 00000001 1101 0000", `{"a":true,"b":5}`},
		{"unknown group", Seq(F("s", grown), F("z", Bool)), "1 0 0000001 01 00000001 00000000 1", `{"s":{"a":false},"z":true}`},
		{"group past its length", grown, "1 1 0000000 1 00000000 1101", "bit 18: the message ends too soon"},
		{"root alternative", choice, "0 1 10", `{"b":2}`},
		{"added alternative", choice, "1 0000000 00000001 00000111", `{"c":7}`},
		{"unknown alternative", choice, "1 0000101 00000001 00000111", `{"unknown":{}}`},
		{"head", Seq(F("h", Head(2, F("a", Bool))), F("z", Int(0, 65535))), "11 1", `{"h":{"a":true}}`},
		{"path to the fault", Seq(F("l", List(2, 2, Seq(F("n", Int(0, 255)))))), "00000001", "l.1.n, bit 8: the message ends too soon"},
	} {
		v, err := c.typ.Decode(pack(c.bits))
		var got []byte
		if err == nil {
			got, err = json.Marshal(v.Tree())
		}
		if err != nil {
			got = []byte(err.Error())
		}
		if string(got) != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func TestGetIgnoresOnlyReleaseSuffixes(t *testing.T) {
	v, err := Seq(F("timeInfo", Bool), F("time-Offset", Bool), F("time-r15", Bits(12, 12))).Decode(pack("0 0 101010111100"))
	if err != nil || v.Get("time").Uint() != 0xabc || v.Get("tim").Present() || v.Get("time", "deeper").Present() {
		t.Errorf("got %+v, %v", v, err)
	}
}
