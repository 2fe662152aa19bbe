package ntpserve

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
	"time"
)

func TestTimestamp(t *testing.T) {
	for text, want := range map[string]timestamp{
		"1970-01-01T00:00:00Z":           0x83aa7e80_00000000,
		"2000-01-01T00:00:00.25Z":        0xbc17c200_40000000,
		"2036-02-07T06:28:15.999999999Z": 0xffffffff_fffffffb,
		"2036-02-07T06:28:16Z":           0,
		"2036-02-07T06:28:17.5Z":         0x00000001_80000000,
		"2038-01-19T03:14:08Z":           0x03aa7e80_00000000,
		"2172-03-15T12:56:33Z":           0x00000001_00000000,
	} {
		got := toTimestamp(must(time.Parse(time.RFC3339, text)).UnixNano())
		if got != want {
			t.Errorf("%s is %016x, want %016x", text, got, want)
		}
		if rx, tx := got.asReceive(), got.asTransmit(); rx == 0 || tx <= rx {
			t.Errorf("%s is received at %x and sent at %x", text, rx, tx)
		}
	}
}

func TestHeader(t *testing.T) {
	const (
		unsynced = "c0 00 00 ec 00000000 00100000 00000000 0000000000000000"
		id       = " 53494239 "
	)
	tests := []struct {
		name   string
		change func(*Reading)
		want   string
	}{
		{"locked", func(*Reading) {}, "00 01 00 ec 00000000 00004001" + id + "bc17c1fd00000001"},
		{"leap inserted", func(r *Reading) { r.Leap = 1 }, "40 01 00 ec 00000000 00004001" + id + "bc17c1fd00000001"},
		{"leap deleted", func(r *Reading) { r.Leap = -1 }, "80 01 00 ec 00000000 00004001" + id + "bc17c1fd00000001"},
		{"exact and fresh", func(r *Reading) { r.Bound, r.Age = 0, 0 }, "00 01 00 ec 00000000 00000001" + id + "bc17c1ff00000001"},
		{"long holdover", func(r *Reading) { r.Bound, r.Age = 2*time.Second, 100*time.Hour }, "00 01 00 ec 00000000 00020001" + id + "bc16708000000001"},
		{"endless bound", func(r *Reading) { r.Bound = 1<<63 - 1 }, "00 01 00 ec 00000000 40000000" + id + "bc17c1fd00000001"},
		{"upstream", func(r *Reading) {
			r.Stratum = 3
			r.ID = [4]byte{10, 0, 0, 1}
			r.RootDelay = time.Second / 4
		}, "00 03 00 ec 00004000 00002001 0a000001 bc17c1fd00000001"},
		{"a bound that frames have made narrower than the round trip", func(r *Reading) { r.RootDelay = time.Second },
			"00 01 00 ec 00008000 00000001 53494239 bc17c1fd00000001"},
		{"unsynchronised", func(r *Reading) { r.Synced, r.Leap = false, 1 }, unsynced},
		{"stratum 0", func(r *Reading) { r.Stratum = 0 }, unsynced},
		{"stratum 16", func(r *Reading) { r.Stratum = 16 }, unsynced},
	}
	for _, test := range tests {
		r := synced(0).state
		r.UnixNano = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano()
		r.Bound = time.Second / 4
		test.change(&r)
		h := newHeader(&r, -20)
		if got, want := hex.EncodeToString(h[:]), strings.ReplaceAll(test.want, " ", ""); got != want {
			t.Errorf("%s:\n got %s\nwant %s", test.name, got, want)
		}
	}
}

func TestKissPoll(t *testing.T) {
	for _, test := range []struct {
		interval    time.Duration
		asked, want int8
	}{{time.Second, -6, 4}, {time.Second, 10, 10}, {time.Minute, 0, 6}, {time.Hour, 6, 12}} {
		p := newRequest(4, modeServer, 1)
		p[2] = byte(test.asked)
		kiss(p, test.interval)
		if int8(p[2]) != test.want {
			t.Errorf("%+v: poll is %d", test, int8(p[2]))
		}
	}
}

