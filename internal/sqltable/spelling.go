package sqltable

import (
	"slices"
	"strings"
)

// spell returns a column's name as the table has it, or name itself if there is no such column.
// SQLite ignores the case of ASCII letters, and PostgreSQL puts those of a name in lower case.
// The exact name comes first, since PostgreSQL can have both "Name" and name.
func (d *Definition) spell(name string) string {
	if _, exact := d.FindColumn(name); exact {
		return name
	}
	lower := LowerASCII(name)
	for _, c := range d.Columns {
		if c.Name == lower || d.IgnoresCase && LowerASCII(c.Name) == lower {
			return c.Name
		}
	}
	return name
}

// spellTerm is spell for a column of an address, which may be lower(name).
func (d *Definition) spellTerm(term string) string {
	if _, exact := d.FindColumn(term); exact {
		return term
	}
	if name, ok := cutLower(term); ok {
		if c, ok := d.FindColumn(d.spell(name)); ok {
			return "lower(" + c.Name + ")"
		}
	}
	return d.spell(term)
}

func cutLower(term string) (name string, ok bool) {
	if !strings.HasPrefix(LowerASCII(term), "lower(") || !strings.HasSuffix(term, ")") {
		return term, false
	}
	return term[len("lower(") : len(term)-1], true
}

// SpellLayout leaves a pinned layout as it is. If its column "Name" has been dropped, the
// column name must not stand in for it.
func (d *Definition) SpellLayout(l Layout) Layout {
	if l.pinned {
		return l
	}
	l.Mapping = Mapping{
		Partition: spellAll(l.Partition, d.spellTerm), Key: spellAll(l.Key, d.spellTerm),
		Descending: spellAll(l.Descending, d.spellTerm), Value: spellAll(l.Value, d.spell), ByteOrder: l.ByteOrder,
	}
	l.Where = slices.Clone(l.Where)
	for i := range l.Where {
		l.Where[i].Column.Name = d.spell(l.Where[i].Column.Name)
	}
	return l
}

func spellAll(names []string, spell func(string) string) (spelled []string) {
	for _, name := range names {
		spelled = append(spelled, spell(name))
	}
	return spelled
}

// LowerASCII is what NOCASE and lower() do.
func LowerASCII(s string) string {
	var lower []byte
	for i := range len(s) {
		if c := s[i]; 'A' <= c && c <= 'Z' {
			if lower == nil {
				lower = []byte(s)
			}
			lower[i] += 'a' - 'A'
		}
	}
	if lower == nil {
		return s
	}
	return string(lower)
}
