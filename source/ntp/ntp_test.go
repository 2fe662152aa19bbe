package ntp

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/beevik/ntp"

	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/testkit/feedtest"
	"github.com/sib9timed/sib9timed/source"
)

var year2037 = time.Date(2037, 1, 1, 0, 0, 0, 0, time.UTC)

// server answers on loopback with a fixed time, stratum and reference id.
func server(t *testing.T, stratum byte, id string) (address string, asked *atomic.Int32) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	asked = new(atomic.Int32)
	go func() {
		for b := make([]byte, 48); ; {
			_, from, err := conn.ReadFrom(b)
			if err != nil {
				return
			}
			asked.Add(1)
			b[0] = 4<<3 | 4
			b[1] = stratum
			b[3] = 0xec
			copy(b[12:], id)
			copy(b[24:], b[40:])
			for _, at := range []int{16, 32, 40} {
				binary.BigEndian.PutUint64(b[at:], uint64(year2037.Unix()+2208988800)<<32)
			}
			_, _ = conn.WriteTo(b, from)
		}
	}()
	return conn.LocalAddr().String(), asked
}

func TestQuery(t *testing.T) {
	address, _ := server(t, 2, "\x0a\x00\x00\x01")
	r, _, err := query(t.Context(), address, ntp.QueryOptions{}, feedtest.New(pipeline.Config{}))
	if got, _ := r.Payload.(source.NTP); err != nil || !got.UTC.Time().Equal(year2037) || got.Stratum != 2 || got.ID != 0x7f000001 || got.RoundTrip <= 0 {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestUselessServersAreRefused(t *testing.T) {
	for want, s := range map[string]struct {
		stratum byte
		id      string
	}{"not synchronised": {0, "\x00\x00\x00\x00"}, "from us": {2, "\x7f\x00\x00\x01"}, "RATE": {0, "RATE"}} {
		address, _ := server(t, s.stratum, s.id)
		if _, _, err := query(t.Context(), address, ntp.QueryOptions{}, feedtest.New(pipeline.Config{})); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestKissOfDeathIsObeyed(t *testing.T) {
	for code, ends := range map[string]bool{"DENY": true, "RSTR": true, "RATE": false} {
		address, asked := server(t, 0, code)
		ctx, cancel := context.WithTimeout(t.Context(), firstPoll*3/2)
		err := Server(address)(ctx, feedtest.New(pipeline.Config{}))
		cancel()
		if (err == nil) != ends || asked.Load() != 1 {
			t.Errorf("%s: asked %d times, ended with %v", code, asked.Load(), err)
		}
	}
}

func TestAServerIsAskedOftenAgainWhenItIsNeeded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		var gaps []time.Duration
		last := began
		ctx, cancel := context.WithTimeout(t.Context(), 4*time.Hour)
		defer cancel()
		o := Options{Seldom: func() bool { return time.Since(began) < 2*time.Hour }}
		_ = poll(o, func(context.Context, string, source.Sink) (source.Record, string, error) {
			gaps, last = append(gaps, time.Since(last)), time.Now()
			return source.Record{}, "", io.EOF
		})(ctx, feedtest.New(pipeline.Config{}))
		if slices.Max(gaps) != seldomPoll || gaps[len(gaps)-1] != steadyPoll {
			t.Errorf("asked after %v", gaps)
		}
	})
}