type shape struct {
	name   string
	packet packet
	want   Outcome
}

func (p packet) spoiled() packet { return append(p, 1) }

func shapes() []shape {
	v4 := func() packet { return newRequest(4, modeClient, 1) }
	key := testKeys().byID[1]
	return []shape{
		{"plain", v4(), Served},
		{"signed", v4().signed(1, key), Served},
		{"signed version 3", newRequest(3, modeClient, 1).signed(1, key), Served},
		{"extension", v4().extended(28), Served},
		{"signed extensions", v4().extended(16).extended(200).signed(1, key), Served},
		{"longest", v4().extended(maxRequest - headerSize), Served},
		{"padded with zeros", v4().padded(8), Served},
		{"padded to the size of a MAC", v4().padded(macSize), Served},
		{"empty", packet{}, Malformed},
		{"short", v4()[:47], Malformed},
		{"version 0", newRequest(0, modeClient, 1), Malformed},
		{"version 5", newRequest(5, modeClient, 1), Malformed},
		{"stray octet", v4().padded(0).spoiled(), Malformed},
		{"crypto-NAK", v4().padded(3).spoiled(), Malformed},
		{"extension of length 0", v4().padded(27).spoiled(), Malformed},
		{"extension not aligned", v4().extended(30), Malformed},
		{"extension cut off", v4().extended(64)[:100], Malformed},
		{"readvar", packet{0x16, 2, 0, 1}.padded(8), Control},
		{"monlist", packet{0x17, 0, 3, 42}.padded(44), Control},
		{"mode 0", newRequest(4, 0, 1), NotRequest},
		{"passive", newRequest(4, modePassive, 1), NotRequest},
		{"reply", newRequest(4, modeServer, 1), NotRequest},
		{"broadcast", newRequest(4, 5, 1), NotRequest},
		{"SHA-1", v4().padded(23).spoiled(), BadKey},
		{"Windows domain", newRequest(3, modeClient, 1).padded(71).spoiled(), BadKey},
	}
}

func TestParse(t *testing.T) {
	for _, s := range shapes() {
		if _, got := parse(s.packet); got != s.want {
			t.Errorf("%s is %v, want %v", s.name, got, s.want)
		}
	}
}

// FuzzPacket takes a packet through the parser and on to its reply.
func FuzzPacket(f *testing.F) {
	for _, s := range shapes() {
		f.Add([]byte(s.packet))
	}
	keys := testKeys()
	b := newBench(Policy{Keys: keys})
	f.Fuzz(func(t *testing.T, in []byte) {
		r, parsed := parse(in)
		if r.signed != 0 && (r.signed < headerSize || r.signed+macSize != len(in)) {
			t.Fatalf("the MAC is at %d of %d", r.signed, len(in))
		}
		reply, outcome := b.offer("10.0.0.2", in)
		if outcome != Served {
			if parsed == Served && r.signed == 0 && len(in) <= maxRequest {
				t.Fatalf("a good request was %v", outcome)
			}
			return
		}
		version, mode := in[0]>>3&7, in[0]&7
		switch {
		case parsed != Served, version < 1, version > 4, mode == 2, mode > 3:
			t.Fatalf("answered version %d, mode %d, which parsed as %v", version, mode, parsed)
		case len(reply) > len(in), len(reply) < headerSize:
			t.Fatalf("%d octets got %d", len(in), len(reply))
		case reply[0]>>3&7 != version:
			t.Fatalf("version %d got %x", version, reply)
		case reply.at(atOrigin) != packet(in).at(atTransmit) && reply.at(atOrigin) != packet(in).at(atReceive):
			t.Fatalf("the origin is not the client's: %x", reply)
		}
		if r.signed != 0 {
			id := be.Uint32(in[r.signed:])
			if !bytes.Equal(in, packet(bytes.Clone(in[:r.signed])).signed(id, keys.byID[id])) {
				t.Fatal("a wrong MAC was accepted")
			}
		}
		if _, again := parse(reply); again != NotRequest {
			t.Fatalf("two servers could loop: the reply is %v", again)
		}
	})
}
