// Package plan compiles a Go type, once, into a list of operations at fixed offsets, and runs
// that list to turn values into bytes and back. Package typed defines the bytes of tuples,
// and compact.go those of a map's values.
//
// Most operations are scalar: they handle one element, call nothing of the user's, and keep no
// pointer. A plan of only those is flat, and runs on the caller's stack. Any other may show the value
// to package reflect or to its own methods, and then runs on a copy in a spare that the caller lends.
//
// All of package typed's unsafe code is here. An operation reads and writes only the field that it
// was compiled from, as that field's type, and all memory with pointers comes from package reflect.
package plan

import (
	"cmp"
	"fmt"
	"math"
	"reflect"
	"slices"
	"sync"
	"time"
	"unsafe"

	"github.com/shoal/shoal/internal/element"
)

// A Plan encodes and decodes values of one type. It is safe for concurrent use.
type Plan struct {
	block
	whole       *Type
	codec       *codec // in place of ops
	immutable   bool   // see [Plan.Settle]
	onlyCompact bool   // it has no ops
	raw         opcode // of its only op, if that takes the whole encoding
	maxText     int    // the most that is worth guessing for the text of a value
}

type codec struct {
	append func(dst []byte, v Var) ([]byte, error)
	decode func(data []byte, v Var) error
}

// A block is the operations for one type.
type block struct {
	typ     reflect.Type
	ops     []op
	least   int     // the fewest bytes that they write
	compact compact // comes before the ops

	composite bool // some op is not scalar
	converts  bool // decoding may show some part of it to a function
	packed    bool // it is floats side by side, which are stored as their bits and have no ops
	partial   bool // some fields are not stored
	exposed   bool // decoding calls a method on some part of it
}

// An op handles the field at an offset in its block's type.
type op struct {
	code     opcode
	dir      element.Direction
	nilTag   byte // what stands for nil bytes; 0 if they are as empty
	asString bool // bytes have the tag of a string
	numbered bool // a time's zone is stored by its number in this process
	marked   bool // a pointer's target follows a true, since it could itself begin with null
	offset   uintptr
	size     uintptr
	typ      reflect.Type
	label    string // for errors; empty if the field is the whole value

	elem, key *block
	valid     uintptr // the offset of an sql.Null's Valid
	append    AppendFunc
	decode    DecodeFunc // of a scalar, for an element that is not its own

	storedTime func(time.Time) time.Time
}

type opcode uint8

const (
	opInt opcode = iota
	opUint
	opFloat
	opBool
	opString
	opBytes
	opByteArray
	opUUID
	opTime
	opStoredTime // a time that is written as storedTime returns it
	opZonedTime  // a time with its zone, which is no element
	opNull
	opSkip // an element that has no field, and is written as null

	// These take the whole encoding, with no tag and no escapes.
	opRawString
	opRawBytes
	opRawArray

	// These are not scalar.
	opPointer
	opSQLNull
	opSlice
	opArray
	opMap
	opFunc
)

func (o *op) isScalar() bool { return o.code < opPointer }

func (o *op) bytesTag() byte {
	if o.asString {
		return element.TagString
	}
	return element.TagBytes
}

// least is a lower bound on the size of the op's encoding.
func (o *op) least() int {
	switch o.code {
	case opInt, opUint, opString:
		return 2
	case opByteArray:
		return 2 + int(o.size)
	case opUUID:
		return element.UUIDSize
	case opTime, opStoredTime:
		return element.TimeSize
	case opZonedTime:
		return 9
	case opRawString, opRawBytes, opRawArray:
		return 0
	case opArray:
		return o.typ.Len() * o.elem.least
	}
	return 1
}

func (b *block) add(o op) {
	b.ops = append(b.ops, o)
	b.least += o.least()
	b.composite = b.composite || !o.isScalar()
	b.converts = b.converts || o.decode != nil || (o.code == opArray || o.code == opSQLNull) && o.elem.converts
	b.exposed = b.exposed || o.exposes()
}

