package convert

import (
	"database/sql"
	"database/sql/driver"
	"fmt"
	"reflect"
	"time"

	"github.com/shoal/shoal/internal/sqlschema"
)

// methods is the conversion of a field by its own Value and Scan.
type methods struct {
	column Column
	field  sqlschema.Field
}

// spellsUUID reports whether the tag chooses between the two spellings of a UUID.
func (m methods) spellsUUID() bool {
	return isUUID(m.field.Type) && (m.field.Form == sqlschema.AsText || m.field.Form == sqlschema.AsBlob)
}

func (m methods) encode(field reflect.Value) (value, error) {
	valuer, _ := reflect.TypeAssert[driver.Valuer](Receiver(field))
	given, err := valuer.Value()
	if err != nil {
		return value{}, Hide("its Value method failed", err)
	}
	return m.store(given)
}

// store has to choose the form now, since Value may return any type.
func (m methods) store(given driver.Value) (value, error) {
	v, err := fromDriver(given)
	if err == nil && v.Class != sqlschema.Null && m.spellsUUID() {
		v.UUID, err = uuidIn(v)
		v.Class = sqlschema.UUID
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

func (m methods) decode(v value, field reflect.Value) error {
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

func (m methods) asDriverReads(v value) (value, error) {
	form := m.field.Form
	switch {
	case v.Class == sqlschema.Null:
	case isTimeForm(form) && v.Class == ClassIn(form):
		return load(form, v, sqlschema.Time, m.field.InKey)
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
func (m methods) timeOf(v value) (_ value, ok bool) {
	form, err := m.column.formFor(m.field, sqlschema.Time)
	if err != nil || v.Class != sqlschema.Text || layoutOf(form) == "" {
		return v, false
	}
	t, err := load(form, v, sqlschema.Time, m.field.InKey)
	return t, err == nil
}

// otherSpelling undoes what store may have made of the result of Value. A Scanner need not take
// any other type than its Value returns.
func (m methods) otherSpelling(v value) (_ value, ok bool) {
	if !m.spellsUUID() {
		return m.timeOf(v)
	}
	u, err := uuidIn(v)
	if v.Class == sqlschema.Text {
		return value{Class: sqlschema.Bytes, Bytes: u[:]}, err == nil
	}
	return value{Class: sqlschema.UUID, UUID: u}, err == nil
}

func scan(field reflect.Value, v value) error {
	field.SetZero() // Scan may merge, into memory that an earlier row still has
	scanner, _ := reflect.TypeAssert[sql.Scanner](field.Addr())
	return scanner.Scan(ToDriver(v))
}

// Interface converts an empty interface, as package database/sql would.
func (c Column) Interface(f sqlschema.Field) conversion {
	m := methods{c, f}
	return conversion{Encode: func(field reflect.Value) (value, error) {
		given, err := driver.DefaultParameterConverter.ConvertValue(field.Interface())
		if err != nil {
			return value{}, Hide(fmt.Sprintf("database/sql cannot write this %T", field.Interface()), err)
		}
		return m.store(given)
	}, Decode: func(v value, field reflect.Value) error {
		field.SetZero()
		if v.Class != sqlschema.Null {
			field.Set(reflect.ValueOf(ToDriver(v)))
		}
		return nil
	}}
}

// ToDriver returns v as a driver gives it to a Scanner.
func ToDriver(v value) driver.Value {
	switch v.Class {
	case sqlschema.Text:
		return v.Text
	case sqlschema.Integer:
		return v.Integer
	case sqlschema.Float:
		return v.Float
	case sqlschema.Bool:
		return v.Bool
	case sqlschema.Bytes:
		return v.Bytes
	case sqlschema.UUID:
		return formatUUID(v.UUID)
	case sqlschema.Time:
		return v.Time
	default:
		return nil
	}
}

func fromDriver(given driver.Value) (value, error) {
	switch v := given.(type) {
	case nil:
	case string:
		return value{Class: sqlschema.Text, Text: v}, nil
	case int64:
		return value{Class: sqlschema.Integer, Integer: v}, nil
	case float64:
		return value{Class: sqlschema.Float, Float: v}, nil
	case bool:
		return value{Class: sqlschema.Bool, Bool: v}, nil
	case []byte:
		if v != nil {
			return value{Class: sqlschema.Bytes, Bytes: v}, nil
		}
	case time.Time:
		return value{Class: sqlschema.Time, Time: v}, nil
	default:
		return value{}, fmt.Errorf("its Value method returned a %T, which is no driver.Value", given)
	}
	return value{Class: sqlschema.Null}, nil
}
