// Package qrtr speaks Qualcomm's IPC router sockets (AF_QIPCRTR).
package qrtr

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Addr is the kernel's sockaddr_qrtr.
type Addr struct {
	family     uint16
	Node, Port uint32
}

// ControlPort is the port of the name service, and the source of its packets.
const ControlPort = 0xfffffffe

// Commands of control packets.
const (
	NodeGone   = 3
	NewServer  = 4
	ServerGone = 5
	newLookup  = 10
)

// Packet is a control packet.
type Packet struct{ Command, Service, Instance, Node, Port uint32 }

// ParsePacket reads what came from ControlPort. A short one has no command.
func ParsePacket(b []byte) (p Packet) {
	_, _ = binary.Decode(b, binary.LittleEndian, &p)
	return p
}

// Socket is one port on the local node.
type Socket struct {
	*os.File
	conn  syscall.RawConn
	local Addr
}

// Open makes a socket.
func Open() (*Socket, error) {
	fd, err := unix.Socket(unix.AF_QIPCRTR, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("QRTR socket: %w (it needs the qrtr module and, under systemd, the qrtr.conf drop-in)", err)
	}
	s := &Socket{File: os.NewFile(uintptr(fd), "qrtr")}
	size := uint32(unsafe.Sizeof(s.local))
	_, _, errno := unix.Syscall(unix.SYS_GETSOCKNAME, uintptr(fd), uintptr(unsafe.Pointer(&s.local)), uintptr(unsafe.Pointer(&size)))
	if s.conn, err = s.SyscallConn(); errno != 0 || err != nil {
		s.Close()
		return nil, fmt.Errorf("QRTR socket: %w", errors.Join(errno, err))
	}
	return s, nil
}

// Node returns the number of the local node.
func (s *Socket) Node() uint32 { return s.local.Node }

// Send sends one datagram, which must not be empty.
func (s *Socket) Send(b []byte, to Addr) error {
	var errno syscall.Errno
	to.family = unix.AF_QIPCRTR
	err := s.conn.Write(func(fd uintptr) bool {
		_, _, errno = unix.Syscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), 0,
			uintptr(unsafe.Pointer(&to)), unsafe.Sizeof(to))
		return errno != unix.EAGAIN
	})
	if err == nil && errno != 0 {
		return errno
	}
	return err
}

// Receive waits for one datagram.
func (s *Socket) Receive(b []byte) (data []byte, from Addr, err error) {
	var n uintptr
	var errno syscall.Errno
	err = s.conn.Read(func(fd uintptr) bool {
		size := uint32(unsafe.Sizeof(from))
		n, _, errno = unix.Syscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), 0,
			uintptr(unsafe.Pointer(&from)), uintptr(unsafe.Pointer(&size)))
		return errno != unix.EAGAIN
	})
	if err != nil {
		return nil, from, err
	} else if errno != 0 {
		return nil, from, errno
	}
	return b[:n], Addr{Node: from.Node, Port: from.Port}, nil
}

func (s *Socket) control(p Packet) error {
	b, _ := binary.Append(nil, binary.LittleEndian, p) // fixed size
	return s.Send(b, Addr{Node: s.local.Node, Port: ControlPort})
}

// Publish offers a service on this socket.
func (s *Socket) Publish(service uint32) error {
	return s.control(Packet{Command: NewServer, Service: service, Instance: 1})
}

// Lookup lists up to 64 servers of a service. The socket is told of changes afterwards.
func (s *Socket) Lookup(service uint32) (servers []Addr, err error) {
	if err := errors.Join(s.SetDeadline(time.Now().Add(2*time.Second)), s.control(Packet{Command: newLookup, Service: service})); err != nil {
		return nil, fmt.Errorf("QRTR lookup: %w", err)
	}
	for buffer := make([]byte, 64); ; {
		b, from, err := s.Receive(buffer)
		if err != nil {
			return nil, fmt.Errorf("QRTR lookup: %w", err)
		}
		switch p := ParsePacket(b); {
		case from.Port != ControlPort || p.Command != NewServer:
		case p == Packet{Command: NewServer}:
			return servers, s.SetDeadline(time.Time{})
		case p.Service == service && len(servers) < 64:
			servers = append(servers, Addr{Node: p.Node, Port: p.Port})
		}
	}
}
