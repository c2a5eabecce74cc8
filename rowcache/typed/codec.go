package typed

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
)

// A Codec turns values into bytes and back. It is called from many goroutines at
// once, and must keep none of its arguments.
//
// With no Codec, a table takes the first of these that fits its values:
//
//   - strings, and slices and arrays of bytes, are stored as they are;
//   - a type with MarshalBinary and UnmarshalBinary is as with [Binary];
//   - whatever could be a key is a tuple, as keys are. Times then come back in UTC.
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
	return json.Unmarshal(data, v)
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

// A reflectCodec serves a V that is known only by its kind or its fields.
type reflectCodec[V any] struct {
	append func(dst []byte, v reflect.Value) ([]byte, error)
	decode func(data []byte, v reflect.Value) error
}

func (c *reflectCodec[V]) Append(dst []byte, v *V) ([]byte, error) {
	return c.append(dst, reflect.ValueOf(v).Elem())
}

func (c *reflectCodec[V]) Decode(data []byte, v *V) error {
	return c.decode(data, reflect.ValueOf(v).Elem())
}

func defaultCodec[V any]() (Codec[V], error) {
	for _, exact := range []any{Bytes[[]byte](), String[string]()} {
		if codec, ok := exact.(Codec[V]); ok {
			return codec, nil
		}
	}
	t := reflect.TypeFor[V]()
	appendBytes := func(dst []byte, v reflect.Value) ([]byte, error) { return append(dst, v.Bytes()...), nil }
	switch {
	case t.Kind() == reflect.String:
		return &reflectCodec[V]{
			func(dst []byte, v reflect.Value) ([]byte, error) { return append(dst, v.String()...), nil },
			func(data []byte, v reflect.Value) error { v.SetString(string(data)); return nil },
		}, nil
	case isBytes(t):
		return &reflectCodec[V]{
			appendBytes,
			func(data []byte, v reflect.Value) error { v.SetBytes(append(v.Bytes()[:0], data...)); return nil },
		}, nil
	case isByteArray(t):
		return &reflectCodec[V]{appendBytes, func(data []byte, v reflect.Value) error { return setArray(v, data) }}, nil
	case marshalsItself(t):
		return binaryCodec[V]{}, nil
	}
	fields, err := tupleOf(t)
	if err != nil {
		return nil, fmt.Errorf("%v needs a Codec, such as typed.JSON: %w", t, err)
	}
	return &reflectCodec[V]{fields.append, fields.decode}, nil
}

// marshalsItself distrusts methods that may come from an embedded field, such as a
// time.Time: they would drop the other fields.
func marshalsItself(t reflect.Type) bool {
	marshals := func(t reflect.Type) bool {
		return t.Implements(reflect.TypeFor[binaryValue]()) || reflect.PointerTo(t).Implements(reflect.TypeFor[binaryValue]())
	}
	if t.Kind() == reflect.Struct {
		for f := range t.Fields() {
			if f.Anonymous && marshals(f.Type) {
				return false
			}
		}
	}
	return reflect.PointerTo(t).Implements(reflect.TypeFor[binaryValue]())
}
