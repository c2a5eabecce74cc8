package sqlite

import (
	"errors"
	"reflect"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/sqltable"
)

// Converter relates a column to Go types, as database/sql and its drivers do.
func (affinity) Converter(c sqltable.Column) convert.Converter {
	declared := strings.ToUpper(c.TypeName)
	return keyConverter{converter{convert.Storage{
		ParsesTimes: declared == "DATE" || declared == "DATETIME" || declared == "TIMESTAMP",
		Implied: func(class convert.Class, inKey bool) (convert.Form, error) {
			return impliedForm(class, inKey, declared == "DATE")
		},
	}}, c}
}

// impliedForm makes up for the classes that SQLite lacks.
func impliedForm(c convert.Class, inKey, isDate bool) (convert.Form, error) {
	switch {
	case c == convert.Bool:
		return convert.AsBit, nil
	case c == convert.UUID:
		return convert.AsBlob, nil
	case c != convert.Time:
		return convert.Natural, nil
	case inKey: // with a wrong guess, a read would find nothing and not know why
		return "", errors.New(`SQLite has no times, so say how the column holds them, as in db:",unix": ` +
			"unix, unixmilli, unixmicro, unixnano, datetime, rfc3339 or date")
	case isDate: // in UTC it might be another day
		return convert.AsZoned, nil
	}
	return convert.AsDatetime, nil
}

type converter struct{ column convert.Storage }

func (converter) ConvertsItself(t reflect.Type) bool {
	return convert.IsValuer(t) || convert.IsScanner(t)
}

func (c converter) Convert(f convert.Field) (convert.Conversion, error) {
	if convert.IsJSON(f.Form) || f.Form == convert.Natural && c.isDocument(f.Type) {
		return convert.JSON(f, convert.Text)
	}
	return convert.Nullable(f, c.present)
}

func (c converter) present(f convert.Field) (convert.Conversion, error) {
	switch {
	case f.Form != convert.Natural:
	case f.Type == reflect.TypeFor[any]():
		return c.column.Interface(f), nil
	case c.isDocument(f.Type):
		return convert.JSON(f, convert.Text)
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
