package ntpserve

import (
	"os"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"
)

// The clock sends the next request itself, so the socket is never empty. The wait
// of another goroutine is counted in batches, which a busy machine does not change.
func TestFloodLeavesRoomOnOneCore(t *testing.T) {
	needSockets(t)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	modem, line, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer modem.Close()
	defer line.Close()

	var client atomic.Pointer[peer]
	var batches, spokeAt atomic.Int64
	clock := synced(0)
	_, p := start(t, func() Reading {
		if p := client.Load(); p != nil {
			_, _ = p.conn.WriteToUDPAddrPort(newRequest(4, modeClient, 1), p.server) // a failure times the test out
			if n := batches.Add(1); spokeAt.CompareAndSwap(0, n) {
				_, _ = line.Write([]byte{0})
			}
			for began := time.Now(); time.Since(began) < turn/2; {
			}
		}
		return clock.read()
	}, Policy{})
	client.Store(p)
	defer client.Store(nil)
	p.send(newRequest(4, modeClient, 1))

	var waits []int64
	_ = modem.SetReadDeadline(time.Now().Add(patience))
	for range 101 {
		must(modem.Read(make([]byte, 1)))
		waits = append(waits, batches.Load()-spokeAt.Swap(0))
	}
	// Left to the runtime's preemption it would be about 40.
	slices.Sort(waits)
	if waits[90] > 8 {
		t.Errorf("a reader waited for this many batches: %v", waits)
	}
}
