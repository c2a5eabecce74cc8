package sqltable

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/relation"
)

func isNull(element []byte) bool { return relation.Value{Element: element}.IsNull() }

// resolveFilter makes conditions that mean the same in SQL as they do on the bytes of elements.
func (t *Table) resolveFilter() error {
	for _, given := range t.Layout.Where {
		c, err := t.columnNamed(given.Column.Name)
		if err != nil {
			return fmt.Errorf("filter: %w", err)
		}
		if len(given.Values) == 0 {
			return fmt.Errorf("filter: column %q: it is compared with no value", c.Name)
		}
		cond := relation.Condition{Column: c.Column, Not: given.Not}
		for _, e := range given.Values {
			v, size := convert.Read(e, element.Ascending)
			if size == 0 || size < len(e) {
				return fmt.Errorf("filter: column %q: a value is not one ascending element", c.Name)
			}
			if v, err = c.Type.FilterValue(v); err != nil {
				return fmt.Errorf("filter: column %q: %w", c.Name, err)
			}
			if e = v.Append(nil); !lists(cond, e) {
				cond.Values = append(cond.Values, e)
			}
		}
		t.Filter = append(t.Filter, cond)
	}
	return nil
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
		c, _ := t.Column(want.Column.Name)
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

// Filtered adds the table's conditions to a WHERE. A partial index's own follow, since a planner may not
// see that parameters imply them.
func (q *Query) Filtered() *Query {
	t := q.Table
	for _, cond := range t.Filter {
		c, _ := t.Column(cond.Column.Name)
		in, nullTest := " IN (", " IS NULL"
		if cond.Not {
			in, nullTest = " NOT IN (", " IS NOT NULL"
		}
		if !HasConstant(cond) {
			q.Add(" AND (", c.Quoted, nullTest, ")")
			continue
		}
		q.Add(" AND (", c.Equal)
		for _, element := range cond.Values {
			if !isNull(element) {
				q.Add(in)
				c.Type.Bind(q, convert.Of(element))
				in = ", "
			}
		}
		q.Add(")")
		if c.Nullable && holds(cond, relation.Null().Element) {
			q.Add(" OR ", c.Quoted, " IS NULL")
		}
		q.Add(")")
	}
	if t.predicate != "" {
		q.Add(" AND (", t.predicate, ")")
	}
	return q
}
