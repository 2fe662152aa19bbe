package mbim

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/sib9timed/sib9timed/convert"
)

func TestFragmentsAreJoined(t *testing.T) {
	want := Message{Type: CommandDone, Transaction: 7, Topic: DeviceServices, Payload: ServiceList(QMI, NITZ)}
	for _, limit := range []int{21, 64, 4096} {
		got, err := Read(bytes.NewReader(bytes.Join(want.Fragments(limit), nil)))
		if err != nil || !reflect.DeepEqual(got, want) || !got.Lists(NITZ) || got.Lists(RegisterState) {
			t.Errorf("in pieces of %d: got %+v, %v", limit, got, err)
		}
	}
	if _, err := Read(bytes.NewReader(bytes.Join(want.Fragments(64)[1:], nil))); err == nil {
		t.Error("a message without its first fragment was read")
	}
}

func TestNITZ(t *testing.T) {
	for zone, want := range map[int32]convert.Optional[int]{-300: convert.Some(-300), -1: {}, 900: {}} {
		m := Message{Type: Indication, Topic: NITZ, Payload: Words(2026, 6, 1, 10, 0, 7, uint32(zone), 60, 0x80)}
		got, err := m.Digits()
		if err != nil || got.Value.UTC.String() != "2026-06-01T10:00:07.000000000Z" || got.Value.OffsetMinutes != want || got.Value.DSTHours.Value != 1 {
			t.Errorf("zone %d: got %+v, %v", zone, got, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(Message{Type: Indication, Topic: NITZ, Payload: Words(2026, 6, 1, 10, 0, 7, 60, 60, 0x80)}.Bytes())
	f.Add(bytes.Join(Message{Type: CommandDone, Topic: DeviceServices, Payload: ServiceList(QMI, NITZ)}.Fragments(64), nil))
	f.Add(Message{Type: CommandDone, Topic: BaseStations, Payload: Words(0, 0, 0, 0, 0, 0, 0, 36, 8, 0, 0)}.Bytes())
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Read(bytes.NewReader(b))
		if err != nil {
			return
		}
		m.Fields()
		m.Lists(QMI)
		if again, err := Parse(m.Bytes()); err != nil || again.Topic != m.Topic || !bytes.Equal(again.Payload, m.Payload) {
			t.Errorf("%+v became %+v, %v", m, again, err)
		}
	})
}
