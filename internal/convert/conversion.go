package convert

import (
	"database/sql"
	"database/sql/driver"
	"reflect"
	"slices"
	"time"
)

// A Converter relates the values of one column to Go types, as the database's driver would.
type Converter interface {
	// Convert returns an error if the field can hold no value of the column.
	Convert(f Field) (Conversion, error)
	// ConvertsItself reports whether a type has a method by which the driver would read or write it.
	ConvertsItself(t reflect.Type) bool
}

// A Field is the part of a Go value that stands for a column.
type Field struct {
	Type  reflect.Type
	Form  Form
	InKey bool // or in the partition, or in a filter: it must be written exactly as it was read
}

// A Conversion turns a field into a column's value, and back. Its functions are safe for concurrent
// use, take an addressable field, and return errors whose text has no value in it.
type Conversion struct {
	Encode func(field reflect.Value) (Value, error)
	Decode func(v Value, field reflect.Value) error

	// Inner says that the field is a pointer, or a struct of a value and the flag Valid. NULL is
	// then its zero, and the rest of the Conversion is for the value within.
	Inner bool
	// Direct says that the field is copied to and from a value of Class, so the caller may do that
	// itself. It still needs Decode for any value that the field cannot take as it is.
	Direct bool
	Class  Class
	// StoredTime, for a direct time, returns the time that the column holds in its place.
	StoredTime func(time.Time) time.Time
}

// A Form says how a column holds a type that it cannot hold as it is.
type Form string

// The options of a db tag.
const (
	Natural Form = ""
	AsText  Form = "text"
	AsBlob  Form = "blob"
	AsJSON  Form = "json"

	AsDatetime Form = "datetime"
	AsRFC3339  Form = "rfc3339"
	AsDate     Form = "date"

	AsUnix      Form = "unix"
	AsUnixMilli Form = "unixmilli"
	AsUnixMicro Form = "unixmicro"
	AsUnixNano  Form = "unixnano"
)

// AsJSONOrEmpty is [AsJSON], except that nil is the empty text and not NULL. GORM's serializer
// does that for a field that is tagged "not null".
const AsJSONOrEmpty Form = "json, not null"

// TagOptions lists the forms that a db tag may name.
func TagOptions() []Form {
	return []Form{AsText, AsBlob, AsJSON, AsDatetime, AsRFC3339, AsDate, AsUnix, AsUnixMilli, AsUnixMicro, AsUnixNano}
}

// IsValuer reports whether t, or a pointer to it, is a driver.Valuer.
func IsValuer(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[driver.Valuer]())
}

// IsScanner reports whether a pointer to t is an sql.Scanner.
func IsScanner(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[sql.Scanner]())
}

// HasMethod reports whether t has a Value or a Scan method.
func HasMethod(t reflect.Type) bool { return IsValuer(t) || IsScanner(t) }

// IsOpaque reports whether a struct has fields, and hides them all.
func IsOpaque(t reflect.Type) bool {
	return t.NumField() > 0 && !slices.ContainsFunc(reflect.VisibleFields(t), reflect.StructField.IsExported)
}
