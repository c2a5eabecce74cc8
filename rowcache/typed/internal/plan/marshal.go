package plan

import (
	"encoding"
	"reflect"

	"github.com/shoal/shoal/internal/element"
)

// A marshaler is a pair of methods by which a type encodes itself. They are given a pointer.
type marshaler struct {
	name      string
	isText    bool
	keepsZero bool // even the zero value goes through the methods
	append    func(dst []byte, pointer reflect.Value) ([]byte, error)
	unmarshal func(data []byte, pointer reflect.Value) error
}

type (
	binaryMethods interface {
		encoding.BinaryMarshaler
		encoding.BinaryUnmarshaler
	}
	gobMethods interface {
		GobEncode() ([]byte, error)
		GobDecode([]byte) error
	}
	textMethods interface {
		encoding.TextMarshaler
		encoding.TextUnmarshaler
	}
)

// has reports whether *t has the methods of M. It distrusts methods that may come from an
// embedded field, such as a time.Time: they would drop the other fields.
func has[M any](t reflect.Type) bool {
	methods := reflect.TypeFor[M]()
	if t.Kind() == reflect.Struct {
		for f := range t.Fields() {
			if f.Anonymous && (f.Type.Implements(methods) || reflect.PointerTo(f.Type).Implements(methods)) {
				return false
			}
		}
	}
	return reflect.PointerTo(t).Implements(methods)
}

// IsBinary reports whether t has a MarshalBinary and an UnmarshalBinary of its own.
func IsBinary(t reflect.Type) bool { return has[binaryMethods](t) }

func marshalerOf(t reflect.Type) *marshaler {
	switch {
	case IsBinary(t):
		m := methods("binary", binaryMethods.MarshalBinary, binaryMethods.UnmarshalBinary)
		if has[encoding.BinaryAppender](t) {
			m.append = func(dst []byte, p reflect.Value) ([]byte, error) {
				return p.Interface().(encoding.BinaryAppender).AppendBinary(dst)
			}
		}
		return m
	case isProtobuf(t):
		return protobuf(t)
	case has[gobMethods](t):
		return methods("gob", gobMethods.GobEncode, gobMethods.GobDecode)
	case has[textMethods](t):
		m := methods("text", textMethods.MarshalText, textMethods.UnmarshalText)
		m.isText = true
		return m
	}
	return nil
}

func methods[M any](name string, marshal func(M) ([]byte, error), unmarshal func(M, []byte) error) *marshaler {
	return &marshaler{
		name: name,
		append: func(dst []byte, p reflect.Value) ([]byte, error) {
			data, err := marshal(p.Interface().(M))
			return append(dst, data...), err
		},
		unmarshal: func(data []byte, p reflect.Value) error { return unmarshal(p.Interface().(M), data) },
	}
}

// op stores a t as bytes. The zero value is null: many methods refuse it, or give back another.
func (m *marshaler) op(t reflect.Type, dir element.Direction) op {
	// Any other type gets memory of its own, in case it keeps its input.
	keepsNoInput := isNetip(t)
	return Func(dir, func(dst []byte, v reflect.Value) ([]byte, error) {
		if !m.keepsZero && v.IsZero() {
			return append(dst, dir.Apply(element.TagNull)), nil
		}
		start := len(dst)
		dst, err := m.append(dst, v.Addr())
		if err != nil {
			return nil, err
		}
		end := len(dst)
		dst = element.AppendText(dst, element.TagBytes, dst[start:])
		if dir == element.Descending {
			element.Invert(dst[end:])
		}
		return append(dst[:start], dst[end:]...), nil
	}, func(d *Decoder, tuple []byte, v reflect.Value) ([]byte, error) {
		v.SetZero()
		if element.HasTag(tuple, element.TagNull, dir) {
			return tuple[1:], nil
		}
		size, _ := element.Text(tuple, element.TagBytes, dir)
		if size == 0 {
			_, _, err := Element[[]byte](tuple, dir)
			return nil, err
		}
		if keepsNoInput {
			d.buffer = element.Unescape(d.buffer[:0], tuple[1:size-1], dir)
			return tuple[size:], m.unmarshal(d.buffer, v.Addr())
		}
		data, _ := d.element(tuple, element.TagBytes, dir)
		return tuple[size:], m.unmarshal(data, v.Addr())
	}).op
}

// isNetip holds for types whose values never change, and share no memory with their text.
func isNetip(t reflect.Type) bool { return t.PkgPath() == "net/netip" }

// remarshal replaces v by what its encoding decodes to, which shares no memory with its copies.
func (o *op) remarshal(v reflect.Value) error {
	if isNetip(o.typ) {
		return nil
	}
	data, err := o.append(nil, v)
	if err == nil {
		_, err = o.decode(new(Decoder), data, v)
	}
	return err
}
