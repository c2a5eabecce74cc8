package typed

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A member is the part of a Go value that stands for a column.
type member struct {
	tag
	name string // empty if it is the whole value
	path []int
	typ  reflect.Type
}

// members has the member of each column, by the column's name.
type members map[string]*member

func (ms members) clone() members {
	clone := members{}
	for name, m := range ms {
		clone[name] = new(*m)
	}
	return clone
}

// matchRow finds the columns of a value type.
func matchRow(t reflect.Type, l *sqltable.Table) (members, error) {
	if err := checkGORMHooks(t); err != nil {
		return nil, err
	}
	others := slices.DeleteFunc(slices.Clone(l.Value), func(c column) bool { return c.Unmapped || indexOf(l.Address, c.Name) >= 0 })
	if !isRow(t, others) {
		return matchWhole(t, others)
	}
	return matchFields(t, allColumns(l))
}

// matchAddress finds a member of a partition or key type for each of its columns.
func matchAddress(t reflect.Type, columns []column) (members, error) {
	if !isRow(t, columns) {
		return matchWhole(t, columns)
	}
	found, err := matchFields(t, columns)
	if err != nil {
		return nil, err
	}
	for _, c := range columns {
		if found[c.Name] == nil {
			return nil, fmt.Errorf("%v has no field for column %q", t, c.Name)
		}
	}
	return found, nil
}

// isRow reports whether t has fields for some columns, and is not itself a column's value.
func isRow(t reflect.Type, columns []column) bool {
	if t.Kind() != reflect.Struct || plan.IsTime(t) {
		return false
	}
	return len(columns) == 0 || !convert.IsOpaque(t) && (len(columns) > 1 || !columns[0].Type.ConvertsItself(t))
}

// isStruct reports whether t is a struct that no database takes for one value.
func isStruct(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && !plan.IsTime(t) && !convert.HasMethod(t)
}

func matchWhole(t reflect.Type, columns []column) (members, error) {
	if len(columns) != 1 {
		return nil, fmt.Errorf("%v can stand for one column only; the columns are %s, so use a struct", t, listed(columns))
	}
	return members{columns[0].Name: {typ: t}}, nil
}

func matchFields(t reflect.Type, columns []column) (members, error) {
	fields, err := membersOf(t, nil, "")
	if err != nil {
		return nil, err
	}
	// A field hides those of its column that are embedded more deeply, as in Go and in GORM.
	slices.SortStableFunc(fields, func(a, b *member) int { return len(a.path) - len(b.path) })
	found := members{}
	for _, m := range fields {
		matches := m.candidates(columns)
		if len(matches) == 0 && m.isAssociation(t) {
			continue
		}
		if err := m.checkMatches(matches, columns); err != nil {
			return nil, fmt.Errorf("field %s of %v %w", m.name, t, err)
		}
		name := matches[0].Name
		switch other := found[name]; {
		case other == nil:
			if err := m.checkGORM(matches[0]); err != nil {
				return nil, fmt.Errorf("field %s of %v: %w", m.name, t, err)
			}
			found[name] = m
		case len(other.path) == len(m.path):
			return nil, fmt.Errorf("fields %s and %s of %v both stand for column %q", other.name, m.name, t, name)
		}
	}
	return found, nil
}

// membersOf flattens t, whose columns begin with prefix.
func membersOf(t reflect.Type, path []int, prefix string) (all []*member, err error) {
	for f := range t.Fields() {
		if !f.IsExported() && (!f.Anonymous || !isStruct(f.Type)) {
			continue
		}
		m := &member{name: f.Name, path: slices.Concat(path, f.Index), typ: f.Type}
		if m.tag, err = tagOf(f); err != nil {
			return nil, fmt.Errorf("field %s of %v: %w", f.Name, t, err)
		}
		switch {
		case m.omitted:
		case m.embedded:
			embedded, err := membersOf(f.Type, m.path, prefix+m.prefix)
			if err != nil {
				return nil, err
			}
			all = append(all, embedded...)
		default:
			m.prefix, all = prefix, append(all, m)
		}
	}
	return all, nil
}

// candidates returns the columns that a field could stand for.
func (m *member) candidates(columns []column) []column {
	if m.column != "" {
		return columnsNamed(columns, m.prefix+m.column)
	}
	plain := func(s string) string { return strings.ToLower(strings.ReplaceAll(s, "_", "")) }
	return slices.DeleteFunc(slices.Clone(columns), func(c column) bool { return plain(c.Name) != plain(m.prefix+m.name) })
}

func (m *member) checkMatches(matches, columns []column) error {
	switch {
	case len(matches) == 0 && m.column != "":
		return fmt.Errorf(`has no column %q: the columns are %s`, m.prefix+m.column, listed(columns))
	case len(matches) == 0:
		return fmt.Errorf(`has no column: the columns are %s; tag it db:"name", or db:"-" to leave it out`, listed(columns))
	case len(matches) > 1:
		return fmt.Errorf(`could be any of the columns %s; tag it db:"name"`, listed(matches))
	case m.direction == element.Descending && !matches[0].Descending:
		return fmt.Errorf(`is tagged key:"desc", but the source's mapping has column %q ascending`, matches[0].Name)
	}
	return nil
}
