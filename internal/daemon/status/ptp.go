package status

import (
	"fmt"
	"time"

	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/wire/ptp"
)

// PTP is what ptp4l announces.
type PTP struct {
	Class              uint8         `json:"clock_class"`
	Accuracy           uint8         `json:"clock_accuracy"`
	Within             time.Duration `json:"accuracy_ns,omitempty"`
	UTCOffset          int16         `json:"utc_offset"`
	UTCOffsetValid     bool          `json:"utc_offset_valid"`
	Leap61             bool          `json:"leap61"`
	Leap59             bool          `json:"leap59"`
	PTPTimescale       bool          `json:"ptp_timescale"`
	TimeTraceable      bool          `json:"time_traceable"`
	FrequencyTraceable bool          `json:"frequency_traceable"`
	Source             uint8         `json:"time_source"`
}

// NewPTP spells settings out.
func NewPTP(s ptp.Settings) *PTP {
	within, _ := s.Within()
	has := func(flag uint8) bool { return s.Flags&flag != 0 }
	return &PTP{
		Class: s.Class, Accuracy: s.Accuracy, Within: within, UTCOffset: s.UTCOffset, Source: s.Source,
		UTCOffsetValid: has(ptp.UTCOffsetValid), Leap61: has(ptp.Leap61), Leap59: has(ptp.Leap59), PTPTimescale: has(ptp.PTPTimescale),
		TimeTraceable: has(ptp.TimeTraceable), FrequencyTraceable: has(ptp.FrequencyTraceable),
	}
}

func (p *PTP) summary() string {
	name := map[uint8]string{ptp.ClassLocked: "locked", ptp.ClassHoldover: "holdover", ptp.ClassFree: "free"}[p.Class]
	text := fmt.Sprintf("announcing class %d (%s)", p.Class, name)
	if p.Within != 0 {
		text += ", within " + human.Duration(p.Within)
	}
	if p.UTCOffsetValid {
		text += fmt.Sprintf(", UTC offset %d s", p.UTCOffset)
	}
	if p.Leap61 || p.Leap59 {
		text += ", a leap second"
	}
	return text
}
