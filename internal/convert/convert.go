// Package convert has what the databases' conversions of fields share: plain Go types, the options
// of a db tag, and the methods Value and Scan as package database/sql calls them.
//
// A field is written in two steps. It gives a value, by reflection or by its Value method, and its
// form then turns that into the value that is stored. A read takes the same steps backwards.
package convert

import (
	"database/sql/driver"
	"fmt"
	"reflect"
)

// A Storage is how a database holds the values of one column.
type Storage struct {
	// Implied returns the form in which it holds a class of values, for a field whose tag names none.
	Implied func(c Class, inKey bool) (Form, error)
	// ParsesTimes says that the driver gives a Scanner a time.Time for text that spells one.
	ParsesTimes bool
}

// formFor returns the form in which the column holds a field's value of some class.
func (c Storage) formFor(f Field, class Class) (Form, error) {
	if f.Form != Natural || class == Null {
		return f.Form, nil
	}
	return c.Implied(class, f.InKey)
}

// Standard converts a field by its Value method if it has one, and by its Scan method if it has
// one. In a direction with no method, the field must be [Storage.Plain].
func (c Storage) Standard(f Field) (Conversion, error) {
	plain, err := c.Plain(f)
	writes, reads := IsValuer(f.Type), IsScanner(f.Type)
	if !reads && (err != nil || !writes) {
		return plain, err
	}
	own := Conversion{Encode: plain.Encode, Decode: plain.Decode}
	if err != nil {
		own.Encode = func(reflect.Value) (Value, error) {
			return Value{}, fmt.Errorf("%v has a Scan method and no Value method, so it cannot be written", f.Type)
		}
	}
	if writes {
		own.Encode = methods{c, f}.encode
	}
	if reads {
		own.Decode = methods{c, f}.decode
	}
	if IsCommonUUID(f.Type) && f.Form == AsBlob {
		own.Direct, own.Class = true, Bytes
	}
	return own, nil
}

// Nullable converts a field that may be a pointer or an sql.Null. present converts any other.
func Nullable(f Field, present func(Field) (Conversion, error)) (Conversion, error) {
	outer := f.Type
	switch {
	case outer.Kind() == reflect.Pointer:
		f.Type = outer.Elem()
	case outer.PkgPath() == "database/sql" && IsValueAndValid(outer):
		f.Type = outer.Field(0).Type
	default:
		return present(f)
	}
	inner, err := present(f)
	valuer := reflect.TypeFor[driver.Valuer]()
	if outer.Kind() == reflect.Pointer && outer.Implements(valuer) && !f.Type.Implements(valuer) {
		return valuedPointer(inner), err
	}
	inner.Inner = true
	return inner, err
}

// valuedPointer serves a pointer that is the receiver of Value. Drivers call that even if it is nil.
func valuedPointer(target Conversion) Conversion {
	return Conversion{Encode: target.Encode, Decode: func(v Value, field reflect.Value) error {
		if v.Class == Null {
			field.SetZero()
			return nil
		}
		field.Set(reflect.New(field.Type().Elem()))
		return target.Decode(v, field.Elem())
	}}
}

// Receiver returns a pointer that has all the methods of a field.
func Receiver(field reflect.Value) reflect.Value {
	if field.Kind() == reflect.Pointer { // from valuedPointer
		return field
	}
	return field.Addr()
}

// IsValueAndValid reports whether t is laid out as an sql.Null is.
func IsValueAndValid(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t.NumField() == 2 && t.Field(1).Name == "Valid"
}

// Hide returns an error that wraps cause, and says only what failed. The errors of drivers, of
// packages json and strconv, and of users' methods quote the value, which must stay out of logs.
func Hide(what string, cause error) error {
	if cause == nil {
		return nil
	}
	return hiddenError{what, cause}
}

type hiddenError struct {
	what  string
	cause error
}

func (e hiddenError) Error() string {
	return e.what + "; the cause may quote the value, and is left to errors.Unwrap"
}

func (e hiddenError) Unwrap() error { return e.cause }
