package sqlite

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/convert"
)

func (*columnType) ConvertsItself(t reflect.Type) bool { return convert.HasMethod(t) }

// Convert relates a column to Go types, as database/sql and its drivers do. It refuses a key's field
// that is of a class which the column never holds: see CheckLookup.
func (t *columnType) Convert(f convert.Field) (convert.Conversion, error) {
	if convert.IsJSON(f.Form) || f.Form == convert.Natural && isDocument(f.Type) {
		return convert.JSON(f, convert.Text)
	}
	conversion, err := convert.Nullable(f, t.present)
	if err != nil || !f.InKey || !conversion.Direct {
		return conversion, err
	}
	class := conversion.Class
	held := t.asKey(convert.Value{Class: class, Float: 0.5}).Class
	if t.integersOnly {
		held = convert.Integer
	}
	if held != class {
		return conversion, fmt.Errorf("its type is %s, which holds %v, and %v is %v", t.declared, held, f.Type, class)
	}
	return conversion, nil
}

func (t *columnType) present(f convert.Field) (convert.Conversion, error) {
	column := convert.Storage{Implied: t.impliedForm, ParsesTimes: slices.Contains([]string{"DATE", "DATETIME", "TIMESTAMP"}, strings.ToUpper(t.declared))}
	switch {
	case f.Form != convert.Natural:
	case f.Type == reflect.TypeFor[any]():
		return column.Interface(f), nil
	case isDocument(f.Type):
		return convert.JSON(f, convert.Text)
	}
	return column.Standard(f)
}

// impliedForm makes up for the classes that SQLite lacks.
func (t *columnType) impliedForm(c convert.Class, inKey bool) (convert.Form, error) {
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
	case strings.EqualFold(t.declared, "DATE"): // in UTC it might be another day
		return convert.AsZoned, nil
	}
	return convert.AsDatetime, nil
}

// isDocument reports whether t is a map or a struct that needs no tag to be stored as JSON, or a pointer to one.
func isDocument(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return !convert.HasMethod(t) && (t.Kind() == reflect.Map || t.Kind() == reflect.Struct && !convert.IsOpaque(t))
}
