package nts

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

var (
	master  = MasterKey{ID: 7, Secret: [KeySize]byte{1}}
	cookies = NewCookies([]MasterKey{master})
	keys    = &Keys{ToServer: [KeySize]byte{2}, ToClient: [KeySize]byte{3}}
	random  = rand.NewChaCha8([32]byte{})
)

func newRequest(more int) (*Request, []byte) {
	r := &Request{Keys: keys, Cookie: cookies.Append(nil, keys, &[NonceSize]byte{}), More: more, ID: [IDSize]byte{9}}
	return r, r.Append(make([]byte, headerSize))
}

func answer(request []byte, c *Cookies) ([]byte, error) {
	var a Answer
	reply, err := a.Open(slices.Clone(request), c, random)
	if err != nil {
		return reply, err
	}
	return a.Seal(reply), nil
}

func TestEachPlaceholderBuysACookie(t *testing.T) {
	rotated := NewCookies([]MasterKey{{ID: 8}, master})
	for more := range FullJar + 2 {
		r, request := newRequest(more)
		reply, err := answer(request, rotated)
		got, refused := r.Open(reply)
		if err != nil || refused != nil || len(got) != min(more+1, FullJar) || len(reply) > len(request) || be.Uint32(got[0]) != 8 {
			t.Fatalf("%d placeholders: %d cookies in %d octets for %d; %v, %v", more, len(got), len(reply), len(request), err, refused)
		}
	}
}

func TestNoChangedBitPasses(t *testing.T) {
	r, request := newRequest(1)
	reply, _ := answer(request, cookies)
	flipped := func(b []byte, bit int) []byte {
		b = slices.Clone(b)
		b[bit/8] ^= 1 << (bit % 8)
		return b
	}
	for bit := range 8 * len(request) {
		if _, err := answer(flipped(request, bit), cookies); err == nil {
			t.Errorf("a request passed with bit %d changed", bit)
		}
		if _, err := r.Open(flipped(reply, bit)); err == nil {
			t.Errorf("a reply passed with bit %d changed", bit)
		}
	}
	for _, other := range [][]byte{request, reply[:headerSize], reply[:headerSize+fieldHeader+IDSize]} {
		if _, err := r.Open(other); !errors.Is(err, ErrForged) {
			t.Errorf("%x: %v", other, err)
		}
	}
}

func TestAStaleCookieGetsANAK(t *testing.T) {
	r, request := newRequest(0)
	nak, err := answer(request, NewCookies([]MasterKey{{ID: 8}}))
	copy(nak[12:], NAK)
	if _, told := r.Open(nak); !errors.Is(err, ErrCookie) || !errors.Is(told, ErrCookie) {
		t.Errorf("%v, %v", err, told)
	}
}

func unhex(s string) []byte {
	b, _ := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	return b
}

const end = " 80000000"

var responses = map[string]string{
	"80010002 0000 80040004 001e000f 04000000" + end: "80010002 0000 80040002 000f 80070002 04d2 00050001 ab" + end,
	"80010002 0001 80040002 000f" + end:              "80010000" + end,
	"80010002 0000 80040002 001e" + end:              "80010002 0000 80040000" + end,
	"80010002 0000" + end:                            "80020002 0001" + end,
	"80010002 0000 80040002 000f 84000000" + end:     "80020002 0000" + end,
	"0400ffff": "80020002 0001" + end,
}

func grant() Grant { return Grant{Port: 1234, Cookies: [][]byte{{0xab}}} }

func TestResponses(t *testing.T) {
	for request, want := range responses {
		if got, _ := Respond(bytes.NewReader(unhex(request)), grant); !bytes.Equal(got, unhex(want)) {
			t.Errorf("%s: got %x, want %s", request, got, want)
		}
	}
}

func ask(response []byte) (Grant, error) {
	return Ask(struct {
		io.Reader
		io.Writer
	}{bytes.NewReader(response), io.Discard})
}

func TestOnlyAGrantIsTaken(t *testing.T) {
	for _, response := range responses {
		if g, err := ask(unhex(response)); (err == nil) != strings.Contains(response, "ab") || err == nil && g.Port != 1234 {
			t.Errorf("%s: %+v, %v", response, g, err)
		}
	}
}

func FuzzPackets(f *testing.F) {
	r, request := newRequest(2)
	reply, _ := answer(request, cookies)
	f.Add(request, []byte{})
	f.Add(reply, unhex("02040008 01020304 03040004"))
	f.Fuzz(func(t *testing.T, packet, secret []byte) {
		// Also sealed properly, as a client or a server with the keys could.
		for _, b := range [][]byte{
			packet, appendSeal(slices.Clone(packet), newCipher(&keys.ToServer), &r.Nonce, secret), appendSeal(slices.Clone(packet), newCipher(&keys.ToClient), &r.Nonce, secret),
		} {
			_, _ = r.Open(b)
			if reply, _ := answer(b, cookies); len(reply) > len(b) {
				t.Errorf("%d octets for %d", len(reply), len(b))
			}
		}
	})
}

func FuzzRecords(f *testing.F) {
	for request, response := range responses {
		f.Add(unhex(request))
		f.Add(unhex(response))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if response, _ := Respond(bytes.NewReader(b), grant); !bytes.HasSuffix(response, unhex(end)) {
			t.Errorf("the response %x has no end", response)
		}
		if g, err := ask(b); err == nil && (len(g.Cookies) == 0 || len(g.Cookies) > FullJar) {
			t.Errorf("%+v", g)
		}
	})
}

func BenchmarkAnswer(b *testing.B) {
	for _, clients := range []int{maxSessions, 16 * maxSessions} {
		var requests [][]byte
		for i := range clients {
			own := &Keys{ToServer: [KeySize]byte{byte(i), byte(i >> 8)}}
			r := Request{Keys: own, Cookie: cookies.Append(nil, own, &[NonceSize]byte{})}
			requests = append(requests, r.Append(make([]byte, headerSize)))
		}
		b.Run(fmt.Sprint(clients, " clients"), func(b *testing.B) {
			var a Answer
			buffer := make([]byte, 1024)
			for i := 0; b.Loop(); i++ {
				reply, err := a.Open(append(buffer[:0], requests[i%clients]...), cookies, random)
				if err != nil {
					b.Fatal(err)
				}
				a.Seal(reply)
			}
		})
	}
}
