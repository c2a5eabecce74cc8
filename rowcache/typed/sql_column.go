package typed

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

type column = sqltable.Column

// allColumns returns each column once, though a folded one is in two tuples.
func allColumns(l *sqltable.Table) (all []column) {
	for _, c := range l.Columns {
		if indexOf(all, c.Name) < 0 {
			all = append(all, c)
		}
	}
	return all
}

func indexOf(columns []column, name string) int {
	return slices.IndexFunc(columns, func(c column) bool { return c.Name == name })
}

// columnsNamed returns the column of exactly that name, or else those that differ only in letter case.
func columnsNamed(columns []column, name string) []column {
	if at := indexOf(columns, name); at >= 0 {
		return columns[at : at+1]
	}
	return slices.DeleteFunc(slices.Clone(columns), func(c column) bool { return !strings.EqualFold(c.Name, name) })
}

func listed(columns []column) string { return sqltable.Listed(sqltable.NamesOf(columns)) }

// isFolded reports whether a field has to be folded for a column. A time's converter writes the one spelling itself.
func isFolded(c *column) bool { return c.FoldText != nil && c.Folding != sqltable.FoldTime }

// A boundField is skipped if the type lacks the column.
type boundField struct {
	plan.Field
	column column
	opaque bool // only a value can show whether it suits the column
}

// in returns the field of a struct.
func (f *boundField) in(v reflect.Value) reflect.Value {
	for _, i := range f.Path {
		v = v.Field(i)
	}
	return v
}

var errNull = errors.New("it is NULL")

// bind gives a member the conversion that the database has for its column.
func (m *member) bind(c column) (boundField, error) {
	f := boundField{Field: plan.Field{Label: fmt.Sprintf("column %q", c.Name), Skip: m == nil || c.Extra}, column: c}
	if f.Skip {
		return f, nil
	}
	if m.name != "" {
		f.Label += ", field " + m.name
	}
	if err := checkGORMMethods(m.typ); err != nil {
		return f, fmt.Errorf("%s: %w", f.Label, err)
	}
	conversion, err := c.Type.Convert(convert.Field{Type: m.typ, Form: m.form, InKey: c.InAddress})
	if err != nil {
		return f, fmt.Errorf("%s: %w", f.Label, err)
	}
	decode := conversion.Decode
	conversion.Decode = func(v convert.Value, field reflect.Value) error {
		err := decode(v, field)
		if err != nil && v.Class == convert.Null {
			return fmt.Errorf("%w, which %v cannot hold: use a pointer or sql.Null", errNull, field.Type())
		}
		return err
	}
	direction := element.Ascending
	if c.Descending {
		direction = element.Descending
	}
	f.Path, f.opaque = m.path, !conversion.Direct
	f.Coder = plan.Converted(m.typ, conversion, direction)
	if isFolded(&c) {
		f.Coder = folding(c, f.Coder)
	}
	return f, nil
}

// folding returns a coder that writes the one spelling by which the source knows a text.
func folding(c column, inner plan.Coder) plan.Coder {
	appendText := key.Append[string]
	if c.Descending {
		appendText = key.AppendDesc[string]
	}
	return inner.WrittenBy(func(dst []byte, v reflect.Value) ([]byte, error) {
		if v.Type() == reflect.TypeFor[string]() {
			return appendText(dst, c.FoldText(v.String())), nil // with no allocation
		}
		longer, err := inner.Append(dst, v)
		if err != nil {
			return nil, err
		}
		if text := convert.Of(sqltable.RowOf(longer[len(dst):])[0].Element); text.Class == convert.Text {
			return appendText(dst, c.FoldText(text.Text)), nil
		}
		return longer, nil
	})
}
