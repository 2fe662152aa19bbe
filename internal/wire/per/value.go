package per

import (
	"encoding/hex"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/sib9timed/sib9timed/internal/text/tree"
)

// Value is a decoded value. The zero Value is an absent one.
type Value struct {
	Name    string
	Int     int64 // an integer, an enumeration's index, or a bit string's size
	Bytes   []byte
	Members []Value // of a sequence or list, or the one chosen alternative
	typ     *Type
}

// Present reports whether the value was in the message.
func (v Value) Present() bool { return v.typ != nil }

// Get follows a path of member names. A name also finds itself with a release
// suffix, so that one reader serves NR and LTE: "time" finds "time-r15".
func (v Value) Get(path ...string) Value {
	if len(path) == 0 {
		return v
	}
	for i := range v.Members {
		rest, ok := strings.CutPrefix(v.Members[i].Name, path[0])
		if ok && (rest == "" || len(rest) > 2 && rest[0] == '-' && rest[2] <= '9') {
			return v.Members[i].Get(path[1:]...)
		}
	}
	return Value{}
}

// Uint returns a bit or octet string of up to 64 bits as a number.
func (v Value) Uint() (n uint64) {
	for _, b := range v.Bytes {
		n = n<<8 | uint64(b)
	}
	return n >> (-v.Int & 7)
}

// Text returns an enumeration's name.
func (v Value) Text() string {
	if v.typ != nil && v.Int < int64(len(v.typ.names)) {
		return v.typ.names[v.Int]
	}
	return "unknown-" + strconv.FormatInt(v.Int, 10)
}

// Tree returns the value for display: bit strings as 0 and 1, octets in hex.
func (v Value) Tree() any {
	switch v.typ.kind {
	case kindBool:
		return v.Int == 1
	case kindInt:
		return v.Int
	case kindEnum:
		return v.Text()
	case kindOctets:
		return hex.EncodeToString(v.Bytes)
	case kindBits:
		var s []byte
		for _, b := range v.Bytes {
			s = fmt.Appendf(s, "%08b", b)
		}
		return string(s[:v.Int])
	case kindList:
		list := make([]any, len(v.Members))
		for i, m := range v.Members {
			list[i] = m.Tree()
		}
		return list
	default:
		return v.Object()
	}
}

// Object returns the members for display.
func (v Value) Object() tree.Object {
	o := tree.Object{}
	for _, m := range v.Members {
		member := tree.Member{Name: m.Name, Value: m.Tree()}
		if m.typ.measure != nil && !math.IsNaN(m.typ.measure(m.Int)) {
			member.Measure = m.typ.measure(m.Int)
			member.Unit = m.typ.unit
		}
		o = append(o, member)
	}
	return o
}
