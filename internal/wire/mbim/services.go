package mbim

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/text/tree"
)

// UUID names a service.
type UUID [16]byte

func uuid(text string) UUID {
	b, _ := hex.DecodeString(text)
	return UUID(b)
}

var (
	basicConnect    = uuid("a289cc33bcbb8b4fb6b0133ec2aae6df")
	extensions      = uuid("3d01dcc5fef54d050d3abef7058e9aaf")
	voiceExtensions = uuid("8d8b9eba37be449b8f1e61cb034a702e")
	qmi             = uuid("d1a30bc2f97a6e43bf65c7e24fb0f0d3")
	proxyControl    = uuid("838cf7fb8d0d4d7f871ed71dbefbb39b")

	serviceNames = map[UUID]string{
		basicConnect: "basic-connect", extensions: "ms-basic-connect-extensions", voiceExtensions: "ms-voice-extensions",
		qmi: "qmi", proxyControl: "proxy-control",
	}
)

func (u UUID) String() string { return cmp.Or(serviceNames[u], hex.EncodeToString(u[:])) }

// Topic is what a message is about.
type Topic struct {
	Service UUID
	CID     uint32
}

// The topics.
var (
	DeviceCaps      = Topic{basicConnect, 1}
	SubscriberReady = Topic{basicConnect, 2}
	RegisterState   = Topic{basicConnect, 9}
	DeviceServices  = Topic{basicConnect, 16}
	Subscribe       = Topic{basicConnect, 19}
	BaseStations    = Topic{extensions, 11}
	NITZ            = Topic{voiceExtensions, 10}
	QMI             = Topic{qmi, 1}
	ProxyConfigure  = Topic{proxyControl, 1}
)

// Tunnel is a maker's way to pass an AT command.
type Tunnel struct {
	Topic
	Code uint32
	// Prefixed says that a zero word precedes the command, and a status word the reply.
	// Any other word would select a system command.
	Prefixed bool
}

// Tunnels are those of Quectel, Fibocom, Compal and Intel.
var Tunnels = []Tunnel{
	{Topic{uuid("6427015f579d48f58c54f43ed1e76f83"), 8}, Set, true},
	{Topic{uuid("ffffffffabca4b11a4e2f2fc87f94488"), 1}, Set, false},
	{Topic{uuid("a2a32a97cab14f579ae1451c74dda957"), 1}, Query, false},
	{Topic{uuid("da138c646515489392b2a1e1ca7c81ca"), 1}, Set, false},
}

// Wrap returns the payload for a command line.
func (t Tunnel) Wrap(command string) []byte {
	if t.Prefixed {
		return append(Words(0), command...)
	}
	return []byte(command + "\r\n")
}

// Unwrap returns the text in a payload.
func (t Tunnel) Unwrap(payload []byte) []byte {
	if t.Prefixed {
		return payload[min(4, len(payload)):]
	}
	return payload
}

// Configure returns the payload that names a device to mbim-proxy.
func Configure(path string, timeout time.Duration) []byte {
	name, size := UTF16(path)
	return append(Words(12, size, uint32(timeout.Seconds())), name...)
}

// The words that precede the entries, and each entry's count of CIDs.
const subscribeExtra, servicesExtra = 0, 1

// Subscription returns the payload of Subscribe.
func Subscription(topics ...Topic) []byte { return list(topics, subscribeExtra) }

// ServiceList returns the payload of a reply to DeviceServices.
func ServiceList(topics ...Topic) []byte { return list(topics, servicesExtra) }

func list(topics []Topic, extra int) []byte {
	head := append(Words(uint32(len(topics))), make([]byte, 4*extra)...)
	start := len(head) + 8*len(topics)
	var entries []byte
	for _, t := range topics {
		entry := slices.Concat(t.Service[:], make([]byte, 8*extra), Words(1, t.CID))
		head = append(head, Words(uint32(start+len(entries)), uint32(len(entry)))...)
		entries = append(entries, entry...)
	}
	return append(head, entries...)
}

