package plan

import (
	"math"
	"reflect"

	"github.com/shoal/shoal/internal/element"
)

// A Coder handles one element of a plan that is put together by hand, with [Of].
type Coder struct{ op op }

type (
	// An AppendFunc adds the element of v, which is addressable.
	AppendFunc func(dst []byte, v reflect.Value) ([]byte, error)
	// A DecodeFunc sets v from the first element of a tuple.
	DecodeFunc func(d *Decoder, tuple []byte, v reflect.Value) (rest []byte, err error)
)

// Scalar returns the coder of t, if t is one element that is never null.
func Scalar(t reflect.Type, d element.Direction) (c Coder, ok bool) {
	code, ok := scalarCode(t)
	return Coder{op{code: code, dir: d}}, ok
}

// Nullable returns the coder of a pointer, or of a struct of a value and a bool that says it is valid.
func Nullable(t reflect.Type, inner Coder) Coder {
	o := op{code: opPointer, dir: inner.op.dir}
	if t.Kind() == reflect.Struct {
		o.code = opSQLNull
		o.valid = t.Field(1).Offset
		o.elem = &block{typ: t.Field(0).Type}
	} else {
		o.elem = &block{typ: t.Elem()}
	}
	o.elem.add(place{}.op(o.elem.typ, inner.op))
	return Coder{o}
}

// Func returns the coder of two functions.
func Func(d element.Direction, appendTo AppendFunc, decode DecodeFunc) Coder {
	return Coder{op{code: opFunc, dir: d, append: appendTo, decode: decode}}
}

// WrittenBy returns the coder that decodes as c does, and encodes with f.
func (c Coder) WrittenBy(f AppendFunc) Coder { return Func(c.op.dir, f, c.Decode) }

// Append is the coder's [AppendFunc].
func (c Coder) Append(dst []byte, v reflect.Value) ([]byte, error) {
	return appendOps(dst, []op{place{}.op(v.Type(), c.op)}, v.Addr().UnsafePointer(), trail{limit: math.MaxInt})
}

// Decode is the coder's [DecodeFunc].
func (c Coder) Decode(d *Decoder, tuple []byte, v reflect.Value) (rest []byte, err error) {
	return d.block(&block{ops: []op{place{}.op(v.Type(), c.op)}}, tuple, v.Addr().UnsafePointer())
}

// A Field is the place of one element in a Go value.
type Field struct {
	Label string // for errors
	Path  []int  // of structs within each other; empty for the whole value
	Coder Coder  // which must have been made for the type at Path
	Skip  bool   // the element has no place: it is passed over, and written as null
}

// Of returns the plan with one element for each field.
func Of(whole *Type, fields []Field) *Plan {
	b := &block{typ: whole.Type}
	for _, f := range fields {
		t := b.typ
		at := place{}
		for _, i := range f.Path {
			t, at.offset = t.Field(i).Type, at.offset+t.Field(i).Offset
		}
		o := at.op(t, f.Coder.op)
		o.label = f.Label
		if f.Skip {
			o.code = opSkip
		}
		b.add(o)
	}
	return newPlan(whole, b)
}
