package per

import (
	"errors"
	"fmt"
	"math/bits"
	"strconv"
	"strings"
)

// Decode reads one value of type t from the start of data. The error names the
// field and the bit at fault.
func (t *Type) Decode(data []byte) (Value, error) {
	d := decoder{data: data, end: 8 * len(data)}
	v := d.value(t)
	if d.err != nil {
		return Value{}, fmt.Errorf("%sbit %d: %w", strings.TrimPrefix(d.path+", ", ", "), d.failedAt, d.err)
	}
	return v, nil
}

var errShort = errors.New("the message ends too soon")

// decoder keeps its first error and reads zeros after it.
type decoder struct {
	data     []byte
	pos, end int // in bits
	stopped  bool
	err      error
	failedAt int
	path     string
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.err, d.failedAt = err, d.pos
	}
}

func (d *decoder) skip(n int) bool {
	if n > d.end-d.pos {
		d.fail(errShort)
	}
	if d.err == nil {
		d.pos += n
	}
	return d.err == nil
}

func (d *decoder) read(n int) (v uint64) {
	at := d.pos
	if !d.skip(n) {
		return 0
	}
	for n > 0 {
		take := min(n, 8-at%8)
		v = v<<take | uint64(d.data[at/8]>>(8-at%8-take))&(1<<take-1)
		at, n = at+take, n-take
	}
	return v
}

func (d *decoder) flag() bool { return d.read(1) == 1 }

func (d *decoder) ranged(lo, hi int64) int64 {
	v := lo + int64(d.read(bits.Len64(uint64(hi-lo))))
	if v > hi {
		d.fail(fmt.Errorf("%d is outside %d to %d", v, lo, hi))
		return lo
	}
	return v
}

func (d *decoder) length() int {
	if !d.flag() {
		return int(d.read(7))
	}
	if d.flag() {
		d.fail(errors.New("a length of 16384 or more"))
	}
	return int(d.read(14))
}

func (d *decoder) small() int {
	if d.flag() {
		d.fail(errors.New("more than 64 extensions"))
	}
	return int(d.read(6))
}

func (d *decoder) bitString(n int) []byte {
	if n > d.end-d.pos {
		d.fail(errShort)
		return nil
	}
	b := make([]byte, (n+7)/8)
	for i := range b {
		take := min(8, n-8*i)
		b[i] = byte(d.read(take) << (8 - take))
	}
	return b
}

func (d *decoder) value(t *Type) Value {
	v := Value{typ: t}
	switch t.kind {
	case kindSkip:
		d.skip(int(t.lo))
	case kindBool:
		v.Int = int64(d.read(1))
	case kindInt, kindEnum:
		if t.extensible && d.flag() {
			v.Int = t.hi + 1 + int64(d.small())
		} else {
			v.Int = d.ranged(t.lo, t.hi)
		}
	case kindBits:
		v.Int = d.ranged(t.lo, t.hi)
		v.Bytes = d.bitString(int(v.Int))
	case kindOctets:
		if t.hi < 0 {
			v.Bytes = d.bitString(8 * d.length())
		} else {
			v.Bytes = d.bitString(8 * int(d.ranged(t.lo, t.hi)))
		}
	case kindList:
		for i := range int(d.ranged(t.lo, t.hi)) {
			v.Members = append(v.Members, d.value(t.elem))
			if d.err != nil {
				d.blame(strconv.Itoa(i))
				break
			}
		}
	case kindSeq:
		d.sequence(&v)
	case kindChoice:
		d.choice(&v)
	}
	return v
}

func (d *decoder) blame(name string) { d.path = strings.Trim(name+"."+d.path, ".") }

func (d *decoder) member(parent *Value, f Field) {
	if d.err != nil || d.stopped {
		return
	}
	v := d.value(f.typ)
	v.Name = f.name
	switch {
	case d.err != nil:
		d.blame(f.name)
	case f.name != "":
		parent.Members = append(parent.Members, v)
	case f.typ.kind == kindList:
	case parent.Members == nil:
		parent.Members = v.Members
	default:
		parent.Members = append(parent.Members, v.Members...)
	}
}

// wrapped reads a member that has its length in front.
func (d *decoder) wrapped(parent *Value, f Field) {
	n := 8 * d.length()
	start, outer := d.pos, d.end
	if d.skip(n) && f.typ != nil {
		d.pos, d.end = start, start+n
		d.member(parent, f)
		d.pos, d.end = start+n, outer
	}
}

func (d *decoder) sequence(v *Value) {
	t := v.typ
	extended := t.extensible && d.flag()
	present, left := d.read(t.optionals), t.optionals
	v.Members = make([]Value, 0, len(t.root))
	for _, f := range t.root {
		if f.optional {
			left--
			if present>>left&1 == 0 {
				continue
			}
		}
		d.member(v, f)
	}
	d.stopped = d.stopped || t.partial
	if d.stopped || !extended {
		return
	}
	n := d.small() + 1
	present = d.read(n)
	for i := range n {
		if present>>(n-1-i)&1 == 1 {
			d.wrapped(v, t.addition(i))
		}
	}
}

func (d *decoder) choice(v *Value) {
	t := v.typ
	if !t.extensible || !d.flag() {
		d.member(v, t.root[d.ranged(0, int64(len(t.root)-1))])
		return
	}
	f := t.addition(d.small())
	if f.typ == nil {
		f = F("unknown", Skip())
	}
	d.wrapped(v, f)
}

func (t *Type) addition(i int) Field {
	if i < len(t.additions) {
		return t.additions[i]
	}
	return Field{}
}
