package ntpserve

import (
	"crypto/subtle"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// batchSize is the most requests per system call. Only those already waiting
// are taken, so at light load a batch is one request.
const batchSize = 32

const (
	// maxAge is the oldest that a kernel stamp is believed to be.
	maxAge = time.Second
	// minStep is the least change of a clock that counts as a step.
	minStep = time.Millisecond
)

// worker answers on one socket with buffers of its own.
type worker struct {
	*Server
	fd       int
	messages [batchSize]message
	in, out  [batchSize]mmsghdr
	replies  [batchSize]*message
	envelope envelope
	tag      [16]byte

	reading  Reading
	header   header
	now      time.Duration // of the reading, since the server began
	wall     int64         // the system clock then
	doubt    time.Duration // until then, a kernel stamp may be from before a step
	stamping bool          // transmit stamps may be waiting
}

func newWorker(s *Server, fd int) *worker {
	w := &worker{Server: s, fd: fd}
	now := time.Now()
	w.now, w.wall = now.Sub(s.began), now.UnixNano()
	w.reset(batchSize)
	return w
}

func (w *worker) reset(n int) {
	for i := range n {
		w.messages[i].prepare(&w.in[i])
	}
}

func (w *worker) readClock() {
	w.reading = w.clock()
	now := w.reading.System.Sub(w.began)
	wall := w.reading.System.UnixNano()
	if (time.Duration(wall-w.wall) - (now - w.now)).Abs() > minStep {
		w.doubt = now + maxAge
	}
	w.now, w.wall = now, wall
}

// stamped returns the time to serve for the kernel's stamp in the envelope. If
// that is missing or in doubt, it returns the time of the reading and false.
func (w *worker) stamped() (timestamp, bool) {
	age, ok := w.envelope.age(w.reading.System)
	if !ok || w.now < w.doubt {
		return toTimestamp(w.reading.UnixNano), false
	}
	return toTimestamp(w.reading.UnixNano - int64(age)), true
}

// buildReplies puts the replies to the first n messages in w.out, and counts them.
func (w *worker) buildReplies(n int) (count int) {
	w.readClock()
	w.header = newHeader(&w.reading, w.precision)

	w.mu.Lock()
	defer w.mu.Unlock()
	w.exchanges.follow(&w.reading)
	for i := range n {
		m, h := &w.messages[i], &w.in[i]
		outcome := w.answer(m, h)
		w.counts[outcome]++
		if outcome <= Kissed {
			w.replies[count], w.out[count] = m, *h
			count++
		}
	}
	// The transmit time is read last.
	transmit := toTimestamp(w.reading.UnixNano + int64(time.Since(w.reading.System))).asTransmit()
	for _, m := range w.replies[:count] {
		if m.remember != nil {
			m.remember.transmit, w.stamping = transmit, true
		}
		if !m.interleaved {
			be.PutUint64(m.data[atTransmit:], uint64(transmit))
		}
		if m.key != nil {
			be.PutUint32(m.data[headerSize:], m.keyID)
			m.key.sum(m.data[headerSize+4:headerSize+macSize], m.data[:headerSize])
		}
	}
	return count
}

func (w *worker) answerBatch(n int) {
	for out := w.out[:w.buildReplies(n)]; len(out) > 0; {
		sent, _ := transfer(unix.SYS_SENDMMSG, w.fd, out, 0)
		if sent == 0 { // one client without a route must not cost the others their replies
			w.mu.Lock()
			w.stats.Unsent++
			w.mu.Unlock()
		}
		out = out[max(sent, 1):]
	}
	w.reset(n)
}

// answer judges one packet and, if it gets a reply, builds that in its place.
func (w *worker) answer(m *message, h *mmsghdr) Outcome {
	e, b := &w.envelope, m.data[:min(h.size, maxRequest)]
	m.open(h, e)
	from := m.sender()
	addr := netip.AddrFrom16(from).Unmap()
	if !e.unicast || m.from.Port == 0 || !w.policy.admits(addr) || w.refuses(w.fd, e.index, w.now) {
		return Denied
	}
	r, outcome := parse(b)
	if h.Flags&unix.MSG_TRUNC != 0 {
		return Malformed
	} else if outcome != Served {
		return outcome
	} else if w.policy.SilentWhenUnsynced && !w.reading.usable() {
		return Withheld
	}
	hash := w.clients.hash(&from)
	outcome = w.clients.find(&from, hash).charge(w.now, &w.policy, addr.IsLoopback())
	if outcome == Limited {
		return outcome
	}
	size := headerSize
	m.key = nil
	if r.signed > 0 {
		if !w.verify(m, b, r.signed) {
			return BadKey
		}
		size += macSize
		if outcome == Served {
			w.stats.Authenticated++
		}
	}

	receive, _ := w.stamped()
	receive = receive.asReceive()
	// A client asks for interleaved mode by quoting one of our receive times.
	origin := timestamp(be.Uint64(b[atOrigin:]))
	theirs := be.Uint64(b[atReceive:])
	wantsStamps := r.version == 4 && r.mode == modeClient && origin == origin.asReceive() && theirs != be.Uint64(b[atTransmit:])
	w.header.answer(b, r, receive)
	m.interleaved, m.remember = false, nil
	if outcome == Kissed {
		kiss(b, w.policy.Interval)
	} else if wantsStamps {
		if transmit, ok := w.exchanges.take(origin, hash); ok {
			be.PutUint64(b[atOrigin:], theirs)
			be.PutUint64(b[atTransmit:], uint64(transmit))
			m.interleaved = true
			w.stats.Interleaved++
		}
		m.remember = w.exchanges.add(receive, hash)
		be.PutUint64(b[atReceive:], uint64(m.remember.receive))
	}
	m.seal(h, e, size)
	return outcome
}

func (w *worker) verify(m *message, b []byte, signed int) bool {
	id := be.Uint32(b[signed:])
	key := w.policy.Keys.byID[id]
	if key == nil {
		return false
	}
	key.sum(w.tag[:], b[:signed])
	if subtle.ConstantTimeCompare(w.tag[:], b[signed+4:]) != 1 {
		return false
	}
	m.key, m.keyID = key, id
	return true
}

// collectStamps drains the error queue, where the kernel returns each stamped
// reply behind its link and IP headers.
func (w *worker) collectStamps() {
	n, _ := transfer(unix.SYS_RECVMMSG, w.fd, w.in[:], unix.MSG_ERRQUEUE)
	w.stamping = n == batchSize
	if n == 0 {
		return
	}
	w.readClock()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.exchanges.follow(&w.reading)
	for i := range n {
		m := &w.messages[i]
		size := int(min(w.in[i].size, maxRequest))
		m.open(&w.in[i], &w.envelope)
		transmit, ok := w.stamped()
		for _, start := range [...]int{size - headerSize, size - headerSize - macSize} {
			if start < 0 || !ok {
				break
			}
			receive := timestamp(be.Uint64(m.data[start+atReceive:]))
			if x := w.exchanges.slot(receive); x.receive == receive {
				x.transmit = transmit.asTransmit()
			}
		}
	}
	w.reset(n)
}