// exposes reports whether the op may show the address of its field to the user's code.
func (o *op) exposes() bool {
	if o.code == opArray || o.code == opSQLNull {
		return o.elem.exposed
	}
	return o.decode != nil && !IsTime(o.typ) && reflect.PointerTo(o.typ).NumMethod() > 0
}

// bulkyText is the first guess for the text of a value that may be mostly numbers.
const bulkyText = 1 << 10

func newPlan(whole *Type, b *block) *Plan {
	p := &Plan{block: *b, whole: whole, maxText: 1 << 30}
	if b.has(opSlice, opArray, opMap) || slices.ContainsFunc(b.ops, func(o op) bool { return o.marked }) {
		p.maxText = bulkyText
	}
	p.onlyCompact = b.compact.fields > 0 && len(b.ops) == 0
	if b.has(opRawString, opRawArray) {
		p.raw = b.ops[0].code
	}
	// A tuple has neither the zone of a time nor the sign of a zero.
	p.immutable = !b.composite && !b.partial && len(b.compact.bytes) == 0 && !b.has(opBytes, opRawBytes, opFloat, opTime, opStoredTime)
	return p
}

// Fields counts the fields of the type's tuple, with those of nested structs in place.
func (p *Plan) Fields() int { return len(p.ops) }

// Append adds the encoding of the first fields of v to dst. It leaves spare zero.
func (p *Plan) Append(dst []byte, v, spare Var, fields int) ([]byte, error) {
	return p.AppendWithin(dst, v, spare, fields, math.MaxInt)
}

// AppendWithin is [Plan.Append] that gives up with [ErrTooLong] rather than take dst far past a
// limit. A result may still be a little longer than that.
func (p *Plan) AppendWithin(dst []byte, v, spare Var, fields, limit int) (_ []byte, err error) {
	ok, ops := true, p.ops[:fields]
	if p.compact.fields > 0 {
		dst, ok = p.compact.append(dst, v.p, limit)
	}
	if ok && len(ops) > 0 && p.Flat() {
		var done int
		dst, done = appendScalars(dst, ops, v.p, limit)
		ok = done == len(ops)
	}
	if !ok {
		return nil, ErrTooLong
	}
	if p.Flat() {
		return dst, nil
	}
	p.whole.Copy(spare, v)
	if p.codec != nil {
		dst, err = p.codec.append(dst, spare)
	} else {
		dst, err = appendOps(dst, ops, spare.p, trail{limit: limit})
	}
	p.whole.Clear(spare)
	return dst, err
}

// View returns the encoding of v if that is in its memory already. It must not be changed.
func (p *Plan) View(v Var) (_ []byte, ok bool) {
	if p.raw == opRawString {
		return unsafe.Slice(unsafe.StringData(*(*string)(v.p)), len(*(*string)(v.p))), true
	}
	if p.raw == opRawArray {
		return unsafe.Slice((*byte)(v.p), p.ops[0].size), true
	}
	return nil, false
}

// Flat reports whether the plan has only scalar ops.
func (p *Plan) Flat() bool { return !p.composite }

func (b *block) has(codes ...opcode) bool {
	return slices.ContainsFunc(b.ops, func(o op) bool { return slices.Contains(codes, o.code) })
}

// Settle makes v equal to what its encoding decodes to, and reports whether it can. It cannot if copies
// of v would share memory that their owners may change.
func (p *Plan) Settle(v Var) bool {
	for _, offset := range p.compact.times {
		t := (*time.Time)(unsafe.Add(v.p, offset))
		if zone := t.Location(); zone != time.UTC && zone != time.Local {
			return false
		}
		*t = t.Round(0) // which drops the monotonic reading
	}
	return p.immutable
}

// Detach gives a key copies of the bytes and the targets that it shares with the key that it was assigned from.
// A part that is stored by its own methods is copied by them, which may fail.
func (p *Plan) Detach(key Var) error { return p.detach(key.p) }

