package capture

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
	"github.com/sib9timed/sib9timed/internal/wire/gsmtap"
	"github.com/sib9timed/sib9timed/source"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func pack(order binary.ByteOrder, values ...any) (b []byte) {
	for _, v := range values {
		if n, ok := v.(int); ok {
			v = uint32(n)
		}
		var err error
		if b, err = binary.Append(b, order, v); err != nil {
			panic(err)
		}
	}
	return b
}

func describe(cell string, m source.RRC) string {
	s := fmt.Sprintf("%s %x", m.Type, m.Data)
	for i, o := range []*int{m.SFN.Pointer(), m.Subframe.Pointer(), m.Slot.Pointer()} {
		if o != nil {
			s += fmt.Sprintf(" %s %d", []string{"sfn", "subframe", "slot"}[i], *o)
		}
	}
	if m.Stored {
		s += " stored"
	}
	return strings.TrimSpace(s + " " + cell)
}

// transcript reads all of r, with a line for each record or error.
func transcript(r source.Reader, err error) string {
	var lines []string
	for err == nil {
		var record source.Record
		record, err = r.Next()
		switch p := record.Payload.(type) {
		case source.Start:
			lines = append(lines, "start "+p.System.Time().Format(time.RFC3339Nano))
		case source.RRC:
			lines = append(lines, fmt.Sprintf("%v %s", time.Duration(record.At), describe(record.Cell, p)))
		}
		if bad, ok := errors.AsType[*source.BadInput](err); ok {
			lines, err = append(lines, "skipped "+bad.Error()), nil
		}
	}
	if !errors.Is(err, io.EOF) {
		lines = append(lines, "fatal "+err.Error())
	}
	return strings.Join(lines, "\n")
}

const (
	noon      = 1780315200 // 2026-06-01T12:00:00Z
	context   = "020104 02ffff 04 3ff9 01 abcd"
	fromMAC   = "nr-bcch-dl-sch abcd sfn 1023 subframe 9"
	macNRTag  = "6d61632d6e72"
	macLTETag = "6d61632d6c7465"
)

func inUDP(port uint16, payload string) []byte {
	return pack(be, uint16(50000), port, uint16(8+len(unhex(payload))), uint16(0), unhex(payload))
}

func exported(name string, payload []byte) []byte {
	padded := append([]byte(name), make([]byte, 4-len(name)%4)...)
	return pack(be, uint16(12), uint16(len(padded)), padded, 0, payload)
}

func pcapFile(order binary.ByteOrder, magic uint32, link int, packets ...[]byte) []byte {
	b := pack(order, magic, uint16(2), uint16(4), 0, 0, 65535, link)
	for i, p := range packets {
		b = append(b, pack(order, noon+i, 250, len(p), len(p), p)...)
	}
	return b
}

func TestLinkTypes(t *testing.T) {
	datagram := inUDP(9999, macNRTag+context)
	v4 := append(unhex("46000000 00004000 40110000 7f000001 7f000001 01010101"), datagram...)
	v6 := slices.Concat(unhex("60000000 0000 11 40"), make([]byte, 32), datagram)
	for _, c := range []struct {
		link   int
		packet []byte
	}{
		{0, append(unhex("02000000"), v4...)},
		{1, slices.Concat(make([]byte, 12), unhex("0800"), v4, unhex("00000000"))},
		{1, slices.Concat(make([]byte, 12), unhex("88a8 0001 8100 0002 86dd"), v6)},
		{101, v6}, {228, v4}, {229, v6},
		{113, append(make([]byte, 16), v4...)}, {276, append(make([]byte, 20), v6...)},
		{149, datagram}, {157, unhex(context)},
		{252, exported("udp", datagram)}, {252, exported("ip", v4)}, {252, exported("mac-nr-framed", unhex(context))},
	} {
		got := transcript(NewPcap(bytes.NewReader(pcapFile(le, magicMicro, c.link, nil, c.packet[:3], c.packet))))
		if want := "start 2026-06-01T12:00:02.00025Z\n0s " + fromMAC; !strings.HasSuffix(got, want) {
			t.Errorf("link type %d: got\n%s\nwant\n%s", c.link, got, want)
		}
	}
}

