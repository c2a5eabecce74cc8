package convert

import (
	"database/sql"
	"database/sql/driver"
	"fmt"
	"reflect"
)

// methods is the conversion of a field by its own Value and Scan.
type methods struct {
	column Storage
	field  Field
}

// spellsUUID reports whether the tag chooses between the two spellings of a UUID.
func (m methods) spellsUUID() bool {
	return isUUID(m.field.Type) && (m.field.Form == AsText || m.field.Form == AsBlob)
}

func (m methods) encode(field reflect.Value) (Value, error) {
	valuer, _ := reflect.TypeAssert[driver.Valuer](Receiver(field))
	given, err := valuer.Value()
	if err != nil {
		return Value{}, Hide("its Value method failed", err)
	}
	return m.store(given)
}

// store has to choose the form now, since Value may return any type.
func (m methods) store(given driver.Value) (Value, error) {
	v, err := FromDriver(given)
	if err == nil && v.Class != Null && m.spellsUUID() {
		v.UUID, err = uuidIn(v)
		v.Class = UUID
	}
	if err != nil {
		return v, err
	}
	form, err := m.column.formFor(m.field, v.Class)
	if err != nil {
		return v, err
	}
	return store(form, v)
}

func (m methods) decode(v Value, field reflect.Value) error {
	v, err := m.asDriverReads(v)
	if err != nil {
		return err
	}
	if err = scan(field, v); err == nil {
		return nil
	}
	if other, ok := m.otherSpelling(v); ok && scan(field, other) == nil {
		return nil
	}
	return Hide(fmt.Sprintf("its Scan method refused %v", v.Class), err)
}

func (m methods) asDriverReads(v Value) (Value, error) {
	form := m.field.Form
	switch {
	case v.Class == Null:
	case isTimeForm(form) && v.Class == ClassIn(form):
		return load(form, v, Time, m.field.InKey)
	case isTimeForm(form):
		return v, fmt.Errorf("it holds %v, which the db tag's option %q does not write", v.Class, form)
	case m.column.ParsesTimes:
		if t, ok := m.timeOf(v); ok {
			return t, nil
		}
	}
	return v, nil
}

// timeOf returns the time that v spells, if the field would be written as such text.
func (m methods) timeOf(v Value) (_ Value, ok bool) {
	form, err := m.column.formFor(m.field, Time)
	if err != nil || v.Class != Text || layouts[form] == "" {
		return v, false
	}
	t, err := load(form, v, Time, m.field.InKey)
	return t, err == nil
}

// otherSpelling undoes what store may have made of the result of Value. A Scanner need not take
// any other type than its Value returns.
func (m methods) otherSpelling(v Value) (_ Value, ok bool) {
	if !m.spellsUUID() {
		return m.timeOf(v)
	}
	u, err := uuidIn(v)
	if v.Class == Text {
		return Value{Class: Bytes, Bytes: u[:]}, err == nil
	}
	return Value{Class: UUID, UUID: u}, err == nil
}

func scan(field reflect.Value, v Value) error {
	field.SetZero() // Scan may merge, into memory that an earlier row still has
	scanner, _ := reflect.TypeAssert[sql.Scanner](field.Addr())
	return scanner.Scan(ToDriver(v))
}

// Interface converts an empty interface, as package database/sql would.
func (c Storage) Interface(f Field) Conversion {
	m := methods{c, f}
	return Conversion{Encode: func(field reflect.Value) (Value, error) {
		given, err := driver.DefaultParameterConverter.ConvertValue(field.Interface())
		if err != nil {
			return Value{}, Hide(fmt.Sprintf("database/sql cannot write this %T", field.Interface()), err)
		}
		return m.store(given)
	}, Decode: func(v Value, field reflect.Value) error {
		field.SetZero()
		if v.Class != Null {
			field.Set(reflect.ValueOf(ToDriver(v)))
		}
		return nil
	}}
}
