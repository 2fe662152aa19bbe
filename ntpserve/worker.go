package ntpserve

import (
	"crypto/subtle"
	"fmt"
	"math/bits"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// batchSize is the most requests per system call. Only those already waiting
// are taken, so at light load a batch is one request.
const batchSize = 32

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
	stepped  bool // since the last batch, so that kernel stamps may be on either side of it
	stamping bool // transmit stamps may be waiting
}

func newWorker(s *Server, fd int) *worker {
	w := &worker{Server: s, fd: fd}
	w.reset(batchSize)
	return w
}

func (w *worker) reset(n int) {
	for i := range n {
		w.messages[i].prepare(&w.in[i])
	}
}

func (w *worker) run(done <-chan struct{}, wake int) error {
	fds := []unix.PollFd{{Fd: int32(w.fd), Events: unix.POLLIN}, {Fd: int32(wake), Events: unix.POLLIN}}
	for {
		select {
		case <-done:
			return nil
		default:
		}
		n, errno := transfer(unix.SYS_RECVMMSG, w.fd, w.in[:], 0)
		if errno == unix.EBADF || errno == unix.ENOTSOCK || errno == unix.ENOSYS {
			return fmt.Errorf("recvmmsg: %w", errno)
		}
		if n > 0 {
			w.answerBatch(n)
		} else {
			_, _ = unix.Poll(fds, -1) // an interruption only brings us round again
			w.stamping = fds[0].Revents&unix.POLLERR != 0
		}
		if w.stamping {
			w.collectStamps()
		}
	}
}

func (w *worker) readClock() {
	last := w.reading.System
	w.reading = w.clock()
	wall := time.Duration(w.reading.System.UnixNano() - last.UnixNano())
	w.stepped = !last.IsZero() && (wall-w.reading.System.Sub(last)).Abs() > time.Millisecond
}

func (w *worker) answerBatch(n int) {
	w.readClock()
	w.header = newHeader(&w.reading, w.precision)
	now, count := w.reading.System.Sub(w.began), 0

	w.mu.Lock()
	for i := range n {
		m, h := &w.messages[i], &w.in[i]
		outcome := w.answer(m, h, now)
		if w.counts[outcome]++; outcome <= Kissed {
			w.replies[count], w.out[count] = m, *h
			count++
		}
	}
	// The transmit time is read last. It is even and receive times are odd, so that
	// a client can never mistake one for the other.
	transmit := toTimestamp(w.reading.UnixNano+int64(time.Since(w.reading.System))) &^ 1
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
	w.mu.Unlock()

	for out := w.out[:count]; len(out) > 0; {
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
func (w *worker) answer(m *message, h *mmsghdr, now time.Duration) Outcome {
	e, b := &w.envelope, m.data[:min(h.size, maxRequest)]
	m.open(h, e)
	from := m.sender()
	addr := netip.AddrFrom16(from).Unmap()
	if !e.unicast || m.from.Port == 0 || !w.policy.admits(addr) || w.refuses(w.fd, e.index, now) {
		return Denied
	}
	r, outcome := parse(b)
	if h.Flags&unix.MSG_TRUNC != 0 {
		return Malformed
	} else if outcome != Served {
		return outcome
	}
	hash := w.clients.hash(&from)
	if outcome = w.clients.find(&from, hash).charge(now, &w.policy, addr.IsLoopback()); outcome == Limited {
		return outcome
	}
	size := headerSize
	if m.key = nil; r.signed > 0 {
		if !w.verify(m, b, r.signed) {
			return BadKey
		}
		size += macSize
	}

	age, ok := e.age(w.reading.System)
	if !ok || w.stepped {
		age = 0
	}
	receive := toTimestamp(w.reading.UnixNano-int64(age)) | 1
	origin, theirs := timestamp(be.Uint64(b[atOrigin:])), be.Uint64(b[atReceive:])
	wantsStamps := r.version == 4 && r.mode == modeClient && origin != 0 && theirs != be.Uint64(b[atTransmit:])
	w.header.answer(b, r, receive)
	m.interleaved, m.remember = false, nil
	if outcome == Kissed {
		kiss(b, int8(max(bits.Len(uint(w.policy.Interval/time.Second)), 4)))
	} else if wantsStamps {
		if last := w.exchanges.slot(origin); last.receive == origin && last.client == hash {
			be.PutUint64(b[atOrigin:], theirs)
			be.PutUint64(b[atTransmit:], uint64(last.transmit))
			m.interleaved, *last = true, exchange{}
			w.stats.Interleaved++
		}
		m.remember = w.exchanges.slot(receive)
		*m.remember = exchange{receive: receive, client: hash}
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
	if key.sum(w.tag[:], b[:signed]); subtle.ConstantTimeCompare(w.tag[:], b[signed+4:]) != 1 {
		return false
	}
	m.key, m.keyID = key, id
	w.stats.Authenticated++
	return true
}

// collectStamps drains the error queue, where the kernel returns each stamped
// reply behind its link and IP headers.
func (w *worker) collectStamps() {
	n, _ := transfer(unix.SYS_RECVMMSG, w.fd, w.in[:], unix.MSG_ERRQUEUE)
	if w.stamping = n == batchSize; n == 0 {
		return
	}
	w.readClock()
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := range n {
		m, size := &w.messages[i], int(min(w.in[i].size, maxRequest))
		m.open(&w.in[i], &w.envelope)
		age, ok := w.envelope.age(w.reading.System)
		for _, start := range [...]int{size - headerSize, size - headerSize - macSize} {
			if start < 0 || !ok || w.stepped {
				break
			}
			receive := timestamp(be.Uint64(m.data[start+atReceive:]))
			if x := w.exchanges.slot(receive); x.receive == receive {
				x.transmit = toTimestamp(w.reading.UnixNano-int64(age)) &^ 1
			}
		}
	}
	w.reset(n)
}