var datagrams = map[string]string{
	macNRTag + context: fromMAC,
	macNRTag + "010104 0300 01 0600 07 0102 0013 01 ab": "nr-bcch-dl-sch ab sfn 258 slot 19",
	macNRTag + "020103 024601 01 ab":                    "", // user plane
	macNRTag + "020004 01 ab":                           "", // uplink
	macNRTag + "020104 09 01 ab":                        "MAC-NR context: unknown tag 9",
	macNRTag + "020104 07 01":                           "MAC-NR context: tag 7 is cut short",
	macNRTag + "020104 0601":                            "MAC-NR context: no payload follows",

	"02 04 0d 00 0514 0000 00000106 05 00 03 00 ab": "lte-bcch-dl-sch ab sfn 262 subframe 3",
	"02 04 0d 00 0514 0000 00000106 05 00 00 00 ab": "lte-bcch-dl-sch ab sfn 262",
	"02 04 0d 00 0514 0000 00000000 05 00 00 00 ab": "lte-bcch-dl-sch ab",
	"02 04 0d 00 0514 0000 00000000 01 00 00 00 ab": "",
	"02 09 0d 00 0514 0000 00000000 05 00 00 00 ab": "GSMTAP v2: the header length does not fit the packet",

	"03 00 0007 0503 0002 0005 0002 0007 0002 0004 0009a734 fffe ab": "nr-bcch-dl-sch ab pci-7@632628",
	"03 00 0006 0403 0003 0008 0004 00000006 0009 0002 0001 fffe ab": "lte-bcch-dl-sch ab sfn 6 subframe 1",
	"03 00 0006 0403 0003 0008 0004 00000000 0009 0002 0000 fffe ab": "lte-bcch-dl-sch ab",
	"03 00 0003 0503 020f fffe ab":                                   "nr-sib9 ab",
	"03 00 0003 0503 0004 0005 0009 00":                              "GSMTAP v3: the header is cut short",
	"03 00 0002 0503 0002 fffe ab":                                   "nr-bcch-dl-sch fffeab", // SCAT 1.4 has no end tag
	"03 00 0004 0403 0003 0008 0004 00000406 ab":                     "lte-bcch-dl-sch ab sfn 6",
	"03 00 0001 0503 0002 ab":                                        "GSMTAP v3: the header is longer than it says",

	macLTETag + "010104 02ffff 030000 041ae5 0701 0a00 0f00 01 ab": "lte-bcch-dl-sch ab sfn 430 subframe 5",
	macLTETag + "010104 08 0b020101 11000100010002 01 ab":          "lte-bcch-dl-sch ab",
	macLTETag + "010104 0700 01 ab":                                "", // a failed checksum
	macLTETag + "010104 0f01 01 ab":                                "", // NB-IoT
	macLTETag + "010103 01 ab":                                     "",
	macLTETag + "010104 0b":                                        "MAC-LTE context: tag 11 is cut short",
	macLTETag + "010104 7f 01 ab":                                  "MAC-LTE context: unknown tag 127",

	"09 000000 0000 00 0700 34a70900 00000000 02 00000000 0100 ab": "nr-bcch-dl-sch ab pci-7@632628",
	"09 000000 0000 00 0700 34a70900 00000000 02 00000000 0200 ab": "DIAG log 0xB821: its message of 2 octets is cut short",
	"63 00": "DIAG log 0xB821 has version 99, whose layout is not known",
	"":      "",
}

func TestWhoStampedACapture(t *testing.T) {
	datagram := inUDP(gsmtap.Port, "02 04 0d 00 0514 0000 00000106 05 00 00 00 ab")
	for header, want := range map[string]source.Stamper{
		"45000000 00004000 40113cc4 7f000001 7f000001": source.ByHost,
		"45000000 00004000 4011ffff 7f000001 7f000001": source.ByModem,
		"45000000 00000000 40110000 00000000 00000000": source.ByModem,
	} {
		r, _ := NewPcap(bytes.NewReader(pcapFile(le, magicMicro, 228, append(unhex(header), datagram...))))
		first, err := r.Next()
		if start, _ := first.Payload.(source.Start); err != nil || start.Stamper != want || (start.Doubt != "") != (want == source.ByModem) {
			t.Errorf("%s: %+v, %v", header, first, err)
		}
	}
}

func TestMACLTELinks(t *testing.T) {
	const frame = "010104 041ae5 01 ab"
	for link, packet := range map[int][]byte{147: unhex(frame), 149: inUDP(9999, macLTETag+frame), 252: exported("mac-lte-framed", unhex(frame))} {
		if got := transcript(NewPcap(bytes.NewReader(pcapFile(le, magicMicro, link, packet)))); !strings.HasSuffix(got, "lte-bcch-dl-sch ab sfn 430 subframe 5") {
			t.Errorf("link %d: %s", link, got)
		}
	}
}

