package atline

import (
	"slices"
	"strings"
)

// Result is how a command ended.
type Result uint8

// The results.
const (
	NoResult Result = iota // the line is no final result
	OK
	Failed
	SIMNotReady // the command may work once the SIM does
)

// failures are the final results of V.250 in words and in numbers, and Huawei's.
var failures = []string{
	"ERROR", "4", "NOCARRIER", "3", "NODIALTONE", "BUSY", "NOANSWER", "ABORTED",
	"COMMANDNOTSUPPORT", "COMMANDNOTSUPPORTED", "NOTSUPPORT", "NOTSUPPORTED", "TOOMANYPARAMETERS",
}

// simErrors say that the SIM is missing, locked or busy (TS 27.007 9.2, TS 27.005 3.2.5).
var simErrors = []string{"10", "11", "12", "13", "14", "310", "311", "313", "314", "316"}

// ResultOf reads a final result.
func ResultOf(line string) Result {
	prefix, cause, _ := strings.Cut(squeeze(line), ":")
	switch {
	case (prefix == "OK" || prefix == "0") && cause == "":
		return OK
	case !slices.Contains(failures, prefix) && !slices.Contains([]string{"+CMEERROR", "+CMSERROR", "+EXTERROR"}, prefix):
		return NoResult
	case slices.Contains(simErrors, cause), strings.Contains(cause, "SIM"):
		return SIMNotReady
	}
	return Failed
}

// Updates are the settings that let NITZ set the modem's clock.
var Updates = []string{"+CTZU", "+CLTS"}

// ParseUpdate reads the reply to a query of one of the Updates.
func ParseUpdate(line string) (name string, on, ok bool) {
	name, value, _ := strings.Cut(squeeze(line), ":")
	value, _, _ = strings.Cut(value, ",")
	return name, value != "0", slices.Contains(Updates, name) && len(value) == 1
}
