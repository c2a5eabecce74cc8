package plan

import (
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/rowcache/key"
)

// ForKey compiles a partition or key type. Equal keys have equal bytes, which sort as the fields do.
func ForKey(t *Type) (*Plan, error) { return compile(t, &compiler{isKey: true}) }

// ForValue compiles a value type.
func ForValue(t *Type) (*Plan, error) {
	return compile(t, &compiler{targets: map[reflect.Type]*block{}})
}

// ForMap compiles a value type for the compact layout. If the bytes of that plan mean something only to
// this process, it also returns the plan of those that may be saved. It reads both, and neither calls the user's code.
func ForMap(t *Type) (own, saved *Plan, err error) {
	c := &compiler{inMap: true, targets: map[reflect.Type]*block{}}
	if saved, err = compile(t, c); err != nil || !c.hasTime || c.hasMarshaler {
		return saved, nil, err
	}
	own, err = compile(t, &compiler{inMap: true, numbersZones: true, targets: map[reflect.Type]*block{}})
	return own, saved, err
}

// ForMapKey returns a plan that is quicker than that of a key's tuple, and does not sort, or else nil.
// Equal keys have equal bytes.
func ForMapKey(t *Type, tuple *Plan) *Plan {
	for _, o := range tuple.ops {
		if !slices.Contains([]opcode{opInt, opUint, opBool, opString, opUUID, opByteArray}, o.code) {
			return nil
		}
	}
	switch {
	case len(tuple.ops) == 0:
		return nil
	case t.Kind() == reflect.String:
		return Raw(t)
	case t.Kind() != reflect.Struct:
		return newPlan(t, &block{typ: t.Type, ops: []op{{code: opRawArray, typ: t.Type, size: t.Size()}}})
	}
	b := &block{typ: t.Type}
	for _, o := range tuple.ops {
		b.add(o)
	}
	b.makeCompact()
	return newPlan(t, b)
}

// Raw returns the plan that stores a string, or a slice or array of bytes, as it is. For any
// other type, it returns nil.
func Raw(whole *Type) *Plan {
	t := whole.Type
	o := op{typ: t, size: t.Size()}
	switch {
	case t.Kind() == reflect.String:
		o.code = opRawString
	case IsBytes(t):
		o.code = opRawBytes
	case isByteArray(t):
		o.code = opRawArray
	default:
		return nil
	}
	return newPlan(whole, &block{typ: t, ops: []op{o}})
}

// Custom returns the plan of a codec's two functions.
func Custom[T any](t *Type, appendTo func([]byte, *T) ([]byte, error), decode func([]byte, *T) error) *Plan {
	return &Plan{block: block{typ: t.Type, composite: true, converts: true}, whole: t, codec: &codec{
		func(dst []byte, v Var) ([]byte, error) { return appendTo(dst, (*T)(v.p)) },
		func(data []byte, v Var) error { return decode(data, (*T)(v.p)) },
	}}
}

type compiler struct {
	isKey        bool
	inMap        bool // the layout is compact, and nothing is descending
	numbersZones bool
	targets      map[reflect.Type]*block // of pointers, slices and maps; in a recursive type, some are unfinished

	hasTime, hasMarshaler bool // at any depth
}

// A place is where a field lies in its block's type.
type place struct {
	offset uintptr
	path   string // as in A.B
	dir    element.Direction
}

func (at place) op(t reflect.Type, o op) op {
	o.typ = t
	o.size = t.Size()
	o.offset = at.offset
	if at.path != "" {
		o.label = "field " + at.path
	}
	return o
}

func (at place) explain(err error) error {
	if at.path == "" {
		return err
	}
	return fmt.Errorf("field %s: %w", at.path, err)
}

func compile(t *Type, c *compiler) (*Plan, error) {
	b := &block{typ: t.Type}
	if err := c.fill(b, element.Ascending); err != nil {
		return nil, err
	}
	return newPlan(t, b), nil
}

// fill gives an empty block the ops of its type.
func (c *compiler) fill(b *block, dir element.Direction) error {
	err := c.add(b, b.typ, place{dir: dir})
	if c.inMap {
		b.makeCompact()
	}
	return err
}

