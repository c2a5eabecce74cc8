package typed

import (
	"cmp"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A Codec turns values into bytes and back. It is called from many goroutines at
// once, and must keep none of its arguments.
//
// With no Codec, a table takes the first of these that fits its values:
//
//   - strings, and slices and arrays of bytes, are stored as they are;
//   - a type with MarshalBinary and UnmarshalBinary is as with [Binary];
//   - any other type is stored by its parts, as the package's comment says.
type Codec[V any] interface {
	// Append adds the encoding of *v to dst, and returns the result.
	Append(dst []byte, v *V) ([]byte, error)
	// Decode sets all of *v. It may hold an earlier value, whose memory is free to reuse.
	Decode(data []byte, v *V) error
}

// Bytes returns the codec that stores bytes as they are. It decodes into the
// capacity that a slice already has.
func Bytes[V ~[]byte]() Codec[V] { return bytesCodec[V]{} }

type bytesCodec[V ~[]byte] struct{}

func (bytesCodec[V]) Append(dst []byte, v *V) ([]byte, error) { return append(dst, *v...), nil }

func (bytesCodec[V]) Decode(data []byte, v *V) error {
	*v = append((*v)[:0], data...)
	return nil
}

// String returns the codec that stores a string as its bytes.
func String[V ~string]() Codec[V] { return stringCodec[V]{} }

type stringCodec[V ~string] struct{}

func (stringCodec[V]) Append(dst []byte, v *V) ([]byte, error) { return append(dst, *v...), nil }

func (stringCodec[V]) Decode(data []byte, v *V) error {
	*v = V(data)
	return nil
}

// JSON returns the codec of package encoding/json. What that leaves out, such as
// unexported fields, does not come back.
func JSON[V any]() Codec[V] { return jsonCodec[V]{} }

type jsonCodec[V any] struct{}

func (jsonCodec[V]) Append(dst []byte, v *V) ([]byte, error) {
	data, err := json.Marshal(v)
	return append(dst, data...), err
}

func (jsonCodec[V]) Decode(data []byte, v *V) error {
	*v = *new(V) // Unmarshal would merge
	err := json.Unmarshal(data, v)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		wrong.Value, _, _ = strings.Cut(wrong.Value, " ") // "number 300" has the user's data
	}
	return err
}

type binaryValue interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

// Binary returns the codec of a type's own MarshalBinary and UnmarshalBinary. It
// prefers AppendBinary, if there is one. The second type is inferred: Binary[V]().
func Binary[V any, _ interface {
	*V
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}]() Codec[V] {
	return binaryCodec[V]{}
}

// A binaryCodec's *V is a binaryValue.
type binaryCodec[V any] struct{}

func (binaryCodec[V]) Append(dst []byte, v *V) ([]byte, error) {
	if appender, ok := any(v).(encoding.BinaryAppender); ok {
		return appender.AppendBinary(dst)
	}
	data, err := any(v).(binaryValue).MarshalBinary()
	return append(dst, data...), err
}

func (binaryCodec[V]) Decode(data []byte, v *V) error {
	*v = *new(V) // UnmarshalBinary need not set every field
	return any(v).(binaryValue).UnmarshalBinary(data)
}

// codecName returns the package and name of a codec's type, without its type arguments.
func codecName(t reflect.Type) string {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	name, _, _ := strings.Cut(t.Name(), "[")
	return t.PkgPath() + "." + cmp.Or(name, t.String())
}

// An untypedCodec is a [Codec]. Its zero value stands for none.
type untypedCodec struct {
	name string
	plan *plan.Plan
}

// codecFor returns the codec that values need, given that of a table's options.
func codecFor[V any](t *plan.Type, given Codec[V]) untypedCodec {
	if given == nil && plan.IsBinary(t.Type) && plan.Raw(t) == nil {
		given = binaryCodec[V]{}
	}
	if given == nil {
		return untypedCodec{}
	}
	return untypedCodec{codecName(reflect.TypeOf(given)), plan.Custom(t, given.Append, given.Decode)}
}

// isRaw reports whether the codec is that of Bytes or String. One that embeds either is not.
func (c untypedCodec) isRaw() bool {
	return c.name == codecName(reflect.TypeOf(Bytes[[]byte]())) || c.name == codecName(reflect.TypeOf(String[string]()))
}

// valuePlan returns how to encode values, and describes that for a saved file.
func valuePlan(t *plan.Type, codec untypedCodec) (_ *plan.Plan, schema string, _ error) {
	if raw := plan.Raw(t); raw != nil && (codec.plan == nil || codec.isRaw()) {
		return raw, plan.Describe(t.Type), nil
	}
	if codec.plan != nil {
		return codec.plan, codec.name + " " + plan.DescribeInFull(t.Type), nil
	}
	p, err := plan.ForValue(t)
	if err != nil {
		return nil, "", fmt.Errorf("%v needs a Codec, such as typed.JSON: %w", t.Type, err)
	}
	return p, plan.Describe(t.Type), nil
}
