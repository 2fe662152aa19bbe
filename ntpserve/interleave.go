package ntpserve

import "time"

// exchange remembers when a reply really left, for interleaved mode (RFC 9769).
type exchange struct {
	receive, transmit timestamp
	client            uint64 // hash of its address
}

// exchangeTable is keyed by receive time, so clients behind one address do not
// disturb each other. One that is overwritten gets a basic reply and tries again.
type exchangeTable struct {
	slots [8192]exchange
	last  Reading
}

func (t *exchangeTable) slot(receive timestamp) *exchange {
	return &t.slots[uint64(receive)*0x9e3779b97f4a7c15>>32%uint64(len(t.slots))]
}

// follow forgets every exchange when the time served jumps or changes its source.
// An interleaved reply would otherwise vouch for an old time with a new header.
func (t *exchangeTable) follow(r *Reading) {
	elapsed := r.System.Sub(t.last.System)
	jump := time.Duration(r.UnixNano-t.last.UnixNano) - elapsed
	drift := elapsed.Abs() / 2000 // 500 ppm
	if r.Synced != t.last.Synced || r.Stratum != t.last.Stratum || r.ID != t.last.ID || jump.Abs() > minStep+drift {
		clear(t.slots[:])
	}
	t.last = *r
}

// take returns when the reply with this receive time left, once.
func (t *exchangeTable) take(receive timestamp, client uint64) (transmit timestamp, ok bool) {
	x := t.slot(receive)
	if x.receive != receive || x.client != client {
		return 0, false
	}
	transmit, *x = x.transmit, exchange{}
	return transmit, true
}

// add makes room for a reply's transmit time. It moves the receive time on by a
// nanosecond or so if another reply has the same.
func (t *exchangeTable) add(receive timestamp, client uint64) *exchange {
	for t.slot(receive).receive == receive {
		receive += 4
	}
	x := t.slot(receive)
	*x = exchange{receive: receive, client: client}
	return x
}