// Lists reports whether a Subscribe or DeviceServices message has a topic.
func (m Message) Lists(t Topic) bool {
	extra := servicesExtra
	if m.Topic == Subscribe {
		extra = subscribeExtra
	}
	for i := range int(min(word(m.Payload, 0), uint32(len(m.Payload)/8))) {
		entry := part(m.Payload, 1+extra+2*i)
		if len(entry) < 20+8*extra || UUID(entry[:16]) != t.Service {
			continue
		}
		cids := entry[20+8*extra:]
		if len(cids) == 0 && m.Topic == Subscribe { // all of them
			return true
		}
		for j := range len(cids) / 4 {
			if word(cids, j) == t.CID {
				return true
			}
		}
	}
	return false
}

func (m Message) tells(t Topic) bool {
	return m.Topic == t && (m.Type == Indication || m.Type == CommandDone && m.Code == Success)
}

// Registered says whether a RegisterState message shows service: at home, roaming or with a partner.
func (m Message) Registered() (in convert.Optional[bool]) {
	if !m.tells(RegisterState) || len(m.Payload) < 8 {
		return in
	}
	state := word(m.Payload, 1)
	return convert.Some(state >= 3 && state <= 5)
}

// Digits returns the time in a NITZ message. Whether that is UTC or local time is not documented.
func (m Message) Digits() (t convert.Optional[convert.Time], err error) {
	const words, unknown = 9, -1
	if !m.tells(NITZ) {
		return t, nil
	}
	if len(m.Payload) < 4*words {
		return t, fmt.Errorf("MBIM NITZ: %d octets, want %d", len(m.Payload), 4*words)
	}
	field := func(i int) int { return int(int32(word(m.Payload, i))) }
	if t.Value.UTC, err = convert.Date(field(0), field(1), field(2), field(3), field(4), field(5), 0); err != nil {
		return t, fmt.Errorf("MBIM NITZ: %w", err)
	}
	if zone := field(6); zone != unknown && zone >= -12*60 && zone <= 14*60 {
		t.Value.OffsetMinutes = convert.Some(zone)
	}
	if dst := field(7); dst == 0 || dst == 60 || dst == 120 {
		t.Value.DSTHours = convert.Some(dst / 60)
	}
	t.Present = true
	return t, nil
}

// Fields describes a message, but for what only a subscriber should see.
func (m Message) Fields() (o tree.Object) {
	o.Add("type", m.Type.String())
	o.Add("transaction", m.Transaction)
	if name := map[Type]string{Open: "max_transfer", FunctionError: "error", OpenDone: "status", CloseDone: "status", CommandDone: "status"}[m.Type]; name != "" {
		o.Add(name, m.Code)
	}
	if !m.Type.addressed() {
		return o
	}
	o.Add("service", m.Service.String())
	o.Add("cid", m.CID)
	o.Add("payload_length", len(m.Payload))
	if m.Type == Command {
		o.Add("set", m.Code == Set)
	}
	p := m.Payload
	switch t, _ := m.Digits(); {
	case t.Present:
		o.Add("digits", t.Value.UTC.Time().Format(time.DateTime))
		o.Add("zone_minutes", int32(word(p, 6)))
		o.Add("dst_minutes", int32(word(p, 7)))
		o.Add("data_class", word(p, 8))
	case m.tells(RegisterState):
		o.Add("register_state", word(p, 1))
		o.Add("data_classes", word(p, 3))
		o.Add("provider_id", text(part(p, 5)))
	case m.tells(BaseStations): // the layout before extension version 3
		lte := part(p, 7)
		o.Add("system_type", word(p, 0))
		o.Add("provider_id", text(part(lte, 0)))
		for i, name := range []string{"cell_id", "earfcn", "pci", "tac", "rsrp", "rsrq"} {
			o.Add(name, int32(word(lte, 2+i)))
		}
	case m.Topic == ProxyConfigure && m.Type == Command:
		o.Add("path", text(part(p, 0)))
		o.Add("timeout", word(p, 2))
	}
	return o
}
