package plan

import (
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"
	"unsafe"

	"github.com/shoal/shoal/internal/element"
)

// maxDepth bounds the pointers, slices and maps within each other, and so the stack.
const maxDepth = 100_000

// ErrTooLong means that an encoding has reached its limit.
var ErrTooLong = errors.New("the encoding is too long")

var (
	errCycle   = errors.New("the value refers to itself, and a cycle cannot be stored")
	errSameKey = errors.New("the map would have the same value as a key twice, since times and nulls do not come back identical")
	errTooDeep = fmt.Errorf("the value is nested more than %d deep", maxDepth)
)

// A trail is the references that lead to a part of a value. It finds a cycle by Brent's
// method: it remembers the reference at each depth that is a power of two.
type trail struct {
	depth int
	last  reference
	limit int // of the whole encoding, since a value that shares its parts may have a far longer one
}

type reference struct {
	target unsafe.Pointer
	length int // -1 but for a slice, or an empty one could pass for a pointer to its array
	elem   *block
}

func (t trail) follow(r reference) (trail, error) {
	t.depth++
	switch {
	case r == t.last:
		return t, errCycle
	case t.depth > maxDepth:
		return t, errTooDeep
	case t.depth&(t.depth-1) == 0:
		t.last = r
	}
	return t, nil
}

// A slice is the layout of any slice.
type slice struct {
	data     unsafe.Pointer
	len, cap int
}

// appendScalars runs ops up to the first that is not scalar, and counts those that it ran. It
// also stops at a text that would take dst past a limit.
func appendScalars(dst []byte, ops []op, base unsafe.Pointer, limit int) (_ []byte, done int) {
	for i := range ops {
		o := &ops[i]
		start := len(dst)
		p := unsafe.Add(base, o.offset)
		switch o.code {
		case opInt:
			dst = element.AppendInt(dst, loadSigned(p, o.size))
		case opUint:
			dst = element.AppendUint(dst, load(p, o.size))
		case opFloat:
			if o.size == 4 {
				dst = element.AppendFloat(dst, float64(*(*float32)(p)))
			} else {
				dst = element.AppendFloat(dst, *(*float64)(p))
			}
		case opBool:
			dst = element.AppendBool(dst, *(*bool)(p))
		case opString:
			s := *(*string)(p)
			if len(s) > limit-start {
				return dst, i
			}
			dst = element.AppendText(dst, element.TagString, unsafe.Slice(unsafe.StringData(s), len(s)))
		case opBytes:
			b := *(*[]byte)(p)
			if len(b) > limit-start {
				return dst, i
			}
			if b == nil && o.nilTag != 0 {
				dst = append(dst, o.nilTag)
			} else {
				dst = element.AppendText(dst, o.bytesTag(), b)
			}
		case opByteArray:
			dst = element.AppendText(dst, element.TagBytes, unsafe.Slice((*byte)(p), o.size))
		case opUUID:
			dst = element.AppendUUID(dst, (*[16]byte)(p))
		case opTime:
			dst = element.AppendTime(dst, *(*time.Time)(p))
		case opStoredTime:
			dst = element.AppendTime(dst, o.storedTime(*(*time.Time)(p)))
		case opZonedTime:
			dst = appendZonedTime(dst, *(*time.Time)(p), o.numbered)
		case opNull, opSkip:
			dst = append(dst, element.TagNull)
		case opRawString, opRawBytes:
			s := *(*string)(p) // with which a slice begins too
			if len(s) > limit-start {
				return dst, i
			}
			dst = append(dst, s...)
		case opRawArray:
			dst = append(dst, unsafe.Slice((*byte)(p), o.size)...)
		default:
			return dst, i
		}
		if o.dir == element.Descending {
			element.Invert(dst[start:])
		}
	}
	return dst, len(ops)
}

func (b *block) appendAll(dst []byte, base unsafe.Pointer, t trail) ([]byte, error) {
	dst, ok := b.compact.append(dst, base, t.limit)
	if !ok || len(dst) > t.limit {
		return nil, ErrTooLong
	}
	return appendOps(dst, b.ops, base, t)
}

func appendOps(dst []byte, ops []op, base unsafe.Pointer, t trail) (_ []byte, err error) {
	for len(ops) > 0 {
		var done int
		dst, done = appendScalars(dst, ops, base, t.limit)
		if len(dst) > t.limit || done < len(ops) && ops[done].isScalar() {
			return nil, ErrTooLong
		}
		if done == len(ops) {
			break
		}
		o := &ops[done]
		if dst, err = o.appendComposite(dst, unsafe.Add(base, o.offset), t); err != nil {
			return nil, o.explain(err, t.depth)
		}
		ops = ops[done+1:]
	}
	return dst, nil
}

