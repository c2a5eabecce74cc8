package sqltable

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/key"
)

func isNull(element []byte) bool { return relation.Value{Element: element}.IsNull() }

// newCondition returns one that means the same in SQL as it does on the bytes of elements.
func newCondition(c Column, values []any, not bool) relation.Condition {
	cond := relation.Condition{Column: c.InKey(), Not: not}
	for _, v := range values {
		if element := AppendValue(nil, v, false); !lists(cond, element) {
			cond.Values = append(cond.Values, element)
		}
	}
	return cond
}

func (d *Definition) resolveFilter(where relation.Predicate) (filter relation.Predicate, err error) {
	for _, w := range where {
		c, err := d.Column(w.Column.Name)
		if err != nil {
			return nil, fmt.Errorf("filter: %w", err)
		}
		values, err := filterValues(c, w.Values)
		if err != nil {
			return nil, fmt.Errorf("filter: column %q: %w", c.Name, err)
		}
		filter = append(filter, newCondition(c, values, w.Not))
	}
	return filter, nil
}

func filterValues(c Column, elements [][]byte) (values []any, err error) {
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
		if v, err = c.Type.FilterValue(c, v); err != nil {
			return nil, err
		}
		values = append(values, v)
	}
	return values, nil
}

func lists(c relation.Condition, element []byte) bool {
	return slices.ContainsFunc(c.Values, func(e []byte) bool { return bytes.Equal(e, element) })
}

func holds(c relation.Condition, element []byte) bool { return lists(c, element) != c.Not }

// HasConstant reports whether a condition has a value other than NULL.
func HasConstant(c relation.Condition) bool { return len(c.Values) > 1 || !isNull(c.Values[0]) }

// implies reports whether all of t's rows meet a predicate.
func (t *Table) implies(p relation.Predicate) bool {
	for _, want := range p {
		c, _ := t.FindColumn(want.Column.Name)
		suffices := func(have relation.Condition) bool {
			switch {
			case have.Column.Name != c.Name:
				return false
			case !have.Not:
				return !slices.ContainsFunc(have.Values, func(e []byte) bool { return !holds(want, e) })
			}
			return want.Not && !slices.ContainsFunc(want.Values, func(e []byte) bool { return holds(have, e) && (c.Nullable || !isNull(e)) })
		}
		if !slices.ContainsFunc(t.Filter, suffices) {
			return false
		}
	}
	return true
}

// fixes reports whether all rows have the same value in a column, and whether that is NULL.
func (t *Table) fixes(name string) (fixed, null bool) {
	for _, c := range t.Filter {
		if c.Column.Name == name && !c.Not && len(c.Values) == 1 {
			return true, isNull(c.Values[0])
		}
	}
	return false, false
}

func (t *Table) excludesNull(name string) bool {
	return slices.ContainsFunc(t.Filter, func(c relation.Condition) bool { return c.Column.Name == name && !holds(c, relation.Null().Element) })
}

// Filter adds t's conditions to a WHERE. A partial index's own follow, since a planner may not
// see that parameters imply them.
func (b *Builder) Filter(t *Table) {
	for _, cond := range t.Filter {
		c, _ := t.FindColumn(cond.Column.Name)
		in, nullTest := " IN (", " IS NULL"
		if cond.Not {
			in, nullTest = " NOT IN (", " IS NOT NULL"
		}
		if !HasConstant(cond) {
			b.Add(" AND (", c.Quoted, nullTest, ")")
			continue
		}
		b.Add(" AND (", c.Equal)
		for _, element := range cond.Values {
			v, _, _, _ := key.DecodeAny(element)
			if !isNull(element) { // newCondition has made it
				b.Add(in)
				c.Type.Bind(b, v)
				in = ", "
			}
		}
		b.Add(")")
		if c.Nullable && holds(cond, relation.Null().Element) {
			b.Add(" OR ", c.Quoted, " IS NULL")
		}
		b.Add(")")
	}
	if t.predicate != "" {
		b.Add(" AND (", t.predicate, ")")
	}
}
