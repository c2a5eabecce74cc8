package typed

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/sqlschema"
	"github.com/shoal/shoal/rowcache/internal/element"
)

// A column is what a source says of one element of a tuple.
type column struct {
	name       string
	direction  element.Direction
	inKey      bool // or in the partition
	converter  sqlschema.Converter
	fold       func(string) string
	extra      bool
	unmapped   bool
	hasDefault bool
}

// A layout is the columns of a table's three tuples.
type layout struct {
	name                  string // in the cache, once it is bound
	partition, key, value []column
	declared              bool // each value has its column's type
}

func describe(ctx context.Context, source SQLSource, r sqlschema.Request) (layout, error) {
	t, err := sqlschema.Describe(ctx, source, r)
	return layout{t.Name, columnsOf(t.Partition, true), columnsOf(t.Key, true), columnsOf(t.Value, false), t.Declared}, err
}

func columnsOf(described []sqlschema.Column, inKey bool) []column {
	columns := make([]column, len(described))
	for i, d := range described {
		c := &columns[i]
		*c = column{name: d.Name, inKey: inKey, converter: d.Converter, extra: d.Extra, unmapped: d.Unmapped, hasDefault: d.HasDefault}
		if inKey {
			c.fold = d.Fold
		}
		if d.Descending {
			c.direction = element.Descending
		}
	}
	return columns
}

// columns returns each column once, though a folded one is in two tuples.
func (l layout) columns() (all []column) {
	for _, c := range slices.Concat(l.partition, l.key, l.value) {
		if indexOf(all, c.name) < 0 {
			all = append(all, c)
		}
	}
	return all
}

func indexOf(columns []column, name string) int {
	return slices.IndexFunc(columns, func(c column) bool { return c.name == name })
}

// columnsNamed returns the column of exactly that name, or else those that differ only in letter case.
func columnsNamed(columns []column, name string) []column {
	if at := indexOf(columns, name); at >= 0 {
		return columns[at : at+1]
	}
	return slices.DeleteFunc(slices.Clone(columns), func(c column) bool { return !strings.EqualFold(c.name, name) })
}

func listed(columns []column) string {
	if len(columns) == 0 {
		return "none"
	}
	var quoted []string
	for _, c := range columns {
		quoted = append(quoted, fmt.Sprintf("%q", c.name))
	}
	return strings.Join(quoted, ", ")
}
