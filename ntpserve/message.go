package ntpserve

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// message is the memory for one request, which becomes its reply.
type message struct {
	control [32]uint64 // 256 octets, aligned for cmsghdr
	from    unix.RawSockaddrInet6
	iov     unix.Iovec
	data    [maxRequest]byte
}

// envelope is what the kernel says about a packet.
type envelope struct {
	stamp   unix.Timespec
	v4      unix.Inet4Pktinfo
	v6      unix.Inet6Pktinfo
	isV4    bool
	unicast bool
	bound   bool   // the socket has only that address
	index   uint32 // of the interface
}

func (m *message) prepare(h *mmsghdr) {
	m.iov.Base = &m.data[0]
	m.iov.SetLen(len(m.data))
	h.Msghdr = unix.Msghdr{
		Name: (*byte)(unsafe.Pointer(&m.from)), Namelen: unix.SizeofSockaddrInet6,
		Iov: &m.iov, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&m.control)),
	}
	h.SetControllen(int(unsafe.Sizeof(m.control)))
}

// sender returns the client's address, with IPv4 mapped into IPv6.
func (m *message) sender() (addr [16]byte) {
	if m.from.Family == unix.AF_INET6 {
		return m.from.Addr
	}
	addr[10], addr[11] = 0xff, 0xff
	*(*[4]byte)(addr[12:]) = (*unix.RawSockaddrInet4)(unsafe.Pointer(&m.from)).Addr
	return addr
}

func (m *message) cmsg(at int) (*unix.Cmsghdr, unsafe.Pointer) {
	p := unsafe.Add(unsafe.Pointer(&m.control), at)
	return (*unix.Cmsghdr)(p), unsafe.Add(p, unix.SizeofCmsghdr)
}

func (m *message) open(h *mmsghdr, e *envelope) {
	*e = envelope{}
	for at := 0; at+unix.SizeofCmsghdr <= int(h.Controllen); {
		c, data := m.cmsg(at)
		size := int(c.Len) - unix.SizeofCmsghdr
		switch {
		case size < 0:
			return
		case c.Level == unix.SOL_SOCKET && c.Type == unix.SCM_TIMESTAMPING && size >= int(unsafe.Sizeof(e.stamp)):
			e.stamp = *(*unix.Timespec)(data)
		case c.Level == unix.IPPROTO_IP && c.Type == unix.IP_PKTINFO && size >= unix.SizeofInet4Pktinfo:
			e.v4, e.isV4 = *(*unix.Inet4Pktinfo)(data), true
			e.index = uint32(e.v4.Ifindex)
			e.unicast = e.v4.Addr == e.v4.Spec_dst
		case c.Level == unix.IPPROTO_IPV6 && c.Type == unix.IPV6_PKTINFO && size >= unix.SizeofInet6Pktinfo && !e.isV4:
			e.v6 = *(*unix.Inet6Pktinfo)(data)
			e.index, e.unicast = e.v6.Ifindex, e.v6.Addr[0] != 0xff
		}
		at += unix.CmsgSpace(size)
	}
}

// age returns how long before now the kernel stamped the packet. Seconds are
// taken modulo 2³², which keeps a 32-bit stamp right after 2038.
func (e *envelope) age(now time.Time) (time.Duration, bool) {
	sec, nsec := e.stamp.Unix()
	age := time.Duration(int32(now.Unix()-sec))*time.Second + time.Duration(int64(now.Nanosecond())-nsec)
	return age, (sec != 0 || nsec != 0) && age >= 0 && age < maxAge
}

// seal makes the reply leave from the address that was asked, and asks for its
// transmit stamp if that is wanted.
func (m *message) seal(h *mmsghdr, e *envelope, size int, stamped bool) {
	at := 0
	put := func(level, typ int32, size int) unsafe.Pointer {
		c, data := m.cmsg(at)
		c.Level, c.Type = level, typ
		c.SetLen(unix.CmsgLen(size))
		at += unix.CmsgSpace(size)
		return data
	}
	switch {
	case e.bound:
	case e.isV4:
		*(*unix.Inet4Pktinfo)(put(unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)) = unix.Inet4Pktinfo{Spec_dst: e.v4.Spec_dst}
	default:
		info := unix.Inet6Pktinfo{Addr: e.v6.Addr}
		if info.Addr[0] == 0xfe { // link-local: the address alone does not say where
			info.Ifindex = e.v6.Ifindex
		}
		*(*unix.Inet6Pktinfo)(put(unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo)) = info
	}
	if _, nsec := e.stamp.Unix(); stamped && nsec != 0 {
		*(*uint32)(put(unix.SOL_SOCKET, unix.SO_TIMESTAMPING, 4)) = unix.SOF_TIMESTAMPING_TX_SOFTWARE
	}
	h.SetControllen(at)
	m.iov.SetLen(size)
}

// transfer calls recvmmsg or sendmmsg. It never blocks, so the scheduler need
// not be told.
func transfer(call uintptr, fd int, headers []mmsghdr, flags uintptr) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)),
		flags|unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}
