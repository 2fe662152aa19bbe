package gsmtap

import (
	"net"
	"strconv"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/testkit/feedtest"
	"github.com/sib9timed/sib9timed/source"
)

func TestRelayedMessagesArriveAndDedicatedOnesDoNot(t *testing.T) {
	free, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	address := free.LocalAddr().(*net.UDPAddr)
	free.Close()
	b := feedtest.New(pipeline.Config{})
	b.Keep(t, Listen(":"+strconv.Itoa(address.Port)))
	await := func(n int) []source.Record {
		for began := time.Now(); len(b.Records()) < n; time.Sleep(10 * time.Millisecond) {
			if time.Since(began) > 30*time.Second {
				t.Fatalf("only %v", b.Records())
			}
		}
		return b.Records()
	}
	await(1)
	conn, err := net.DialUDP("udp", nil, address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	const si = "\x00\x1d\x7b\x9c\x41\xfa\xd1\x8c\x8c\x70"
	for _, datagram := range []string{
		"\x03\x00\x00\x03\x05\x03\x00\x04\xff\xfe\x28\x80\x40\x20\x20", "\x03\x00\x00\x03\x05\x03\x00\x02\x00",
		"\x03\x00\x00\x03\x05\x03\x00\x02\xff\xfe" + si, "mac-nr\x01\x01\x04\x01" + si,
	} {
		if _, err := conn.Write([]byte(datagram)); err != nil {
			t.Fatal(err)
		}
	}
	got := await(4)
	if _, ok := got[1].Payload.(source.Notice); !ok {
		t.Errorf("a damaged datagram gave %v", got[1])
	}
	for _, r := range got[2:] {
		if p, _ := r.Payload.(source.RRC); string(p.Data) != si || !p.Relayed {
			t.Errorf("got %v", r)
		}
	}
}
