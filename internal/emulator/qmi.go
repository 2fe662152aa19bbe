package emulator

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/host/qrtr"
	"github.com/sib9timed/sib9timed/internal/wire/qmux"
	"github.com/sib9timed/sib9timed/source"
)

// maxClients is per service. It is small, so that a leak soon shows.
const maxClients = 8

// wda is the service that sets the data format, without which ModemManager takes no modem.
const wda qmux.Service = 0x1a

var le = binary.LittleEndian

type clientKey struct {
	service qmux.Service
	id      uint8
	peer    qrtr.Addr // over QRTR
}

type client struct {
	wants map[uint8]bool // by the TLV that asked
}

// qmiOutlet sends indications to those clients that own lets through.
func (m *Modem) qmiOutlet(own func(clientKey) bool, send func(clientKey, qmux.Message)) *outlet {
	indicate := func(service qmux.Service, want uint8, id uint16, tlvs ...qmux.TLV) {
		for key, c := range m.clients {
			if key.service == service && c.wants[want] && own(key) {
				send(key, qmux.Message{Service: service, Client: key.id, Kind: qmux.Indication, ID: id, TLVs: tlvs})
			}
		}
	}
	nas := func(want uint8, id uint16, tlvs ...qmux.TLV) { indicate(qmux.NAS, want, id, tlvs...) }
	return &outlet{
		report: func() { m.report(nas) },
		every:  func() time.Duration { return cmp.Or(m.pulse.reports, time.Second) },
		changed: func(was Fault) {
			m.announce(was, nas)
			if m.fault == Reset && own(clientKey{}) {
				send(clientKey{}, qmux.Message{Kind: qmux.Indication, ID: qmux.Sync})
			}
		},
		warn: func(id uint16, page []byte) {
			if m.active && slices.ContainsFunc(m.channels, func(c qmux.Channel) bool { return c.Selected && c.Has(id) }) {
				indicate(qmux.WMS, 0x10, qmux.EventReport, qmux.Field(0x11, uint8(0), ^uint32(0), uint8(7), uint16(len(page)), page))
			}
		},
	}
}

// ServeQMI speaks QMUX on p until ctx ends or p fails, and closes it.
func (m *Modem) ServeQMI(ctx context.Context, p source.Port) {
	queue := make(chan func(), queueSize)
	write := m.writer(queue, p, m.USBPoll)
	o := m.qmiOutlet(func(k clientKey) bool { return k.peer == qrtr.Addr{} }, func(_ clientKey, msg qmux.Message) { write(msg.Frame()) })
	m.serve(ctx, o, queue, p, func() {
		for frames := qmux.NewReader(p); ; {
			frame, err := frames.Frame()
			if err != nil {
				return
			}
			if req, err := qmux.Parse(frame); err == nil && req.Kind == qmux.Request {
				m.answer(req, write)
			}
		}
	})
}

// answer responds to a request at once, or in its own time.
func (m *Modem) answer(req qmux.Message, write func([]byte)) {
	respond := func() {
		m.locked(func() { write(m.respond(req, clientKey{service: req.Service, id: req.Client}).Frame()) })
	}
	if m.Has(SlowCell) && req.Is(qmux.NAS, qmux.CellLocation) {
		time.AfterFunc(4*time.Second, respond)
	} else {
		respond()
	}
}

// ServeQRTR offers the services on the local node until ctx ends.
func (m *Modem) ServeQRTR(ctx context.Context, ready func(node uint32)) error {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var node uint32
	for _, service := range []qmux.Service{qmux.WMS, qmux.NAS} {
		socket, err := qrtr.Open()
		if err != nil {
			return err
		}
		if err := socket.Publish(uint32(service)); err != nil {
			return errors.Join(err, socket.Close())
		}
		node = socket.Node()
		running.Go(func() { m.serveService(ctx, service, socket) })
	}
	ready(node)
	<-ctx.Done()
	return nil
}

func (m *Modem) serveService(ctx context.Context, service qmux.Service, socket *qrtr.Socket) {
	queue := make(chan func(), queueSize)
	send := func(key clientKey, msg qmux.Message) {
		m.enqueue(queue, 0, func() {
			if socket.Send(msg.Frame()[qmux.HeaderSize:], key.peer) != nil { // its socket is closed
				m.locked(func() { delete(m.clients, key) })
			}
		})
	}
	own := func(k clientKey) bool { return k.service == service && k.peer != qrtr.Addr{} }
	defer m.locked(func() { maps.DeleteFunc(m.clients, func(k clientKey, _ *client) bool { return own(k) }) })
	o := m.qmiOutlet(own, send)
	m.serve(ctx, o, queue, socket, func() {
		for buffer := make([]byte, qmux.MaxFrame-qmux.HeaderSize); ; {
			b, from, err := socket.Receive(buffer)
			if err != nil {
				return
			}
			req, err := qmux.Parse(qmux.Wrap(service, 1, b))
			if err != nil || from.Port == qrtr.ControlPort {
				continue
			}
			m.locked(func() {
				key := clientKey{service, 1, from}
				if m.clients[key] == nil && len(m.clients) < 8*maxClients {
					m.clients[key] = &client{wants: map[uint8]bool{}}
				}
				send(key, m.respond(req, key))
			})
		}
	})
}

