package sqltable

import (
	"fmt"
	"maps"
	"slices"
)

// applyKeyForms adapts the columns of t's address that hold times as text.
func (t *Table) applyKeyForms() error {
	for i, c := range t.Address {
		form, ok := t.rules.KeyForms[c.Name]
		if !ok || c.Folding != FoldNone {
			continue
		}
		c, err := t.Syntax.FormedColumn(c, form, i >= len(t.Partition))
		if err != nil {
			return fmt.Errorf("column %q: %w", c.Name, err)
		}
		t.Address[i] = c
		if at := Find(t.Identity, c.Name); at >= 0 && c.Folding == FoldTime { // its values come from the address
			own := *t.Definition
			own.Identity = slices.Clone(own.Identity)
			own.Identity[at].Type = c.Type
			t.Definition = &own
		}
	}
	return nil
}

// FoldsTimes reports whether its address has a time with several spellings.
func (t *Table) FoldsTimes() bool {
	return slices.ContainsFunc(t.Address, func(c Column) bool { return c.Folding == FoldTime })
}

// FoldsTimesAs reports whether two tables with the same columns also have the same keys.
func (t *Table) FoldsTimesAs(other *Table) bool {
	return !t.FoldsTimes() && !other.FoldsTimes() || maps.Equal(t.rules.KeyForms, other.rules.KeyForms)
}
