package ntpserve

import (
	"errors"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	loadClients = 4096
	// loadWindow is how many requests may be unanswered. They fit a socket's buffer.
	loadWindow = 4 * batchSize
	loadMark   = 0x10ad << 32
)

// loader is many clients on one socket, each with its own loopback address.
type loader struct {
	fd        int
	port      uint16
	serial    uint32
	protected []packet // NTS requests, one for each client
	messages  [batchSize]message
	headers   [batchSize]mmsghdr
}

func newLoader(port uint16, stamps int) (*loader, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return &loader{fd: fd, port: port}, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPING, stamps)
}

// post fills in one request, from 127.1.0.0 plus client.
func (l *loader) post(i int, client uint32, request packet) {
	m, h := &l.messages[i], &l.headers[i]
	m.prepare(h)
	to := (*unix.RawSockaddrInet4)(unsafe.Pointer(&m.from))
	*to = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: [4]byte{127, 0, 0, 1}}
	be.PutUint16((*[2]byte)(unsafe.Pointer(&to.Port))[:], l.port)
	e := envelope{isV4: true}
	be.PutUint32(e.v4.Spec_dst[:], 127<<24|1<<16|client)
	m.seal(h, &e, copy(m.data[:], request), false)
}

func (l *loader) fetch(most int, flags uintptr) int {
	for i := range most {
		l.messages[i].prepare(&l.headers[i])
	}
	n, _ := transfer(unix.SYS_RECVMMSG, l.fd, l.headers[:most], flags)
	return n
}

// flood keeps the window full for a while. It counts the requests, and the
// synchronised replies that answer one of them.
func (l *loader) flood(length time.Duration) (sent, answered int) {
	request := newRequest(4, modeClient, 0)
	open := map[timestamp]struct{}{}
	began, heard := time.Now(), time.Duration(0)
	for now := heard; now < length || len(open) > 0; now = time.Since(began) {
		if now < length && len(open)+batchSize <= loadWindow {
			for i := range batchSize {
				l.serial++
				if l.protected != nil {
					request = l.protected[l.serial%loadClients]
				} else {
					request = request.with(atTransmit, loadMark|timestamp(l.serial))
				}
				l.post(i, l.serial%loadClients, request)
				open[request.at(atTransmit)] = struct{}{}
			}
			n, _ := transfer(unix.SYS_SENDMMSG, l.fd, l.headers[:], 0)
			sent += n
		}
		for i := range l.fetch(batchSize, 0) {
			reply := packet(l.messages[i].data[:])
			if _, asked := open[reply.at(atOrigin)]; asked && int(l.headers[i].size) == len(request) && reply[0] == 4<<3|modeServer && reply[1] != 0 {
				delete(open, reply.at(atOrigin))
				answered, heard = answered+1, now
			}
		}
		if now-heard > 5*time.Second { // lost, even on a busy machine
			clear(open)
			heard = now
		}
	}
	return sent, answered
}

// probeStamps makes a loader a client whose own times are the kernel's, so that
// the delay it sees is the server's doing.
const probeStamps = unix.SOF_TIMESTAMPING_SOFTWARE | unix.SOF_TIMESTAMPING_RX_SOFTWARE |
	unix.SOF_TIMESTAMPING_TX_SOFTWARE | unix.SOF_TIMESTAMPING_OPT_TSONLY

// probe is one exchange.
type probe struct {
	reply         packet
	sent, arrived timestamp
}

func (l *loader) probe(request packet, wait time.Duration) (p probe, err error) {
	stamp := func() timestamp {
		var e envelope
		l.messages[0].open(&l.headers[0], &e)
		return toTimestamp(e.stamp.Nano())
	}
	l.post(0, 1, request)
	if n, errno := transfer(unix.SYS_SENDMMSG, l.fd, l.headers[:1], 0); n != 1 {
		return p, errno
	}
	if l.fetch(1, unix.MSG_ERRQUEUE) != 1 {
		return p, errors.New("no transmit stamp")
	}
	p.sent = stamp()
	for end := time.Now().Add(wait); l.fetch(1, 0) == 0; {
		if time.Now().After(end) {
			return p, errors.New("no reply")
		}
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(l.fd), Events: unix.POLLIN}}, 100)
	}
	p.arrived = stamp()
	p.reply = append(p.reply, l.messages[0].data[:headerSize]...)
	return p, nil
}

// measure returns the offset and delay in microseconds, given the server's transmit time.
func (p probe) measure(transmit timestamp) (offset, delay float64) {
	out := p.reply.at(atReceive).sub(p.sent)
	back := p.arrived.sub(transmit)
	return float64(out-back) / 2e3, float64(out+back) / 1e3
}
