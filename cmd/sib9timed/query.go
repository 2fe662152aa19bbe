package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/beevik/ntp"
	"github.com/spf13/pflag"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/text/human"
	"github.com/sib9timed/sib9timed/internal/text/tree"
)

var queryCommand = command{
	name: "query", operands: "HOST", summary: "Ask an NTP server for the time, and set nothing",
	details: "HOST may have a port, as in 127.0.0.1:12300. The exit status is 1 unless its time is usable.",
	setup: func(flags *pflag.FlagSet) action {
		timeout := flags.Duration("timeout", 3*time.Second, "how long to wait for the reply")
		asJSON := flags.Bool("json", false, "print one JSON object")
		return func(_ context.Context, args []string) error {
			r, err := query(args[0], *timeout)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			var o tree.Object
			add := func(label, key string, text string, value any) {
				if *asJSON {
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
			if *asJSON {
				return json.NewEncoder(os.Stdout).Encode(o)
			}
			o.Print(os.Stdout, "")
			return nil
		}
	},
}

func query(address string, timeout time.Duration) (*ntp.Response, error) {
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
