package convert

import (
	"database/sql/driver"
	"fmt"
	"time"

	"github.com/shoal/shoal/internal/element"
)

// A Value is one element of a tuple. Its Class says which of the other fields counts.
type Value struct {
	Class   Class
	Bool    bool
	UUID    [16]byte
	Integer int64
	Float   float64
	Text    string
	Bytes   []byte
	Time    time.Time
}

// A Class is the kind of element that holds a value.
type Class uint8

// The classes. A type with no element of its own is [Text].
const (
	Text Class = iota
	Integer
	Float
	Bool
	Bytes
	UUID
	Time
	Null
)

func (c Class) String() string {
	return [...]string{"text", "an integer", "a float", "a boolean", "bytes", "a UUID", "a time", "NULL"}[c]
}

// Append adds v to a tuple, as an ascending element.
func (v Value) Append(dst []byte) []byte {
	switch v.Class {
	case Text:
		return element.AppendText(dst, element.TagString, []byte(v.Text))
	case Integer:
		return element.AppendInt(dst, v.Integer)
	case Float:
		return element.AppendFloat(dst, v.Float)
	case Bool:
		return element.AppendBool(dst, v.Bool)
	case Bytes:
		return element.AppendText(dst, element.TagBytes, v.Bytes)
	case UUID:
		return element.AppendUUID(dst, &v.UUID)
	case Time:
		return element.AppendTime(dst, v.Time)
	}
	return append(dst, element.TagNull)
}

// Read returns the first element of a tuple. Its size is 0 if there is none that a column could hold.
func Read(tuple []byte, d element.Direction) (v Value, size int) {
	switch kind, _ := element.Measure(tuple); kind {
	case element.KindNull:
		v.Class, size = Null, 1
	case element.KindInteger:
		v.Class = Integer
		v.Integer, size = element.Int(tuple, d)
	case element.KindFloat:
		v.Class = Float
		v.Float, size = element.Float(tuple, d)
	case element.KindBool:
		v.Class = Bool
		v.Bool, size = element.Bool(tuple, d)
	case element.KindUUID:
		v.Class = UUID
		size = element.UUID(tuple, d, &v.UUID)
	case element.KindTime:
		v.Class = Time
		v.Time, size = element.Time(tuple, d)
	case element.KindBytes:
		v.Class = Bytes
		v.Bytes, size = readText(tuple, element.TagBytes, d)
	case element.KindString:
		var text []byte
		text, size = readText(tuple, element.TagString, d)
		v.Text = string(text)
	}
	return v, size
}

func readText(tuple []byte, tag byte, d element.Direction) (text []byte, size int) {
	if size, _ = element.Text(tuple, tag, d); size == 0 {
		return nil, 0
	}
	return element.Unescape(make([]byte, 0, size), tuple[1:size-1], d), size
}

// Of returns the value of an ascending element that is known to be one.
func Of(e []byte) Value {
	v, _ := Read(e, element.Ascending)
	return v
}

// ToDriver returns v as a driver gives it to a Scanner.
func ToDriver(v Value) driver.Value {
	switch v.Class {
	case Text:
		return v.Text
	case Integer:
		return v.Integer
	case Float:
		return v.Float
	case Bool:
		return v.Bool
	case Bytes:
		return v.Bytes
	case UUID:
		return formatUUID(v.UUID)
	case Time:
		return v.Time
	default:
		return nil
	}
}

// FromDriver is the inverse of [ToDriver]. A nil []byte is NULL.
func FromDriver(given driver.Value) (Value, error) {
	switch v := given.(type) {
	case nil:
	case string:
		return Value{Class: Text, Text: v}, nil
	case int64:
		return Value{Class: Integer, Integer: v}, nil
	case float64:
		return Value{Class: Float, Float: v}, nil
	case bool:
		return Value{Class: Bool, Bool: v}, nil
	case []byte:
		if v != nil {
			return Value{Class: Bytes, Bytes: v}, nil
		}
	case time.Time:
		return Value{Class: Time, Time: v}, nil
	default:
		return Value{}, fmt.Errorf("a %T is no driver.Value", given)
	}
	return Value{Class: Null}, nil
}