func (o *op) appendComposite(dst []byte, p unsafe.Pointer, t trail) (_ []byte, err error) {
	switch o.code {
	case opFunc:
		return o.append(dst, o.at(p))
	case opArray:
		return o.elem.appendEach(dst, p, o.typ.Len(), t)
	case opSQLNull:
		if *(*bool)(unsafe.Add(p, o.valid)) {
			return o.elem.appendAll(dst, p, t)
		}
	default: // a pointer, slice or map, whose first word is nil if it is
		if target := *(*unsafe.Pointer)(p); target != nil {
			return o.appendTarget(dst, p, target, t)
		}
	}
	return append(dst, o.dir.Apply(element.TagNull)), nil
}

func (o *op) appendTarget(dst []byte, p, target unsafe.Pointer, t trail) (_ []byte, err error) {
	r := reference{target: target, length: -1, elem: o.elem}
	if o.code == opSlice {
		r.length = (*slice)(p).len
	}
	if t, err = t.follow(r); err != nil {
		return nil, err
	}
	switch {
	case o.code == opSlice:
		return o.elem.appendEach(element.AppendUint(dst, uint64(r.length)), target, r.length, t)
	case o.code == opMap:
		return o.appendMap(dst, o.at(p), t)
	case o.marked:
		dst = append(dst, element.TagTrue)
	}
	return o.elem.appendAll(dst, target, t)
}

// appendEach encodes n values that lie side by side.
func (b *block) appendEach(dst []byte, first unsafe.Pointer, n int, t trail) (_ []byte, err error) {
	if n*b.least > t.limit-len(dst) {
		return nil, ErrTooLong
	}
	if b.packed {
		dst = slices.Grow(dst, n*b.least)
		if b.least == 4 {
			for _, bits := range unsafe.Slice((*uint32)(first), n) {
				dst = binary.LittleEndian.AppendUint32(dst, bits)
			}
		} else {
			for _, bits := range unsafe.Slice((*uint64)(first), n) {
				dst = binary.LittleEndian.AppendUint64(dst, bits)
			}
		}
		return dst, nil
	}
	size := b.typ.Size()
	for i := 0; i < n && err == nil; i++ {
		dst, err = b.appendAll(dst, unsafe.Add(first, uintptr(i)*size), t)
	}
	return dst, err
}

func (o *op) appendMap(dst []byte, m reflect.Value, t trail) (_ []byte, err error) {
	dst = element.AppendUint(dst, uint64(m.Len()))
	if m.Len() == 0 {
		return dst, nil
	}
	var seen map[string]bool
	if o.key.isLossy() {
		seen = map[string]bool{}
	}
	k, v := reflect.New(o.key.typ), reflect.New(o.elem.typ)
	for entries := m.MapRange(); entries.Next(); {
		k.Elem().SetIterKey(entries)
		v.Elem().SetIterValue(entries)
		start := len(dst)
		if dst, err = o.key.appendAll(dst, k.UnsafePointer(), t); err != nil {
			return nil, err
		}
		if seen != nil {
			if seen[string(dst[start:])] && o.key.decodesEqual(dst[start:]) {
				return nil, errSameKey
			}
			seen[string(dst[start:])] = true
		}
		if dst, err = o.elem.appendAll(dst, v.UnsafePointer(), t); err != nil {
			return nil, err
		}
	}
	return dst, nil
}

// isLossy reports whether unequal values may have the same bytes, ignoring pointers.
func (b *block) isLossy() bool {
	return len(b.compact.times) > 0 || slices.ContainsFunc(b.ops, func(o op) bool {
		return o.code == opTime || o.code == opZonedTime || o.code == opSQLNull || o.code == opArray && o.elem.isLossy()
	})
}

// decodesEqual reports whether two keys with these bytes come back as one. Those that have a
// pointer or a NaN do not.
func (b *block) decodesEqual(data []byte) bool {
	var d Decoder
	x, y := reflect.New(b.typ), reflect.New(b.typ)
	return d.whole(b, data, x.UnsafePointer()) == nil && d.whole(b, data, y.UnsafePointer()) == nil && x.Elem().Equal(y.Elem())
}
