package sqlsource

import (
	"slices"
	"strings"
)

// spell returns a column's name as the table has it, or name itself if there is no such column.
// SQLite ignores the case of ASCII letters, and PostgreSQL puts those of a name in lower case.
// The exact name comes first, since PostgreSQL can have both "Name" and name.
func (d *definition) spell(name string) string {
	if _, exact := d.findColumn(name); exact {
		return name
	}
	lower := lowerASCII(name)
	for _, c := range d.columns {
		if c.name == lower || d.relation == nil && lowerASCII(c.name) == lower {
			return c.name
		}
	}
	return name
}

// spellTerm is spell for a column of an address, which may be lower(name).
func (d *definition) spellTerm(term string) string {
	if _, exact := d.findColumn(term); exact {
		return term
	}
	if name, ok := cutLower(term); ok {
		if c, ok := d.findColumn(d.spell(name)); ok {
			return "lower(" + c.name + ")"
		}
	}
	return d.spell(term)
}

func cutLower(term string) (name string, ok bool) {
	if !strings.HasPrefix(lowerASCII(term), "lower(") || !strings.HasSuffix(term, ")") {
		return term, false
	}
	return term[len("lower(") : len(term)-1], true
}

// spellLayout leaves a pinned layout as it is. If its column "Name" has been dropped, the
// column name must not stand in for it.
func (d *definition) spellLayout(l layout) layout {
	if l.pinned {
		return l
	}
	l.Mapping = Mapping{
		Partition: spellAll(l.Partition, d.spellTerm), Key: spellAll(l.Key, d.spellTerm),
		Descending: spellAll(l.Descending, d.spellTerm), Value: spellAll(l.Value, d.spell), ByteOrder: l.ByteOrder,
	}
	l.where = slices.Clone(l.where)
	for i := range l.where {
		l.where[i].Column = d.spell(l.where[i].Column)
	}
	return l
}

func spellAll(names []string, spell func(string) string) (spelled []string) {
	for _, name := range names {
		spelled = append(spelled, spell(name))
	}
	return spelled
}