func (m *Modem) respond(req qmux.Message, key clientKey) qmux.Message {
	var tlvs []qmux.TLV
	failure := qmux.ErrInvalidClient
	switch c := m.clients[key]; {
	case m.fault == Silent:
	case req.Service == qmux.CTL:
		tlvs, failure = m.control(req)
	case c != nil && req.Service == qmux.NAS:
		tlvs, failure = m.network(req, c)
	case c != nil && req.Service == wda: // plain Ethernet frames, whatever is asked
		tlvs, failure = []qmux.TLV{qmux.Field(0x11, uint32(1)), qmux.Field(0x12, uint32(0)), qmux.Field(0x13, uint32(0))}, 0
	case c != nil && req.Service == qmux.DMS:
		tlvs, failure = m.device(req)
	case c != nil:
		tlvs, failure = m.messaging(req, c)
	}
	req.Kind = qmux.Response
	req.TLVs = append([]qmux.TLV{qmux.Result(failure)}, tlvs...)
	return req
}

func one(typ uint8, values ...any) []qmux.TLV { return []qmux.TLV{qmux.Field(typ, values...)} }

func (m *Modem) control(req qmux.Message) ([]qmux.TLV, qmux.Error) {
	v := req.Get(0x01, 1)
	switch {
	case req.ID == qmux.VersionInfo:
		version := [2]uint16{1, 25}
		return one(0x01, uint8(5), qmux.CTL, version, wda, version, qmux.DMS, version, qmux.NAS, version, qmux.WMS, version), 0
	case req.ID == qmux.Sync:
		m.stats.Syncs++
		clear(m.clients)
		return nil, 0
	case req.ID != qmux.AllocateClient && req.ID != qmux.ReleaseClient:
		return nil, qmux.ErrInvalidCommand
	case v == nil || req.ID == qmux.ReleaseClient && len(v) < 2:
		return nil, qmux.ErrMissingArgument
	}
	key := clientKey{service: qmux.Service(v[0])}
	if !slices.Contains([]qmux.Service{qmux.NAS, qmux.WMS, qmux.DMS, wda}, key.service) {
		return nil, qmux.ErrInvalidService
	}
	if req.ID == qmux.ReleaseClient {
		key.id = v[1]
		if m.clients[key] == nil {
			return nil, qmux.ErrInvalidClient
		}
		delete(m.clients, key)
		return one(0x01, v[:2]), 0
	}
	for key.id = 1; key.id <= maxClients; key.id++ {
		if m.clients[key] == nil {
			m.clients[key] = &client{wants: map[uint8]bool{}}
			return one(0x01, key.service, key.id), 0
		}
	}
	return nil, qmux.ErrClientsExhausted
}

// device gives the modem's own clock, which NITZ set in whole seconds.
func (m *Modem) device(req qmux.Message) ([]qmux.TLV, qmux.Error) {
	const setLate = 600 * time.Millisecond
	if req.ID == qmux.GetCapabilities { // without it ModemManager takes no modem
		const packetOnly, hasSIM, radioLTE = 2, 2, 8
		return one(0x01, uint32(50e6), uint32(150e6), []byte{packetOnly, hasSIM, 1, radioLTE}), 0
	}
	if req.ID != qmux.GetDeviceTime {
		return nil, qmux.ErrInvalidCommand
	}
	since1980 := m.UTC().GPS(0)
	if m.Has(GPSScale) {
		since1980 = m.TAI().GPS()
	}
	if m.Firmware == NoTime {
		since1980 = convert.GPS(m.Raw().Sub(m.began) + setLate)
	}
	return one(0x01, uint64((time.Duration(since1980)-setLate)/qmux.DeviceTick)), 0
}

func (c *client) register(req qmux.Message) {
	for _, t := range req.TLVs {
		c.wants[t.Type] = len(t.Value) > 0 && t.Value[0] != 0
	}
}

func (m *Modem) messaging(req qmux.Message, c *client) ([]qmux.TLV, qmux.Error) {
	switch req.ID {
	case qmux.EventReport:
		c.register(req)
	case qmux.GetBroadcastConfig:
		return one(0x10, m.active, uint16(len(m.channels)), m.channels), 0
	case qmux.SetBroadcastConfig:
		list, err := qmux.ParseChannels(req.Get(0x10, 2))
		if err != nil || len(list) > qmux.MaxChannels {
			return nil, qmux.ErrInvalidArgument
		}
		m.channels = list
		m.stats.FlashWrites++
	case qmux.ActivateBroadcast:
		v := req.Get(0x01, 2)
		m.active = v != nil && v[1] != 0
	default:
		return nil, qmux.ErrInvalidCommand
	}
	return nil, 0
}
