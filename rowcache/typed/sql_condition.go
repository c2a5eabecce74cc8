package typed

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A Condition is a test of one column, for the Where of a [Path].
type Condition struct {
	column string
	values reflect.Value // a slice; none stands for NULL
	not    bool
}

// IsNull holds for the rows that have NULL in a column.
func IsNull(column string) Condition { return Condition{column: column} }

// NotNull holds for the rows that have a value in a column.
func NotNull(column string) Condition { return Condition{column: column, not: true} }

// Equals holds for the rows that have one of the values in a column. T is a type that a key's
// field could have for that column. A nil pointer equals NULL.
func Equals[T any](column string, value T, more ...T) Condition {
	return Condition{column: column, values: reflect.ValueOf(append([]T{value}, more...))}
}

// NotEquals holds for the rows that [Equals] leaves out. So unlike SQL's <>, it holds for NULL.
func NotEquals[T any](column string, value T, more ...T) Condition {
	c := Equals(column, value, more...)
	c.not = true
	return c
}

func (c Condition) encode(r *sqlTable) (relation.Condition, error) {
	encoded := relation.Condition{Column: relation.Column{Name: c.column}, Not: c.not}
	if c.column == "" {
		return encoded, errors.New("the condition names no column")
	}
	if !c.values.IsValid() {
		encoded.Values = [][]byte{relation.Null().Element}
		return encoded, nil
	}
	named := columnsNamed(r.columns, c.column)
	if len(named) != 1 {
		return encoded, fmt.Errorf("no column %q; the columns are %s", c.column, listed(r.columns))
	}
	encoded.Column.Name = named[0].Name
	compared := named[0]
	m := member{typ: c.values.Type().Elem()}
	compared.InAddress, compared.Descending = true, false
	if twin := r.row[compared.Name]; twin != nil && targetOf(twin.typ) == targetOf(m.typ) {
		m.form = twin.form
	}
	field, err := m.bind(compared)
	if err != nil {
		return encoded, err
	}
	for _, v := range c.values.Seq2() {
		value, err := field.Coder.Append(nil, v)
		if err != nil {
			return encoded, fmt.Errorf("%s: %w", field.Label, err)
		}
		encoded.Values = append(encoded.Values, value)
	}
	return encoded, nil
}

// targetOf returns what a pointer or an sql.Null holds, or else t.
func targetOf(t reflect.Type) reflect.Type {
	if inner, ok := plan.NullableOf(t); ok {
		return inner
	}
	return t
}
