package plan

import (
	"fmt"
	"math"
	"reflect"
	"time"
	"unsafe"

	"github.com/shoal/shoal/rowcache/internal/element"
	"github.com/shoal/shoal/rowcache/key"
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

// Microseconds returns the coder of a time that is written rounded down to microseconds.
func Microseconds(d element.Direction) Coder { return Coder{op{code: opMicroseconds, dir: d}} }

// Date returns the coder of a time that is written as the midnight in UTC that stands for its day.
func Date(d element.Direction) Coder { return Coder{op{code: opDate, dir: d}} }

// dayOf takes the day from t's own zone, unless t stands for a day already.
func dayOf(t time.Time) time.Time {
	if t.Unix()%(24*60*60) == 0 {
		t = t.UTC()
	}
	year, month, day := t.Date()
	return time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
}

// ByteArray returns the coder of an array that is stored as bytes, even if it has 16.
func ByteArray(d element.Direction) Coder { return Coder{op{code: opByteArray, dir: d}} }

// BytesAsString returns the coder of a slice of bytes that is stored as a string.
func BytesAsString(d element.Direction) Coder {
	return Coder{op{code: opBytes, dir: d, asString: true}}
}

// Nullable returns the coder of a pointer, or of a struct of a value and a bool that says it is valid.
func Nullable(t reflect.Type, inner Coder) Coder {
	o := op{code: opPointer, dir: inner.op.dir, expansion: inner.op.expansion}
	if t.Kind() == reflect.Struct {
		o.code, o.valid, o.elem = opSQLNull, t.Field(1).Offset, &block{typ: t.Field(0).Type}
	} else {
		o.elem = &block{typ: t.Elem()}
	}
	o.elem.add(place{}.op(o.elem.typ, inner.op))
	return Coder{o}
}

// Func returns the coder of two functions. decode makes up to expansion bytes more of text than it reads.
func Func(d element.Direction, expansion int, appendTo AppendFunc, decode DecodeFunc) Coder {
	return Coder{op{code: opFunc, dir: d, append: appendTo, decode: decode, expansion: expansion}}
}

// Convert returns the coder of a type that is stored as a T. The advice ends the error for another element.
func Convert[T key.Element](d element.Direction, get func(reflect.Value) (T, error), set func(reflect.Value, T) error, advice string) Coder {
	stored, _ := Scalar(reflect.TypeFor[T](), d)
	ops := []op{place{}.op(reflect.TypeFor[T](), stored.op)}
	return Func(d, 0, func(dst []byte, v reflect.Value) ([]byte, error) {
		x, err := get(v)
		dst, _ = appendScalars(dst, ops, unsafe.Pointer(&x), math.MaxInt)
		return dst, err
	}, func(d *Decoder, tuple []byte, v reflect.Value) ([]byte, error) {
		var x T
		if read, done := d.scalars(ops, tuple, unsafe.Pointer(&x)); done > 0 {
			return tuple[read:], set(v, x)
		}
		return nil, fmt.Errorf("%w%s", ops[0].mismatch(tuple), advice)
	})
}

// OrElse returns the coder of a scalar that is c's, except that f decodes what that does not.
func (c Coder) OrElse(f DecodeFunc) Coder {
	c.op.decode = f
	return c
}

// WrittenBy returns the coder that decodes as c does, and encodes with f.
func (c Coder) WrittenBy(f AppendFunc) Coder { return Func(c.op.dir, c.op.expansion, f, c.Decode) }

// RefuseNull returns c with an error of its own for null.
func (c Coder) RefuseNull(err error) Coder {
	c.op.nullError = err
	return c
}

// NilAsNull returns the coder of a slice of bytes that is c's, except that nil is null.
func (c Coder) NilAsNull() Coder {
	c.op.nilTag = element.TagNull
	return c
}

// Append is the coder's [AppendFunc].
func (c Coder) Append(dst []byte, v reflect.Value) ([]byte, error) {
	return appendOps(dst, []op{place{}.op(v.Type(), c.op)}, v.Addr().UnsafePointer(), trail{limit: math.MaxInt})
}

// Decode is the coder's [DecodeFunc].
func (c Coder) Decode(d *Decoder, tuple []byte, v reflect.Value) (rest []byte, err error) {
	return d.ops([]op{place{}.op(v.Type(), c.op)}, tuple, v.Addr().UnsafePointer())
}

// A Field is the place of one element in a Go value.
type Field struct {
	Label string // for errors
	Path  []int  // of structs within each other; empty for the whole value
	Coder Coder  // which must have been made for the type at Path
	Skip  bool   // the element has no place: it is passed over, and written as null
}

// Of returns the plan with one element for each field.
func Of[T any](fields []Field) *Plan[T] {
	b := &block{typ: reflect.TypeFor[T]()}
	for _, f := range fields {
		t, at := b.typ, place{}
		for _, i := range f.Path {
			t, at.offset = t.Field(i).Type, at.offset+t.Field(i).Offset
		}
		o := at.op(t, f.Coder.op)
		if o.label = f.Label; f.Skip {
			o.code = opSkip
		}
		b.add(o)
	}
	return newPlan[T](b)
}
