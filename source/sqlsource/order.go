package sqlsource

import (
	"fmt"
	"slices"
)

// An orderError says why the bytes of a row key's column do not compare as its values do in SQL.
type orderError struct{ column, reason string }

func (e orderError) Error() string {
	return fmt.Sprintf("column %q: %s; set ByteOrder to accept keys that compare as bytes, with NULL first", e.column, e.reason)
}

// checkOrder tests the equality of all the row key's columns, and the order of the first of them.
// The others only tell rows apart, so nobody has asked for their order.
func (t *table) checkOrder(named int) error {
	for i, c := range t.key {
		fixed, _ := t.filter.fixes(c.name)
		switch {
		case c.otherEqual:
			return orderError{c.name, "its collation takes different text for equal, so a key would not always find its row"}
		case i >= named, fixed:
		case c.otherOrder != "":
			return orderError{c.name, c.otherOrder}
		case c.nullable && t.nullsLast && !t.filter.excludesNull(c.name):
			return orderError{c.name, "ORDER BY has its NULL last: make it NOT NULL, or filter out NULL"}
		}
	}
	return nil
}

const collatedOrder = "ORDER BY follows its collation, and not the bytes of its text"

// foldNocase makes a column of an address ignore case, as SQLite's NOCASE does.
func (c *column) foldNocase() {
	c.folding, c.fold = foldNocase, lowerASCII
	c.collate, c.sortCollate = nocase, nocase
	c.otherOrder = ""
}

// foldDeclared makes the columns that are declared NOCASE compare as they do in SQL, if the
// indexes allow. That is only for a typed table, which converts its keys to the one spelling.
func (t *table) foldDeclared(partitionColumns int) {
	for i := range t.address {
		c := &t.address[i]
		if c.nocase && c.folding == foldNone && !t.isUniqueByCase(c.name) {
			unfolded := *c
			c.foldNocase()
			if i < partitionColumns && len(t.leadsOf(t.address[:partitionColumns])) == 0 {
				*c = unfolded
			}
		}
	}
}

// isUniqueByCase reports whether a unique index tells rows apart by the letter case of a column.
func (d *definition) isUniqueByCase(name string) bool {
	return slices.ContainsFunc(d.indexes, func(ix index) bool {
		return slices.ContainsFunc(ix.columns[:ix.unique], func(ic indexColumn) bool { return ic.name == name && !ic.lower && !ic.nocase })
	})
}