func (b *block) detach(base unsafe.Pointer) (err error) {
	for i := range b.ops {
		o := &b.ops[i]
		switch p := unsafe.Add(base, o.offset); o.code {
		case opBytes:
			*(*[]byte)(p) = slices.Clone(*(*[]byte)(p))
		case opSQLNull:
			err = o.elem.detach(p)
		case opArray:
			for item := range uintptr(o.typ.Len()) {
				err = cmp.Or(err, o.elem.detach(unsafe.Add(p, item*o.elem.typ.Size())))
			}
		case opPointer:
			if pointer := o.at(p); !pointer.IsNil() {
				target := reflect.New(o.elem.typ)
				target.Elem().Set(pointer.Elem())
				err = o.elem.detach(target.UnsafePointer())
				*(*unsafe.Pointer)(p) = target.UnsafePointer()
			}
		case opFunc:
			err = o.remarshal(o.at(p))
		default:
		}
		if err != nil {
			return o.explain(err, 0)
		}
	}
	return nil
}

// HasTime reports whether a key has a time, whose zone its bytes lack.
func (p *Plan) HasTime() bool { return p.hasTime() }

func (b *block) hasTime() bool {
	return slices.ContainsFunc(b.ops, func(o op) bool { return o.code == opTime || o.elem != nil && o.elem.hasTime() })
}

// TextIn estimates the bytes of strings in an encoding, for [Decoder.NextRow].
func (p *Plan) TextIn(data []byte) int { return max(0, min(len(data)-p.least, p.maxText)) }

// Decode sets the plan's fields of v, which shares no memory with data. After an error, some
// may be set. It leaves spare zero.
func (p *Plan) Decode(d *Decoder, data []byte, v, spare Var) (err error) {
	if !p.converts {
		return d.whole(&p.block, data, unescaped(v.p))
	}
	// Most functions are only for the elements that a scalar op does not take.
	if p.Flat() {
		if read, done := d.scalars(p.ops, data, v.p); done == len(p.ops) && read == len(data) {
			return nil
		}
	}
	p.whole.Copy(spare, v)
	if p.codec != nil {
		err = p.codec.decode(data, spare)
	} else {
		err = d.whole(&p.block, data, spare.p)
	}
	p.whole.Copy(v, spare)
	p.whole.Clear(spare)
	return err
}

// Converter returns a function that appends another plan's encoding of what p has encoded.
func (p *Plan) Converter(to *Plan) func(dst, data []byte) ([]byte, error) {
	type state struct {
		Decoder
		v, spare Var
	}
	states := sync.Pool{New: func() any { return &state{v: p.whole.New(), spare: p.whole.New()} }}
	return func(dst, data []byte) (_ []byte, err error) {
		s := states.Get().(*state)
		s.NextRow(p.TextIn(data))
		if err = p.Decode(&s.Decoder, data, s.v, s.spare); err == nil {
			dst, err = to.Append(dst, s.v, s.spare, to.Fields())
		}
		s.Reset()
		p.whole.Clear(s.v)
		states.Put(s)
		return dst, err
	}
}

// whole decodes a block that must use up data.
func (d *Decoder) whole(b *block, data []byte, base unsafe.Pointer) error {
	d.unclaimed = 2 * len(data)
	d.depth = 0
	rest, err := d.block(b, data, base)
	if err == nil && len(rest) > 0 {
		return fmt.Errorf("%v has no field for the last %d bytes", b.typ, len(rest))
	}
	return err
}

// at returns the variable of the op's type at p. It can be set even if it is not exported.
func (o *op) at(p unsafe.Pointer) reflect.Value { return reflect.NewAt(o.typ, p).Elem() }

// namedDepth is how deep an error names the fields that lead to its cause.
const namedDepth = 8

func (o *op) explain(err error, depth int) error {
	if o.label == "" || depth > namedDepth {
		return err
	}
	return fmt.Errorf("%s: %w", o.label, err)
}
