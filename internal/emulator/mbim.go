package emulator

import (
	"bufio"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/sib9timed/sib9timed/internal/host/qrtr"
	"github.com/sib9timed/sib9timed/internal/wire/mbim"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
	"github.com/sib9timed/sib9timed/source"
)

// IMSI is the subscriber's identity, which MBIM tells to whoever listens.
const IMSI = "001010123456789"

// mbimPort is one connection to the MBIM side.
type mbimPort struct {
	*Modem
	write        func([]byte)
	maxTransfer  int
	subscription mbim.Message
}

// ServeMBIM speaks MBIM on p until ctx ends or p fails, and closes it. It also
// stands in for an mbim-proxy that has the device open.
func (m *Modem) ServeMBIM(ctx context.Context, p source.Port) {
	queue := make(chan func(), queueSize)
	port := &mbimPort{Modem: m, write: m.writer(queue, p, m.USBPoll), maxTransfer: 4096}
	o := m.qmiOutlet(func(k clientKey) bool { return k.peer == qrtr.Addr{} }, func(_ clientKey, msg qmux.Message) {
		if port.subscription.Lists(mbim.QMI) {
			port.send(mbim.Message{Type: mbim.Indication, Topic: mbim.QMI, Payload: msg.Frame()})
		}
	})
	m.serve(ctx, o, queue, p, func() {
		for in := bufio.NewReader(p); ; {
			req, err := mbim.Read(in)
			if err != nil {
				return
			}
			m.locked(func() { port.handle(req) })
		}
	})
}

func (p *mbimPort) send(m mbim.Message) {
	for _, fragment := range m.Fragments(p.maxTransfer) {
		p.write(fragment)
	}
}

func (p *mbimPort) handle(req mbim.Message) {
	reply := mbim.Message{Type: mbim.CommandDone, Transaction: req.Transaction, Topic: req.Topic}
	switch {
	case req.Type == mbim.Open:
		p.stats.Opens++
		p.mbimOpen = true
		p.maxTransfer = min(int(req.Code), 64) // small, so that every reader meets fragments
		reply.Type = mbim.OpenDone
	case req.Type == mbim.Close:
		p.stats.Closes++
		p.mbimOpen = false
		reply.Type = mbim.CloseDone
	case req.Topic == mbim.ProxyConfigure:
		p.mbimOpen = true
	case !p.mbimOpen:
		reply.Type, reply.Code = mbim.FunctionError, mbim.NotOpened
	default:
		reply.Payload, reply.Code = p.command(req)
	}
	p.send(reply)
	if req.Topic == mbim.Subscribe {
		imsi, size := mbim.UTF16(IMSI)
		p.send(mbim.Message{Type: mbim.Indication, Topic: mbim.SubscriberReady, Payload: append(mbim.Words(1, 28, size, 0, 0, 0, 0), imsi...)})
	}
}

func (p *mbimPort) tunnel() mbim.Tunnel {
	if p.Vendor == "" || p.Vendor == "quectel" {
		return mbim.Tunnels[0]
	}
	return mbim.Tunnels[1]
}

func (p *mbimPort) topics() []mbim.Topic {
	topics := []mbim.Topic{mbim.DeviceCaps, mbim.RegisterState, mbim.DeviceServices, mbim.Subscribe, p.tunnel().Topic}
	if !p.Has(NoQMITunnel) {
		topics = append(topics, mbim.QMI)
	}
	if !p.Has(NoMBIMNITZ) {
		topics = append(topics, mbim.NITZ)
	}
	return topics
}

func (p *mbimPort) command(req mbim.Message) (payload []byte, status uint32) {
	const searching, home, standalone5G = 2, 3, 0x80
	if !slices.Contains(p.topics(), req.Topic) {
		return nil, mbim.Unsupported
	}
	switch req.Topic {
	case mbim.DeviceCaps:
		return append(mbim.Words(1, 1, 1, 2, standalone5G, 0, 0, 1), make([]byte, 32)...), mbim.Success
	case mbim.DeviceServices:
		return mbim.ServiceList(p.topics()...), mbim.Success
	case mbim.Subscribe:
		p.subscription = req
		return req.Payload, mbim.Success
	case mbim.RegisterState:
		if p.fault == NoService {
			return mbim.Words(0, searching, 1, 0, 1, 0, 0, 0, 0, 0, 0, 0), mbim.Success
		}
		plmn, size := mbim.UTF16("00101")
		return append(mbim.Words(0, home, 1, standalone5G, 1, 48, size, 0, 0, 0, 0, 0), plmn...), mbim.Success
	case mbim.NITZ:
		return p.nitz(standalone5G)
	case mbim.QMI:
		inner, err := qmux.Parse(req.Payload)
		if err != nil {
			return nil, mbim.Failure
		}
		return p.respond(inner, clientKey{service: inner.Service, id: inner.Client}).Frame(), mbim.Success
	}
	reply, ok := p.execute(strings.ToUpper(strings.TrimSpace(string(p.tunnel().Unwrap(req.Payload)))))
	result := map[bool]string{true: "OK", false: "ERROR"}[ok]
	return p.tunnel().Wrap("\r\n" + reply + "\r\n" + result + "\r\n"), mbim.Success
}

func (p *mbimPort) nitz(dataClass uint32) (payload []byte, status uint32) {
	if p.fault == NoService || p.Firmware == NoTime {
		return nil, mbim.NotRegistered
	}
	now := p.claimed()
	if p.Firmware == Stored {
		now = p.epoch
	}
	t, zone := p.Leaps.UTC(now).Time(), 15*p.Quarters
	if p.Has(LocalMBIM) {
		t = t.Add(time.Duration(zone) * time.Minute)
	}
	for _, field := range []int{t.Year(), int(t.Month()), t.Day(), t.Hour(), t.Minute(), t.Second(), zone, 60 * p.DST} {
		payload = append(payload, mbim.Words(uint32(field))...)
	}
	return append(payload, mbim.Words(dataClass)...), mbim.Success
}
