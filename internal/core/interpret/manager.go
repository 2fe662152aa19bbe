package interpret

import (
	"fmt"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/atline"
	"github.com/sib9timed/sib9timed/source"
)

// readNetworkTime takes ModemManager's ISO 8601 text at its word, unless the
// operator says that the modem behind it gives UTC digits beside the zone.
func (in *Interpreter) readNetworkTime(m *Meaning, r source.Record, p source.NetworkTime) error {
	const digitsOnly = "2006-01-02T15:04:05"
	for _, layout := range []string{digitsOnly + "Z07:00", digitsOnly + "Z07", digitsOnly + "Z0700", digitsOnly} {
		local, err := time.Parse(layout, p.Text)
		if err != nil {
			continue
		}
		_, zone := local.Zone()
		t := convert.Time{UTC: convert.FromTime(local), OffsetMinutes: convert.Optional[int]{Value: zone / 60, Present: layout != digitsOnly}}
		if atline.NeverSet(local) {
			in.refuse(m, NeverSet, atline.ErrNeverSet.Error())
			return nil
		}
		digits := t
		digits.UTC = t.UTC.Add(time.Duration(zone) * time.Second)
		switch basis := in.settle("ModemManager", digits, r.At, atline.Local); {
		case basis == atline.UTC:
			t = digits
		case layout == digitsOnly:
			in.refuse(m, UnknownBasis, `ModemManager's time has no zone: set cclk = "utc" for the source if it is UTC`)
			return nil
		}
		m.Kind, m.Time = source.KindNITZ, convert.Some(t)
		in.readModemTime(m, r, delivery{route: "ModemManager", sent: p.Sent, presumed: true})
		return nil
	}
	return fmt.Errorf("network_time: %.40q is not an ISO 8601 time", p.Text)
}
