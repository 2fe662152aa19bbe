// Package gsmtap takes RRC messages that another program relays over UDP from a
// modem's diagnostic port: GSMTAP v2 and v3, MAC-NR and QCSuper's NR logs.
package gsmtap

import (
	"cmp"
	"context"
	"net"
	"strconv"
	"strings"

	"github.com/sib9timed/sib9timed/internal/wire/gsmtap"
	"github.com/sib9timed/sib9timed/source"
)

// Listen returns a feed from HOST:PORT. The host defaults to 127.0.0.1, since
// whoever can send to it can set the clock, and the port to 4729.
func Listen(address string) source.Feed {
	host, port, err := net.SplitHostPort(address)
	if _, notPort := strconv.Atoi(address); notPort == nil {
		port = address
	} else if err != nil {
		host = strings.Trim(address, "[]")
	}
	address = net.JoinHostPort(cmp.Or(host, "127.0.0.1"), cmp.Or(port, strconv.Itoa(gsmtap.Port)))
	return func(ctx context.Context, sink source.Sink) error {
		conn, err := net.ListenPacket("udp", address)
		if err != nil {
			return err
		}
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		source.Tell(sink, source.Link{})
		for buffer, told := make([]byte, 16<<10), false; ; {
			n, _, err := conn.ReadFrom(buffer)
			at := sink.Now()
			if err != nil {
				return err
			}
			switch m, err := gsmtap.Datagram(buffer[:n]); {
			case err != nil && !told:
				told = true
				source.Tell(sink, source.Notice("skipping datagrams that cannot be read: "+err.Error()))
			case err == nil && m.Wanted():
				m.Relayed = true
				sink.Put(m.Record(at))
			}
		}
	}
}
