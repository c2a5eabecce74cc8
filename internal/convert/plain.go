package convert

import (
	"database/sql"
	"errors"
	"fmt"
	"math"
	"reflect"
	"time"
)

// ClassOf returns the class of a plain type: a number, string, bool or time, or some bytes.
func ClassOf(t reflect.Type) (_ Class, isPlain bool) {
	switch kind := t.Kind(); {
	case reflect.Int <= kind && kind <= reflect.Uintptr:
		return Integer, true
	case kind == reflect.Float32, kind == reflect.Float64:
		return Float, true
	case kind == reflect.String:
		return Text, true
	case kind == reflect.Bool:
		return Bool, true
	case isUUID(t):
		return UUID, true
	case kind == reflect.Slice, kind == reflect.Array:
		return Bytes, t.Elem().Kind() == reflect.Uint8
	}
	return Time, t.Kind() == reflect.Struct && t.ConvertibleTo(reflect.TypeFor[time.Time]())
}

// Plain converts a plain type, whatever methods it has. The result's Class is that of what is stored.
func (c Storage) Plain(f Field) (Conversion, error) {
	class, isPlain := ClassOf(f.Type)
	if !isPlain {
		return Conversion{}, fmt.Errorf(`%v cannot stand for a column, unless it is an sql.Scanner or is tagged db:",json"`, f.Type)
	}
	form, err := c.formFor(f, class)
	if err != nil {
		return Conversion{}, err
	}
	stored, applies := storedClass(form, class)
	if !applies {
		return Conversion{}, fmt.Errorf("the db tag's option %q does not apply to %v", form, f.Type)
	}
	isSlice := f.Type.Kind() == reflect.Slice
	p := plain{class: class, stored: stored, form: form, inKey: f.InKey}
	return Conversion{
		Encode: p.encode, Decode: p.decode, Class: stored,
		Direct: stored == class || isSlice && stored == Text || class == UUID && stored == Bytes,
	}, nil
}

// A plain is the conversion of a field of one class that is stored as another.
type plain struct {
	class, stored Class
	form          Form
	inKey         bool
}

func (p plain) encode(field reflect.Value) (Value, error) {
	v, err := get(field, p.class)
	if err != nil {
		return v, err
	}
	return store(p.form, v)
}

func (p plain) decode(v Value, field reflect.Value) (err error) {
	switch {
	case v.Class == Null && field.Kind() == reflect.Slice:
		field.SetZero()
		return nil
	case v.Class == p.stored:
		v, err = load(p.form, v, p.class, p.inKey)
	case p.class == Time:
		err = fmt.Errorf(`it holds %v; a tag such as db:",unix" or db:",datetime" must say how it holds a time`, v.Class)
	default:
		coerced, ok := coerce(v, p.class)
		if !ok || p.inKey { // a key would be written as another than it was read from
			return errCannotHold(field, v)
		}
		v = coerced
	}
	if err != nil {
		return err
	}
	return set(field, v)
}

func errCannotHold(field reflect.Value, v Value) error {
	return fmt.Errorf("it holds %v that %v cannot hold", v.Class, field.Type())
}

func get(field reflect.Value, class Class) (Value, error) {
	v := Value{Class: class}
	switch {
	case field.CanInt():
		v.Integer = field.Int()
	case field.CanUint():
		if field.Uint() > math.MaxInt64 {
			return v, errors.New("no column holds an integer of 2^63 or more")
		}
		v.Integer = int64(field.Uint())
	case class == Float:
		v.Float = field.Float()
	case class == Text:
		v.Text = field.String()
	case class == Bool:
		v.Bool = field.Bool()
	case class == UUID:
		v.UUID = [16]byte(field.Bytes())
	case class == Time:
		v.Time = *timeIn(field)
	case field.Kind() == reflect.Slice && field.IsNil():
		v.Class = Null
	default:
		v.Bytes = field.Bytes()
	}
	return v, nil
}

// set takes a value of the field's own class.
func set(field reflect.Value, v Value) error {
	switch {
	case field.CanInt() && !field.OverflowInt(v.Integer):
		field.SetInt(v.Integer)
	case field.CanUint() && v.Integer >= 0 && !field.OverflowUint(uint64(v.Integer)):
		field.SetUint(uint64(v.Integer))
	case field.CanFloat() && !field.OverflowFloat(v.Float):
		field.SetFloat(v.Float)
	case v.Class == Text:
		field.SetString(v.Text)
	case v.Class == Bool:
		field.SetBool(v.Bool)
	case v.Class == Time:
		*timeIn(field) = v.Time
	case v.Class == UUID:
		copy(field.Bytes(), v.UUID[:])
	case field.Kind() == reflect.Slice:
		field.SetBytes(v.Bytes)
	case field.Kind() == reflect.Array && field.Len() == len(v.Bytes):
		copy(field.Bytes(), v.Bytes)
	default:
		return errCannotHold(field, v)
	}
	return nil
}

// coerce has package database/sql turn a value into one of a field's class.
func coerce(v Value, class Class) (_ Value, ok bool) {
	switch class {
	case Integer:
		return scanAs[int64](v)
	case Float:
		return scanAs[float64](v)
	case Text:
		return scanAs[string](v)
	case Bool:
		return scanAs[bool](v)
	case Bytes:
		return scanAs[[]byte](v)
	}
	return v, false
}

func scanAs[T any](v Value) (_ Value, ok bool) {
	var target sql.Null[T]
	err := target.Scan(ToDriver(v))
	v, _ = FromDriver(target.V) // T is a driver's type
	return v, err == nil && target.Valid
}

// timeIn returns the address of a field whose type is time.Time, or is defined as it.
func timeIn(field reflect.Value) *time.Time {
	t, ok := reflect.TypeAssert[*time.Time](field.Addr())
	if !ok {
		t, _ = reflect.TypeAssert[*time.Time](field.Addr().Convert(reflect.TypeFor[*time.Time]()))
	}
	return t
}
