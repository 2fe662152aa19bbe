package diag

import (
	"bytes"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/wire/nas"
	"github.com/sib9timed/sib9timed/source"
)

func TestStampCommandIsFramedAsOtherProgramsDo(t *testing.T) {
	if got := Frame([]byte{CommandStamp}); !bytes.Equal(got, []byte{0x1d, 0x1c, 0x3b, 0x7e}) {
		t.Errorf("got %x", got)
	}
}

func TestAllBitsOfTheStampCount(t *testing.T) {
	if got := parseStamp([]byte{0x00, 0x60, 2, 0, 0, 0, 0, 0}); got != 3125*time.Microsecond {
		t.Errorf("got %v", got)
	}
}

func TestMaskOmitsItemsBeyondItsCount(t *testing.T) {
	m := EmptyMask(513).With(Wanted...)
	if !m.Has(LogLTE) || !m.Has(LogEMM) || m.Has(LogNR) || len(m.Bits) != 65 {
		t.Errorf("got %+v", m)
	}
}

func TestOnlyTheTimeIsKeptOfANASMessage(t *testing.T) {
	const guti, name, clock, dst = "77000b f200f110010040deadbeef", "4303 804142", "47 626010010000 8a", "490101"
	message, _ := human.ParseHex("00000000000000 7e0054 d1" + guti + name + "468a" + clock + dst)
	r, err := Log{Code: Log5GMM, Body: message}.Record(source.Stamp{})
	kept, _ := r.Payload.(source.NITZ)
	got, bad := nas.Time(kept.Elements)
	if want, _ := human.ParseHex(clock + dst); err != nil || bad != nil || !bytes.Equal(kept.Elements, want) ||
		got.UTC.String() != "2026-06-01T10:00:00.000000000Z" || got.OffsetMinutes.Value != -420 || got.DSTHours.Value != 1 {
		t.Errorf("kept %x, which is %+v; %v, %v", kept.Elements, got, err, bad)
	}
}

func FuzzPort(f *testing.F) {
	f.Add(Log{Code: LogEMM, Body: append(make([]byte, 4), nas.Information(1.8e18, -28, false)...)}.Bytes())
	f.Add(Log{Code: LogNR, Body: append([]byte{17}, make([]byte, 40)...)}.Bytes())
	f.Add(Log{Code: LogLTE, Body: append([]byte{26}, make([]byte, 40)...)}.Bytes())
	f.Add(append(MaskSizes.Request(Mask{}), make([]byte, 68)...))
	f.Add(StampReply(time.Hour))
	f.Fuzz(func(t *testing.T, payload []byte) {
		frame, err := NewReader(bytes.NewReader(Frame(payload))).Next()
		if err != nil {
			return // empty, or too long
		}
		if !bytes.Equal(frame[:len(frame)-2], payload) {
			t.Fatalf("%x became %x", payload, frame)
		}
		ParseStampReply(frame)
		_ = Refused(frame, CommandMask)
		for _, op := range []Operation{MaskSizes, ReadMask} {
			if op.Answers(frame) {
				m, _ := op.Reply(frame)
				m.With(Wanted...)
			}
		}
		log, _ := ParseLog(frame)
		r, _ := log.Record(source.Stamp{})
		if nitz, ok := r.Payload.(source.NITZ); ok {
			if _, _ = nas.Time(nitz.Elements); len(nitz.Elements) > 11 {
				t.Errorf("%x is more than the time", nitz.Elements)
			}
		}
	})
}
