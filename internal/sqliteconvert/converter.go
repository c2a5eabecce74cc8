// Package sqliteconvert relates the columns of SQLite to Go types, as database/sql and its drivers do.
package sqliteconvert

import (
	"errors"
	"reflect"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/sqlschema"
)

// New returns the converter of a column that is declared with a type.
func New(declared string) sqlschema.Converter {
	declared = strings.ToUpper(declared)
	return converter{convert.Column{
		ParsesTimes: declared == "DATE" || declared == "DATETIME" || declared == "TIMESTAMP",
		Implied: func(c sqlschema.Class, inKey bool) (sqlschema.Form, error) {
			return impliedForm(c, inKey, declared == "DATE")
		},
	}}
}

// impliedForm makes up for the classes that SQLite lacks.
func impliedForm(c sqlschema.Class, inKey, isDate bool) (sqlschema.Form, error) {
	switch {
	case c == sqlschema.Bool:
		return convert.AsBit, nil
	case c == sqlschema.UUID:
		return sqlschema.AsBlob, nil
	case c != sqlschema.Time:
		return sqlschema.Natural, nil
	case inKey: // with a wrong guess, a read would find nothing and not know why
		return "", errors.New(`SQLite has no times, so say how the column holds them, as in db:",unix": ` +
			"unix, unixmilli, unixmicro, unixnano, datetime, rfc3339 or date")
	case isDate: // in UTC it might be another day
		return convert.AsZoned, nil
	}
	return sqlschema.AsDatetime, nil
}

type converter struct{ column convert.Column }

func (converter) ConvertsItself(t reflect.Type) bool {
	return sqlschema.IsValuer(t) || sqlschema.IsScanner(t)
}

func (c converter) Convert(f sqlschema.Field) (sqlschema.Conversion, error) {
	if convert.IsJSON(f.Form) || f.Form == sqlschema.Natural && c.isDocument(f.Type) {
		return convert.JSON(f, sqlschema.Text)
	}
	return convert.Nullable(f, c.present)
}

func (c converter) present(f sqlschema.Field) (sqlschema.Conversion, error) {
	switch {
	case f.Form != sqlschema.Natural:
	case f.Type == reflect.TypeFor[any]():
		return c.column.Interface(f), nil
	case c.isDocument(f.Type):
		return convert.JSON(f, sqlschema.Text)
	}
	return c.column.Standard(f)
}

// isDocument reports whether t is a map or a struct that needs no tag to be stored as JSON, or a pointer to one.
func (c converter) isDocument(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return !c.ConvertsItself(t) && (t.Kind() == reflect.Map || t.Kind() == reflect.Struct && !isOpaque(t))
}

// isOpaque reports whether a struct has fields and hides them all, so that JSON would lose them.
func isOpaque(t reflect.Type) bool {
	for _, f := range reflect.VisibleFields(t) {
		if f.IsExported() {
			return false
		}
	}
	return t.NumField() > 0
}