func TestDatagrams(t *testing.T) {
	for text, want := range datagrams {
		m, err := gsmtap.Datagram(unhex(text))
		got := describe(m.Cell, m.RRC)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func block(order binary.ByteOrder, typ uint32, fields ...any) []byte {
	body := pack(order, fields...)
	body = append(body, make([]byte, -len(body)&3)...)
	return pack(order, typ, len(body)+12, body, len(body)+12)
}

func section(order binary.ByteOrder) []byte {
	return block(order, blockSection, magicOrder, uint16(1), uint16(0), int64(-1))
}

func iface(order binary.ByteOrder, link uint16, options ...any) []byte {
	return block(order, blockInterface, append([]any{link, uint16(0), 65535}, options...)...)
}

func packet(order binary.ByteOrder, id int, ticks uint64) []byte {
	return block(order, blockPacket, id, uint32(ticks>>32), uint32(ticks), len(unhex(context)), 0, unhex(context))
}

func resolution(v byte) []any { return []any{uint16(9), uint16(1), [4]byte{v}} }

func files() map[string][2]string {
	good := pcapFile(le, magicMicro, 157, unhex(context), unhex(context))
	head := slices.Concat(section(le), iface(le, 157), packet(le, 0, noon*1e6))
	const first, ng = "start 2026-06-01T12:00:00.00025Z\n0s " + fromMAC + "\n", "start 2026-06-01T12:00:00Z\n0s " + fromMAC + "\n"
	of := func(want string, parts ...[]byte) [2]string { return [2]string{string(slices.Concat(parts...)), want} }
	return map[string][2]string{
		"big-endian":   of(first+"1s "+fromMAC, pcapFile(be, magicMicro, 157, unhex(context), unhex(context))),
		"nanoseconds":  of("start 2026-06-01T12:00:00.00000025Z\n0s "+fromMAC, pcapFile(le, magicNano, 157, unhex(context))),
		"cut packet":   of(first+"skipped packet 2: the file ends within it", good[:len(good)-1]),
		"cut header":   of("fatal the capture's header is cut short", good[:23]),
		"bad packet":   of(first+"skipped packet 2: MAC-NR context: unknown tag 0\n2s "+fromMAC, pcapFile(le, magicMicro, 157, unhex(context), unhex("02010400"), unhex(context))),
		"huge packet":  of(first+"1s "+fromMAC+"\nfatal packet 3: it claims 4294967295 octets, over the limit of 1024 KiB", good, pack(le, 0, 0, -1, -1)),
		"unknown link": of("fatal link type 105 is not read: want Ethernet, IP, Linux cooked, 147, 149, 157 or 252", pcapFile(le, magicMicro, 105)),
		"other traffic": of("fatal no system information among its 1 packets: want MAC-NR, MAC-LTE, GSMTAP, exported RRC PDUs or DIAG RRC logs",
			pcapFile(le, magicMicro, 149, inUDP(53, "0304"))),

		"interfaces with their own units": of(ng+"1.000000001s "+fromMAC+"\n2.5s "+fromMAC,
			head, iface(le, 105), iface(le, 157, resolution(9)...), iface(le, 157, resolution(0x81)...), block(le, 5, 0, 0, 0),
			packet(le, 1, 0), packet(le, 2, (noon+1)*1e9+1), packet(le, 3, noon*2+5)),
		"second section": of(ng+"3s "+fromMAC, head, section(be), iface(be, 157, uint16(14), uint16(8), int64(noon)), packet(be, 0, 3e6)),
		"old block": of(ng+"0s "+fromMAC, head,
			block(le, blockOldPacket, uint16(0), uint16(9), uint32(noon*1000000>>32), uint32(noon*1000000&(1<<32-1)), 12, 12, unhex(context))),
		"simple block":      of(ng+"skipped packet 2: a simple packet block has no time stamp", head, block(le, blockSimplePacket, 0)),
		"unknown interface": of(ng+"skipped packet 2: its interface 1 is not described", head, packet(le, 1, 0)),
		"far future":        of(ng+"skipped packet 2: its time stamp is out of range", head, packet(le, 0, 1<<63)),
		"long packet":       of(ng+"skipped packet 2: it is longer than its block", head, block(le, blockPacket, 0, 0, 0, -1, 0)),
		"empty block":       of(ng+"fatal packet 2: a block claims 0 octets", head, make([]byte, 12)),
		"lengths differ":    of(ng+"fatal packet 2: the two lengths of a block differ", head, pack(le, 5, 12, 16)),
		"endless interfaces": of(ng+"fatal packet 2: an interface block is cut short, or there are more than 1024",
			head, bytes.Repeat(iface(le, 1), maxInterfaces)),
	}
}

func TestFiles(t *testing.T) {
	for name, c := range files() {
		if got := transcript(NewPcap(strings.NewReader(c[0]))); got != c[1] {
			t.Errorf("%s: got\n%s\nwant\n%s", name, got, c[1])
		}
	}
}

func FuzzPcap(f *testing.F) {
	for _, c := range files() {
		f.Add([]byte(c[0][:min(len(c[0]), 600)]))
	}
	paths, _ := filepath.Glob(testenv.Data("captures/*.pcap*"))
	for _, path := range paths {
		b, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(b[:600])
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		if got := transcript(NewPcap(bytes.NewReader(file))); got == "" || strings.Count(got, "\n") > len(file)/12+1 {
			t.Errorf("%d octets gave %q", len(file), got)
		}
	})
}

func FuzzDatagram(f *testing.F) {
	for text := range datagrams {
		f.Add(unhex(text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if m, err := gsmtap.Datagram(b); err == nil && !bytes.Contains(b, m.Data) {
			t.Errorf("%x is not in the datagram", m.Data)
		}
	})
}
