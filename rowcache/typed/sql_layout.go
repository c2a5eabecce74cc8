package typed

import (
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/sqltable"
)

type (
	column = sqltable.Column
	layout = *sqltable.Table
)

func directionOf(c column) element.Direction {
	if c.Descending {
		return element.Descending
	}
	return element.Ascending
}

// allColumns returns each column once, though a folded one is in two tuples.
func allColumns(l layout) (all []column) {
	for _, c := range slices.Concat(l.Partition, l.Key, l.Value) {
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
