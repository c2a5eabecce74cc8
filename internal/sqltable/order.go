package sqltable

import (
	"fmt"
	"slices"
)

// CheckOrder returns the first column of the row key whose bytes do not compare as its values do in SQL,
// and why. It tests the equality of all the columns, and the order of the first of them. The others
// only distinguish rows, so nobody has asked for their order.
func (t *Table) CheckOrder(named int) (column string, _ error) {
	for i, c := range t.Key {
		var reason string
		switch fixed, _ := t.fixes(c.Name); {
		case c.OtherEqual:
			reason = "its collation takes different text for equal, so a key would not always find its row"
		case i >= named, fixed:
		case c.OtherOrder != "":
			reason = c.OtherOrder
		case c.Nullable && t.NullsLast && !t.excludesNull(c.Name):
			reason = "ORDER BY has its NULL last: make it NOT NULL, or filter out NULL"
		}
		if reason != "" {
			return c.Name, fmt.Errorf("column %q: %s; set ByteOrder to accept keys that compare as bytes, with NULL first", c.Name, reason)
		}
	}
	return "", nil
}

// Nocase is the clause of a column with foldNocase.
const Nocase = " COLLATE NOCASE"

// CollatedOrder is the OtherOrder of most text.
const CollatedOrder = "ORDER BY follows its collation, and not the bytes of its text"

// foldNocase makes a column of an address ignore case, as SQLite's NOCASE does.
func (c *Column) foldNocase() {
	c.FoldBy(FoldNocase, LowerASCII)
	c.Collate, c.SortCollate = Nocase, Nocase
	c.OtherOrder = ""
}

// foldDeclared makes the columns that are declared NOCASE compare as they do in SQL, if the
// indexes allow. That is only for a typed table, which converts its keys to the one spelling.
func (t *Table) foldDeclared(partitionColumns int) {
	for i := range t.Address {
		c := &t.Address[i]
		if t.Layout.Typed && c.Nocase && c.Folding == FoldNone && !t.isUniqueByCase(c.Name) {
			unfolded := *c
			c.foldNocase()
			if i < partitionColumns && len(t.leads(t.Address[:partitionColumns])) == 0 {
				*c = unfolded
			}
		}
	}
}

// isUniqueByCase reports whether a unique index distinguishes rows by the letter case of a column.
func (d *Definition) isUniqueByCase(name string) bool {
	return slices.ContainsFunc(d.Indexes, func(ix Index) bool {
		return slices.ContainsFunc(ix.Columns[:ix.Unique], func(ic IndexColumn) bool { return ic.Name == name && !ic.Lower && !ic.Nocase })
	})
}
