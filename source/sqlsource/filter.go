package sqlsource

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/sqlschema"
	"github.com/shoal/shoal/rowcache/key"
)

// A filter is the conditions that all of a table's rows meet.
type filter []condition

// A condition holds if a column has one of some values or, with not, none of them. It means the
// same in SQL as it does on the bytes of elements.
type condition struct {
	column   column
	values   []any    // other than NULL
	elements [][]byte // of the values, and of NULL if null is set
	null     bool
	not      bool
}

func newCondition(c column, values []any, not bool) condition {
	cond := condition{column: c, not: not}
	for _, v := range values {
		element := appendValue(nil, v, false)
		if cond.lists(element) {
			continue
		}
		if cond.elements = append(cond.elements, element); v == nil {
			cond.null = true
		} else {
			cond.values = append(cond.values, v)
		}
	}
	return cond
}

func (d *definition) resolveFilter(where []sqlschema.Condition) (f filter, err error) {
	for _, w := range where {
		c, err := d.column(w.Column)
		if err != nil {
			return nil, fmt.Errorf("filter: %w", err)
		}
		values, err := filterValues(c, w.Values)
		if err != nil {
			return nil, fmt.Errorf("filter: column %q: %w", c.name, err)
		}
		f = append(f, newCondition(c, values, w.Not))
	}
	return f, nil
}

// conditions is the inverse of resolveFilter.
func (f filter) conditions() (where []sqlschema.Condition) {
	for _, c := range f {
		where = append(where, sqlschema.Condition{Column: c.column.name, Values: c.elements, Not: c.not})
	}
	return where
}

func filterValues(c column, elements [][]byte) (values []any, err error) {
	if len(elements) == 0 {
		return nil, errors.New("it is compared with no value")
	}
	for _, element := range elements {
		v, inverted, rest, err := key.DecodeAny(element)
		if err != nil || inverted || len(rest) > 0 {
			return nil, errors.New("a value is not one ascending element")
		}
		if v == (key.Null{}) {
			v = nil
		}
		if v, err = c.typ.filterValue(c, v); err != nil {
			return nil, err
		}
		values = append(values, v)
	}
	return values, nil
}

func (c condition) lists(element []byte) bool {
	return slices.ContainsFunc(c.elements, func(e []byte) bool { return bytes.Equal(e, element) })
}

func (c condition) holds(element []byte) bool { return c.lists(element) != c.not }

func (c condition) implies(other condition) bool {
	switch {
	case c.column.name != other.column.name:
		return false
	case !c.not:
		return !slices.ContainsFunc(c.elements, func(e []byte) bool { return !other.holds(e) })
	}
	return other.not && (c.null || !other.null || !c.column.nullable) &&
		!slices.ContainsFunc(other.values, func(v any) bool { return !c.lists(appendValue(nil, v, false)) })
}

func (f filter) implies(other filter) bool {
	for _, want := range other {
		if !slices.ContainsFunc(f, func(c condition) bool { return c.implies(want) }) {
			return false
		}
	}
	return true
}

// fixes reports whether all rows have the same value in a column, and whether that is NULL.
func (f filter) fixes(name string) (fixed, null bool) {
	for _, c := range f {
		if c.column.name == name && !c.not && len(c.elements) == 1 {
			return true, c.null
		}
	}
	return false, false
}

func (f filter) excludesNull(name string) bool {
	return slices.ContainsFunc(f, func(c condition) bool { return c.column.name == name && c.null == c.not })
}

func (f filter) hasConstants() bool {
	return slices.ContainsFunc(f, func(c condition) bool { return len(c.values) > 0 })
}

// String is for a table's stable name. It has the constants, so it must not be shown.
func (f filter) String() string {
	return f.describe(func(c condition) string { return key.Format(bytes.Join(c.elements, nil)) })
}

func (f filter) masked() string {
	return f.describe(func(c condition) string {
		if len(c.values) == 0 {
			return "(null)"
		}
		return "(?)"
	})
}

func (f filter) describe(list func(condition) string) string {
	var parts []string
	for _, c := range f {
		op := " in "
		if c.not {
			op = " not in "
		}
		parts = append(parts, c.column.name+op+list(c))
	}
	return strings.Join(parts, " and ")
}

// filter adds t's conditions to a WHERE. A partial index's own follow, since a planner may not
// see that parameters imply them.
func (b *builder) filter(t *table) {
	for _, c := range t.filter {
		in, isNull := " IN (", " IS NULL"
		if c.not {
			in = " NOT IN ("
		}
		b.add(" AND (")
		if len(c.values) == 0 {
			if c.not {
				isNull = " IS NOT NULL"
			}
			b.add(c.column.quoted, isNull, ")")
			continue
		}
		b.add(c.column.equal)
		for _, v := range c.values {
			b.add(in)
			c.column.typ.bind(b, v)
			in = ", "
		}
		if b.add(")"); c.null != c.not && c.column.nullable {
			b.add(" OR ", c.column.quoted, isNull)
		}
		b.add(")")
	}
	if t.predicate != "" {
		b.add(" AND (", t.predicate, ")")
	}
}