// add appends the ops of a t to b. A value prefers the type's binary methods, which know its
// invariants. A key prefers its fields, since a method could give two keys the same bytes.
// Text comes last, since it is often for people, and leaves something out.
func (c *compiler) add(b *block, t reflect.Type, at place) error {
	if isElement(t) {
		b.add(at.op(t, c.element(t, at.dir)))
		return nil
	}
	m := marshalerOf(t)
	switch {
	case m == nil, isTuple(t), c.isKey && !t.Comparable():
		return c.addParts(b, t, at)
	case c.isKey || m.isText:
		before := *b
		targets := maps.Clone(c.targets)
		if c.addParts(b, t, at) == nil {
			return nil
		}
		*b, c.targets = before, targets
	}
	c.hasMarshaler = true
	b.add(at.op(t, m.op(t, at.dir)))
	return nil
}

func (c *compiler) element(t reflect.Type, d element.Direction) op {
	if t == reflect.TypeFor[key.Null]() {
		return op{code: opNull, dir: d}
	}
	inner, isNullable := NullableOf(t)
	nilTag := byte(element.TagFalse) // null is for the pointer
	if !isNullable {
		inner, nilTag = t, element.TagNull
	}
	coder, _ := Scalar(inner, d)
	if !c.isKey {
		coder.op.nilTag = nilTag
	}
	if c.inMap && coder.op.code == opTime {
		coder.op.code, coder.op.numbered = opZonedTime, c.numbersZones
		c.hasTime = true
	}
	if isNullable {
		coder = Nullable(t, coder)
	}
	return coder.op
}

func (c *compiler) addParts(b *block, t reflect.Type, at place) (err error) {
	var o op
	switch kind := t.Kind(); {
	case isLock(t): // a copy starts unlocked
		b.partial = true
		return nil
	case hasIdentity(t):
		err = fmt.Errorf("a copy of a %v would not work, so store its name or value", t)
	case kind == reflect.Struct:
		return c.addFields(b, t, at)
	case kind == reflect.Complex64, kind == reflect.Complex128:
		part := reflect.TypeFor[float64]()
		if kind == reflect.Complex64 {
			part = reflect.TypeFor[float32]()
		}
		for range 2 {
			b.add(at.op(part, op{code: opFloat, dir: at.dir}))
			at.offset += part.Size()
		}
		return nil
	case kind == reflect.Array:
		o.code = opArray
		if o.elem = c.packed(t.Elem()); o.elem == nil {
			o.elem = &block{typ: t.Elem()}
			err = c.fill(o.elem, at.dir)
		}
	case c.isKey:
		err = fmt.Errorf("%v cannot be in a key, which is made of plain data", t)
	case kind == reflect.Pointer:
		o.code, o.marked = opPointer, true
		o.elem, err = c.target(t.Elem())
	case kind == reflect.Slice:
		o.code = opSlice
		if o.elem = c.packed(t.Elem()); o.elem == nil {
			o.elem, err = c.target(t.Elem())
		}
	case kind == reflect.Map:
		o.code = opMap
		if o.key, err = c.target(t.Key()); err == nil {
			o.elem, err = c.target(t.Elem())
		}
	default:
		err = fmt.Errorf("%v is %s, which cannot be stored", t, unstorable[kind])
	}
	if err != nil {
		return at.explain(err)
	}
	b.add(at.op(t, o))
	return nil
}

var unstorable = map[reflect.Kind]string{
	reflect.Chan: "a channel", reflect.Func: "a function", reflect.Interface: "an interface", reflect.UnsafePointer: "an address",
}

func (c *compiler) addFields(b *block, t reflect.Type, at place) error {
	for f := range t.Fields() {
		if isSkipped(f) {
			b.partial = true
			continue
		}
		// In a value, an unknown key tag is some other package's.
		tagged, err := DirectionOf(f)
		if c.inMap {
			tagged = element.Ascending
		}
		inner := place{at.offset + f.Offset, f.Name, at.dir ^ tagged}
		if at.path != "" {
			inner.path = at.path + "." + f.Name
		}
		if err != nil && c.isKey {
			return inner.explain(err)
		}
		if err := c.add(b, f.Type, inner); err != nil {
			return err
		}
	}
	return nil
}

// packed returns the block of the elements of a value's slice or array, if they are floats.
func (c *compiler) packed(t reflect.Type) *block {
	if code, _ := scalarCode(t); c.isKey || code != opFloat {
		return nil
	}
	return &block{typ: t, least: int(t.Size()), packed: true}
}

func (c *compiler) target(t reflect.Type) (*block, error) {
	if b := c.targets[t]; b != nil {
		return b, nil
	}
	b := &block{typ: t}
	c.targets[t] = b
	err := c.fill(b, element.Ascending)
	if b.least == 0 { // so that the length of the input bounds that of a slice
		b.add(op{code: opNull, typ: t})
	}
	return b, err
}
