package probe

import (
	"errors"
	"fmt"
	"time"

	"github.com/beevik/ntp"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/text/tree"
)

// Query asks an NTP server once, and fails unless its time is usable.
func Query(address string, timeout time.Duration) (*ntp.Response, error) {
	r, err := ntp.QueryWithOptions(address, ntp.QueryOptions{Timeout: timeout})
	switch {
	case err != nil:
		return nil, err
	case r.IsKissOfDeath() && r.ReferenceID != 0:
		return nil, fmt.Errorf("the server sent the kiss code %q", r.KissCode)
	case r.Leap == ntp.LeapNotInSync || r.Stratum == 0:
		return nil, errors.New("the server answers, but is not synchronised")
	}
	return r, r.Validate()
}

// DescribeReply lists a reply's facts, for a person or for JSON.
func DescribeReply(r *ntp.Response, asJSON bool) tree.Object {
	var o tree.Object
	add := func(label, key string, text string, value any) {
		if asJSON {
			o.Add(key, value)
		} else {
			o.Add(label, text)
		}
	}
	add("UTC", "utc", human.Time(r.Time.UTC()), convert.FromTime(r.Time))
	add("This host", "offset_ns", human.Either(r.ClockOffset, "slow", "fast"), r.ClockOffset)
	add("Error bound", "error_bound_ns", "± "+human.Duration(r.RootDistance), r.RootDistance)
	add("Round trip", "round_trip_ns", human.Duration(r.RTT), r.RTT)
	add("Stratum", "stratum", fmt.Sprint(r.Stratum), r.Stratum)
	add("Reference", "reference", r.ReferenceString(), r.ReferenceString())
	add("Leap second", "leap", [...]string{"none tonight", "one is inserted tonight", "one is deleted tonight"}[r.Leap], r.Leap)
	return o
}
