package typed

import (
	"bytes"
	"fmt"
	"reflect"
	"time"

	"github.com/shoal/shoal/rowcache/key"
)

// A coder turns the values of one Go type into elements of a tuple, and back. It
// is built once, at open. The values that it is given are addressable.
type coder struct {
	append func(dst []byte, v reflect.Value) ([]byte, error)
	decode func(tuple []byte, v reflect.Value) (rest []byte, err error)
}

// A direction is the order in which an element sorts.
type direction bool

const (
	ascending  direction = false
	descending direction = true
)

var timeType = reflect.TypeFor[time.Time]()

func appendElement[T key.Element](dst []byte, v T, d direction) []byte {
	if d == descending {
		return key.AppendDesc(dst, v)
	}
	return key.Append(dst, v)
}

func decodeElement[T key.Element](tuple []byte, d direction) (v T, rest []byte, err error) {
	if d == descending {
		return key.DecodeDesc[T](tuple)
	}
	return key.Decode[T](tuple)
}

// storedAs returns the coder of a type whose element is a T.
func storedAs[T key.Element](d direction, get func(reflect.Value) T, set func(reflect.Value, T) error) coder {
	return coder{
		append: func(dst []byte, v reflect.Value) ([]byte, error) { return appendElement(dst, get(v), d), nil },
		decode: func(tuple []byte, v reflect.Value) ([]byte, error) {
			element, rest, err := decodeElement[T](tuple, d)
			if err != nil {
				return nil, err
			}
			return rest, set(v, element)
		},
	}
}

// scalarCoder returns the coder of t, if t is one element that is never null.
func scalarCoder(t reflect.Type, d direction) (c coder, ok bool) {
	switch zero := reflect.Zero(t); {
	case zero.CanInt():
		return storedAs(d, reflect.Value.Int, setInt), true
	case zero.CanUint():
		return storedAs(d, reflect.Value.Uint, setUint), true
	case zero.CanFloat():
		return storedAs(d, reflect.Value.Float, setFloat), true
	case t.Kind() == reflect.String:
		return storedAs(d, reflect.Value.String, always(reflect.Value.SetString)), true
	case t.Kind() == reflect.Bool:
		return storedAs(d, reflect.Value.Bool, always(reflect.Value.SetBool)), true
	case isBytes(t):
		return storedAs(d, reflect.Value.Bytes, always(reflect.Value.SetBytes)), true
	case isUUID(t):
		return storedAs(d, func(v reflect.Value) [16]byte { return [16]byte(v.Bytes()) },
			func(v reflect.Value, u [16]byte) error { return setArray(v, u[:]) }), true
	case isByteArray(t):
		return storedAs(d, reflect.Value.Bytes, setArray), true
	case isTime(t):
		return storedAs(d, func(v reflect.Value) time.Time { return *timeIn(v) }, always(setTime)), true
	}
	return coder{}, false
}

func isBytes(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8
}

func isByteArray(t reflect.Type) bool {
	return t.Kind() == reflect.Array && t.Elem().Kind() == reflect.Uint8
}

func isUUID(t reflect.Type) bool { return isByteArray(t) && t.Len() == 16 }

func isTime(t reflect.Type) bool { return t.Kind() == reflect.Struct && t.ConvertibleTo(timeType) }

// timeIn returns the address of v, whose type is time.Time or is defined as it.
func timeIn(v reflect.Value) *time.Time {
	t, ok := reflect.TypeAssert[*time.Time](v.Addr())
	if !ok {
		t, _ = reflect.TypeAssert[*time.Time](v.Addr().Convert(reflect.TypeFor[*time.Time]()))
	}
	return t
}

func setTime(v reflect.Value, t time.Time) { *timeIn(v) = t }

func always[T any](set func(reflect.Value, T)) func(reflect.Value, T) error {
	return func(v reflect.Value, element T) error {
		set(v, element)
		return nil
	}
}

func setInt(v reflect.Value, n int64) error {
	if v.OverflowInt(n) {
		return errDoesNotFit(n, v)
	}
	v.SetInt(n)
	return nil
}

func setUint(v reflect.Value, n uint64) error {
	if v.OverflowUint(n) {
		return errDoesNotFit(n, v)
	}
	v.SetUint(n)
	return nil
}

func setFloat(v reflect.Value, f float64) error {
	if v.OverflowFloat(f) {
		return errDoesNotFit(f, v)
	}
	v.SetFloat(f)
	return nil
}

func setArray(v reflect.Value, b []byte) error {
	if len(b) != v.Len() {
		return fmt.Errorf("%v cannot hold %d bytes", v.Type(), len(b))
	}
	copy(v.Bytes(), b)
	return nil
}

func errDoesNotFit[T int64 | uint64 | float64](n T, v reflect.Value) error {
	return fmt.Errorf("%v does not fit in %v", n, v.Type())
}

// nullableOf returns T if t is *T, sql.Null[T] or the like of sql.NullString.
func nullableOf(t reflect.Type) (inner reflect.Type, ok bool) {
	switch {
	case t.Kind() == reflect.Pointer:
		return t.Elem(), true
	case t.Kind() == reflect.Struct && t.PkgPath() == "database/sql" && t.NumField() == 2 && t.Field(1).Name == "Valid":
		return t.Field(0).Type, true
	}
	return nil, false
}

// nullable returns the coder of a type that nullableOf accepts.
func nullable(t reflect.Type, inner coder, d direction) coder {
	present := func(v reflect.Value) bool { return v.Field(1).Bool() }
	content := func(v reflect.Value) reflect.Value { return v.Field(0) }
	prepare := func(v reflect.Value) { v.Field(1).SetBool(true) }
	if t.Kind() == reflect.Pointer {
		present, content = isNotNil, reflect.Value.Elem
		// Always new memory, since copies of an earlier value may share the old.
		prepare = func(v reflect.Value) { v.Set(reflect.New(t.Elem())) }
	}
	return orNull(d, present, coder{
		append: func(dst []byte, v reflect.Value) ([]byte, error) { return inner.append(dst, content(v)) },
		decode: func(tuple []byte, v reflect.Value) ([]byte, error) {
			prepare(v)
			return inner.decode(tuple, content(v))
		},
	})
}

func isNotNil(v reflect.Value) bool { return !v.IsNil() }

// orNull is c, except that what is not present is null, and null is the zero value.
func orNull(d direction, present func(reflect.Value) bool, c coder) coder {
	null := appendElement(nil, key.Null{}, d)
	return coder{
		append: func(dst []byte, v reflect.Value) ([]byte, error) {
			if !present(v) {
				return append(dst, null...), nil
			}
			return c.append(dst, v)
		},
		decode: func(tuple []byte, v reflect.Value) ([]byte, error) {
			if rest, isNull := bytes.CutPrefix(tuple, null); isNull {
				v.SetZero()
				return rest, nil
			}
			return c.decode(tuple, v)
		},
	}
}
