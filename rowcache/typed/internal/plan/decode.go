package plan

import (
	"encoding/binary"
	"errors"
	"reflect"
	"unsafe"

	"github.com/shoal/shoal/internal/element"
)

var (
	errCutShort = errors.New("the value is cut short")
	errPointer  = errors.New("a pointer begins with neither null nor true")
)

func (d *Decoder) compactFields(c *compact, data []byte, base unsafe.Pointer) (rest []byte, err error) {
	if read := d.compact(c, data, base); read <= len(data) {
		return data[read:], nil
	}
	return nil, errCutShort
}

func (d *Decoder) block(b *block, data []byte, base unsafe.Pointer) (_ []byte, err error) {
	if b.compact.fields > 0 {
		if data, err = d.compactFields(&b.compact, data, base); err != nil {
			return nil, err
		}
	}
	for ops := b.ops; len(ops) > 0; {
		done := 0
		if ops[0].isScalar() {
			var read int
			read, done = d.scalars(ops, data, base)
			data = data[read:]
		}
		if done == len(ops) {
			break
		}
		o, depth := &ops[done], d.depth
		rest, err := d.composite(o, data, unsafe.Add(base, o.offset))
		if err != nil {
			return nil, o.explain(err, depth)
		}
		data, ops, d.depth = rest, ops[done+1:], depth
	}
	return data, nil
}

// composite runs an op that scalars has stopped at.
func (d *Decoder) composite(o *op, data []byte, p unsafe.Pointer) (rest []byte, err error) {
	switch {
	case o.decode != nil:
		return o.decode(d, data, o.at(p))
	case o.isScalar():
		return nil, o.mismatch(data)
	case o.code == opArray:
		return d.each(o.elem, data, p, o.typ.Len())
	case element.HasTag(data, element.TagNull, o.dir):
		o.setNull(p)
		return data[1:], nil
	case o.code == opSQLNull:
		*(*bool)(unsafe.Add(p, o.valid)) = true
		return d.block(o.elem, data, p)
	}
	d.depth++
	if d.depth > maxDepth {
		return nil, errTooDeep
	}
	switch o.code {
	case opPointer:
		return d.pointer(o, data, p)
	case opSlice:
		return d.slice(o, data, (*slice)(p))
	}
	return d.entries(o, data, o.at(p))
}

func (o *op) setNull(p unsafe.Pointer) {
	switch o.code {
	case opSQLNull:
		o.at(p).SetZero()
	case opSlice:
		*(*slice)(p) = slice{}
	default:
		*(*unsafe.Pointer)(p) = nil
	}
}

// claim checks that the input is long enough for n more values, before they get memory.
// It counts all claims together, or nested slices could each claim the same bytes.
func (d *Decoder) claim(n uint64, least int) error {
	if n > uint64(d.unclaimed) || n*uint64(least) > uint64(d.unclaimed) {
		return errCutShort
	}
	d.unclaimed -= int(n) * least
	return nil
}

func (d *Decoder) count(data []byte, least int) (n int, rest []byte, err error) {
	u, size := element.Uint(data, element.Ascending)
	if size == 0 {
		_, _, err = Element[uint64](data, element.Ascending)
		return 0, nil, err
	}
	return int(u), data[size:], d.claim(u, least)
}

// pointer always takes new memory, since copies of an earlier value may share the old.
func (d *Decoder) pointer(o *op, data []byte, p unsafe.Pointer) (rest []byte, err error) {
	if o.marked {
		if !element.HasTag(data, element.TagTrue, element.Ascending) {
			return nil, errPointer
		}
		data = data[1:]
	}
	// A scalar's target is small, and its own error says more.
	if o.marked || o.elem.least > element.UUIDSize {
		if err := d.claim(1, o.elem.least); err != nil {
			return nil, err
		}
	}
	var target unsafe.Pointer
	if o.elem.exposed { // a method may set a finalizer, which needs the start of an allocation
		target = reflect.New(o.elem.typ).UnsafePointer()
	} else {
		target = d.alloc(o.elem, 1)
	}
	*(*unsafe.Pointer)(p) = target
	return d.block(o.elem, data, target)
}

func (d *Decoder) slice(o *op, data []byte, s *slice) (rest []byte, err error) {
	n, data, err := d.count(data, o.elem.least)
	if err != nil {
		return nil, err
	}
	*s = slice{d.alloc(o.elem, n), n, n}
	return d.each(o.elem, data, s.data, n)
}

// run has the offsets of int64s that lie side by side.
var run = [...]uintptr{0, 8, 16, 24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120}

// each decodes n values that lie side by side.
func (d *Decoder) each(b *block, data []byte, first unsafe.Pointer, n int) (rest []byte, err error) {
	switch {
	case !b.packed:
		size := b.typ.Size()
		if size == 8 && len(b.compact.int64s) == 1 && len(b.ops) == 0 && n <= len(run) { // as the fields of one struct
			return d.compactFields(&compact{int64s: run[:n], front: 9 * n}, data, first)
		}
		for i := 0; i < n && err == nil; i++ {
			data, err = d.block(b, data, unsafe.Add(first, uintptr(i)*size))
		}
		return data, err
	case len(data) < n*b.least:
		return nil, errCutShort
	case b.least == 4:
		for i, floats := 0, unsafe.Slice((*uint32)(first), n); i < n; i++ {
			floats[i] = binary.LittleEndian.Uint32(data[4*i : 4*i+4])
		}
	default:
		for i, floats := 0, unsafe.Slice((*uint64)(first), n); i < n; i++ {
			floats[i] = binary.LittleEndian.Uint64(data[8*i : 8*i+8])
		}
	}
	return data[n*b.least:], nil
}

func (d *Decoder) entries(o *op, data []byte, m reflect.Value) (rest []byte, err error) {
	n, data, err := d.count(data, o.key.least+o.elem.least)
	if err != nil {
		return nil, err
	}
	m.Set(reflect.MakeMapWithSize(o.typ, n))
	if n == 0 {
		return data, nil
	}
	k, v := reflect.New(o.key.typ), reflect.New(o.elem.typ)
	for range n {
		if data, err = d.block(o.key, data, k.UnsafePointer()); err != nil {
			return nil, err
		}
		if data, err = d.block(o.elem, data, v.UnsafePointer()); err != nil {
			return nil, err
		}
		m.SetMapIndex(k.Elem(), v.Elem())
	}
	return data, nil
}
