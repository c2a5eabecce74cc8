package typed

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/shoal/shoal/rowcache/key"
)

// A tuple is the way from a Go type to the elements of package key, one for each field.
type tuple []field

// A field is the place of one element in a Go value.
type field struct {
	label string // for errors; empty if the field is the whole value
	path  []int
	coder
}

func (f *field) in(v reflect.Value) reflect.Value {
	for _, i := range f.path {
		v = v.Field(i)
	}
	return v
}

func (f *field) explain(err error) error {
	if f.label == "" {
		return err
	}
	return fmt.Errorf("%s: %w", f.label, err)
}

func (t tuple) append(dst []byte, v reflect.Value) (_ []byte, err error) {
	for i := range t {
		if dst, err = t[i].append(dst, t[i].in(v)); err != nil {
			return nil, t[i].explain(err)
		}
	}
	return dst, nil
}

func (t tuple) decode(data []byte, v reflect.Value) (err error) {
	for i := range t {
		if data, err = t[i].decode(data, t[i].in(v)); err != nil {
			return t[i].explain(err)
		}
	}
	if len(data) > 0 {
		return fmt.Errorf("%v has no field for %.64s", v.Type(), key.Format(data))
	}
	return nil
}

// tupleOf takes the fields of t in their order, and those of nested structs in place.
func tupleOf(t reflect.Type) (tuple, error) { return tuple{}.with(t, field{}, ascending) }

func (t tuple) with(typ reflect.Type, at field, d direction) (tuple, error) {
	var ok bool
	if at.coder, ok = elementCoder(typ, d); ok {
		return append(t, at), nil
	}
	if typ.Kind() != reflect.Struct {
		return nil, at.explain(fmt.Errorf("%v is neither an element of package key nor a struct of them", typ))
	}
	for f := range typ.Fields() {
		inner := field{label: "field " + f.Name, path: slices.Concat(at.path, f.Index)}
		if !f.IsExported() && (!f.Anonymous || f.Type.Kind() != reflect.Struct || isTime(f.Type)) {
			// To skip it would make different keys the same.
			return nil, fmt.Errorf("field %s of %v is not exported", f.Name, typ)
		}
		tagged, err := directionOf(f)
		if err != nil {
			return nil, inner.explain(err)
		}
		if t, err = t.with(f.Type, inner, d != tagged); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func elementCoder(t reflect.Type, d direction) (c coder, ok bool) {
	if t == reflect.TypeFor[key.Null]() {
		return orNull(d, func(reflect.Value) bool { return false }, storedAs(d, nil, always(func(reflect.Value, key.Null) {}))), true
	}
	inner, isNullable := nullableOf(t)
	if !isNullable {
		return scalarCoder(t, d)
	}
	if c, ok = scalarCoder(inner, d); !ok {
		return coder{}, false
	}
	return nullable(t, c, d), true
}

func directionOf(f reflect.StructField) (direction, error) {
	switch tag := f.Tag.Get("key"); tag {
	case "":
		return ascending, nil
	case "desc":
		return descending, nil
	default:
		return ascending, fmt.Errorf(`unknown tag key:%q; the only one is key:"desc"`, tag)
	}
}
