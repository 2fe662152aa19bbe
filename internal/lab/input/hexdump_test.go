package input

import (
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sib9timed/sib9timed/source"
)

const dumped = "001d7b9c41fad18c8c70"

// dumpSamples gives the octets of each, or the error.
var dumpSamples = map[string]string{
	"0000   00 1d 7b 9c 41 fa d1 8c 8c 70                     ..{.A....p": dumped, // Wireshark
	"00000000: 001d 7b9c 41fa d18c 8c70                 ..{.A....p":       dumped, // xxd
	"000000 00 1d 7b 9c 41\n000005 fa d1 8c 8c 70\n00000a":                dumped, // od
	"\t0x0000:  001d 7b9c 41fa\n\t0x0006:  d18c 8c70":                     dumped, // tcpdump
	"0000 - 00 1d 7b 9c 41 fa d1 8c-8c 70   ..{.A....p":                   dumped,
	"0000 1d7b":                    "00001d7b", // no dump
	"0000:  61 62 20 63 64  ab cd": "6162206364",
	"0000  00 00\n*\n0006  01":     "00000000000001",
	"0000  00 1d\n0004  41":        "line 2: the offset 0004 follows 2 octets: a row is missing, or it is not in hex",
	"0000  00 1d 7g":               `line 1: "7g" is neither hex nor the text of the octets before it`,
	"0000000 1d00 9c7b":            "line 1: its octets may be swapped in pairs: use hexdump -C",
	"0000:  00 1d ...":             "line 1: the hex dump is cut short",
	"0000  00\n*\nfffff0  01":      "line 3: the hex dump is longer than the limit of 64 KiB",
}

func TestHexDumps(t *testing.T) {
	for text, want := range dumpSamples {
		data, err := ParseHex(text)
		got := hex.EncodeToString(data)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func TestAnyOctetsSurviveADump(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	const tricky = "0123abcdef  ..||\x00\xff-*"
	for range 2000 {
		data := make([]byte, 1+random.IntN(40))
		for i := range data {
			data[i] = tricky[random.IntN(len(tricky))]
		}
		if got, err := ParseHex(hex.Dump(data)); err != nil || !slices.Equal(got, data) {
			t.Fatalf("%sgave %x, %v", hex.Dump(data), got, err)
		}
	}
}

func records(t *testing.T, text string) (format string, list []source.Record, skipped []string) {
	t.Helper()
	r, format, err := Open(strings.NewReader(text), Hints{})
	for err == nil {
		var record source.Record
		record, err = r.Next()
		if bad, ok := errors.AsType[*source.BadInput](err); ok {
			skipped, err = append(skipped, bad.Error()), nil
		} else if err == nil {
			list = append(list, record)
		}
	}
	return format, list, skipped
}

func TestAFileOfDumps(t *testing.T) {
	const dump = "0000  00 1d 7b 9c 41\n0005  fa d1 8c 8c 70\n\n"
	format, list, skipped := records(t, "# a title\n2026-06-01T10:00:00.100Z\n"+dump+"2026-06-01T10:00:01.350Z frame 2\n"+dump)
	if format != "hex dump (nr-bcch-dl-sch)" || len(list) != 3 || skipped != nil || list[2].At != 1250e6 {
		t.Errorf("%s: %+v, %q", format, list, skipped)
	}
	if _, list, _ := records(t, dump+dump); len(list) != 3 {
		t.Errorf("without stamps: %+v", list)
	}
}

const amarisoftLog = `# lteenb version 2026-01-01
23:59:59.900 [PHY] DL    - 01 ffff  16.1 PDSCH: harq=si
        0000:  ff ff ...
23:59:59.950 [RRC] DL    - 01 BCCH-NR: SIB
        0000:  00 1d 7b 9c 41 fa d1 8c  8c 70                    ..{.A....p
        {
          message c1: systemInformation: {
        }

00:00:00.010 [RRC] DL    - 01 BCCH-BCH: MIB
        0000:  01 02 03                                          ...
00:00:00.020 [RRC] DL    - 02 BCCH: SIB1
00:00:00.050 [RRC] DL    - 02 BCCH: SIB
        0000:  01 02                                             ..
`

func TestAmarisoft(t *testing.T) {
	format, list, skipped := records(t, amarisoftLog)
	if format != "Amarisoft log" || len(list) != 3 || len(skipped) != 1 || !strings.Contains(skipped[0], "rrc.max_size") {
		t.Fatalf("%s: %+v, %q", format, list, skipped)
	}
	nr, lte := list[1].Payload.(source.RRC), list[2].Payload.(source.RRC)
	if nr.Type != "nr-bcch-dl-sch" || hex.EncodeToString(nr.Data) != dumped || lte.Type != "lte-bcch-dl-sch" || list[2].Cell != "cell-02" || list[2].At != 100e6 {
		t.Errorf("got %+v", list)
	}
}

func TestRefusalsSayWhatToDo(t *testing.T) {
	entry := "\x11\x00\x39\x7f" + strings.Repeat("\x00", 15)
	for _, c := range []struct{ name, text, want string }{
		{"drive.ISF", "\x01\x02\x03", "convert it to DLF"},
		{"", "\x03\x00abc" + entry + entry, "scat -t sec"},
		{"", strings.Repeat("chatter\n", 300) + dumped, "the first 64 KiB or 200 lines"},
	} {
		if _, _, err := Open(strings.NewReader(c.text), Hints{Name: c.name}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("want %q, got %v", c.want, err)
		}
	}
}
