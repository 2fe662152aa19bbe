package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

const (
	// maxBlock is the longest packet or block: four times what capture tools allow.
	maxBlock      = 1 << 20
	maxInterfaces = 1024
	lastSecond    = 1 << 32 // the year 2106

	magicMicro, magicNano = 0xa1b2c3d4, 0xa1b23c4d
	blockSection          = 0x0a0d0d0a
	blockInterface        = 1
	blockOldPacket        = 2
	blockSimplePacket     = 3
	blockPacket           = 6
	magicOrder            = 0x1a2b3c4d
)

// IsPcap reports whether a file starts as pcap or pcapng does.
func IsPcap(head []byte) bool {
	return len(head) >= 4 && orderOf(head, magicMicro, magicNano) != nil ||
		len(head) >= 12 && le.Uint32(head) == blockSection && orderOf(head[8:], magicOrder) != nil
}

func orderOf(b []byte, magics ...uint32) binary.ByteOrder {
	for _, magic := range magics {
		if le.Uint32(b) == magic {
			return le
		} else if be.Uint32(b) == magic {
			return be
		}
	}
	return nil
}

// link is one interface of a capture.
type link struct {
	read      func([]byte) (rrc.Packet, error) // nil for an unknown type
	perSecond uint64
	offset    int64 // seconds
}

type pcap struct {
	in    *bufio.Reader
	order binary.ByteOrder
	links []link
}

// NewPcap reads pcap or pcapng, in either byte order.
func NewPcap(r io.Reader) (source.Reader, error) {
	p := &pcap{in: bufio.NewReaderSize(r, maxBlock+16)}
	head, err := p.in.Peek(24)
	if err != nil || !IsPcap(head) {
		return nil, errors.New("the capture's header is cut short")
	}
	p.order = orderOf(head, magicMicro, magicNano)
	if p.order == nil {
		return packetReader(p.nextBlock), nil
	}
	typ := p.order.Uint32(head[20:]) & 0xffff
	p.links = []link{{read: links[typ], perSecond: 1e6}}
	if p.order.Uint32(head) == magicNano {
		p.links[0].perSecond = 1e9
	}
	if p.links[0].read == nil {
		return nil, fmt.Errorf("link type %d is not read: want Ethernet, IP, Linux cooked, 147, 149, 157 or 252", typ)
	}
	_, _ = p.in.Discard(24) // cannot fail after Peek
	return packetReader(p.nextPacket), nil
}

// take returns a packet or block, valid until the next call.
func (p *pcap) take(header int, size uint32) ([]byte, error) {
	if size > maxBlock {
		return nil, fatal{fmt.Errorf("it claims %d octets, over the limit of %d KiB", size, maxBlock>>10)}
	}
	b, err := peek(p.in, header+int(size))
	_, _ = p.in.Discard(len(b))
	return b, err
}

func (p *pcap) nextPacket() (rrc.Packet, convert.UTC, error) {
	b, err := peek(p.in, 16)
	if err == nil {
		b, err = p.take(16, p.order.Uint32(b[8:]))
	}
	if err != nil {
		return rrc.Packet{}, 0, err
	}
	l := &p.links[0]
	return l.packet(uint64(p.order.Uint32(b))*l.perSecond+uint64(p.order.Uint32(b[4:])), b[16:])
}

func (l *link) packet(ticks uint64, data []byte) (m rrc.Packet, stamp convert.UTC, err error) {
	if l.read == nil {
		return m, 0, nil
	}
	if m, err = l.read(data); err != nil || m.Type == "" {
		return m, 0, err
	}
	high, low := bits.Mul64(ticks%l.perSecond, 1e9)
	ns, _ := bits.Div64(high, low, l.perSecond)
	sec := int64(min(ticks/l.perSecond, lastSecond)) + min(max(l.offset, -2*lastSecond), lastSecond)
	if sec < 0 || sec >= lastSecond {
		return m, 0, errStamp
	}
	return m, convert.UTC(sec*1e9 + int64(ns)), nil
}

// nextBlock reads on to the next packet, so that numbers match Wireshark's.
func (p *pcap) nextBlock() (rrc.Packet, convert.UTC, error) {
	for {
		typ, b, err := p.block()
		if err != nil {
			return rrc.Packet{}, 0, err
		}
		switch typ {
		case blockInterface:
			if len(b) < 8 || len(p.links) == maxInterfaces {
				return rrc.Packet{}, 0, fatal{fmt.Errorf("an interface block is cut short, or there are more than %d", maxInterfaces)}
			}
			p.links = append(p.links, p.describe(b))
		case blockSimplePacket:
			return rrc.Packet{}, 0, errors.New("a simple packet block has no time stamp")
		case blockPacket, blockOldPacket:
			if len(b) < 20 || uint64(p.order.Uint32(b[12:])) > uint64(len(b)-20) {
				return rrc.Packet{}, 0, errors.New("it is longer than its block")
			}
			id := p.order.Uint32(b)
			if typ == blockOldPacket {
				id = uint32(p.order.Uint16(b))
			}
			if id >= uint32(len(p.links)) {
				return rrc.Packet{}, 0, fmt.Errorf("its interface %d is not described", id)
			}
			return p.links[id].packet(uint64(p.order.Uint32(b[4:]))<<32|uint64(p.order.Uint32(b[8:])), b[20:][:p.order.Uint32(b[12:])])
		}
	}
}

func (p *pcap) block() (typ uint32, body []byte, err error) {
	b, err := peek(p.in, 12)
	if err != nil {
		return 0, nil, err
	}
	if le.Uint32(b) == blockSection {
		p.order, p.links = orderOf(b[8:], magicOrder), nil
		if p.order == nil {
			return 0, nil, fatal{errors.New("a section header has no byte-order mark")}
		}
	}
	size := p.order.Uint32(b[4:])
	if size < 12 || size%4 != 0 {
		return 0, nil, fatal{fmt.Errorf("a block claims %d octets", size)}
	}
	if b, err = p.take(0, size); err != nil {
		return 0, nil, err
	}
	if p.order.Uint32(b[size-4:]) != size {
		return 0, nil, fatal{errors.New("the two lengths of a block differ")}
	}
	return p.order.Uint32(b), b[8 : size-4], nil
}

func (p *pcap) describe(b []byte) link {
	const optionResolution, optionOffset = 9, 14
	l := link{read: links[uint32(p.order.Uint16(b))], perSecond: 1e6}
	for b = b[8:]; len(b) >= 4 && int(p.order.Uint16(b[2:])) <= len(b)-4; {
		code, v := p.order.Uint16(b), b[4:][:p.order.Uint16(b[2:])]
		switch {
		case code == optionResolution && len(v) == 1 && v[0] >= 0x80:
			l.perSecond = 1 << min(v[0]-0x80, 63)
		case code == optionResolution && len(v) == 1:
			l.perSecond = 1
			for range min(v[0], 19) {
				l.perSecond *= 10
			}
		case code == optionOffset && len(v) == 8:
			l.offset = int64(p.order.Uint64(v))
		}
		b = b[min(4+(len(v)+3)&^3, len(b)):]
	}
	return l
}
