package sqlsource

import (
	"context"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/sqlschema"
)

// A definition is what the database says of a relation: one of its own tables.
type definition struct {
	sqlName    string // as the user has spelled it
	listedName string // as the database lists it
	columns    []column
	indexes    []index
	unusable   []sqlschema.Limit // the indexes that are left out of those
	identity   []column          // the primary key, or what stands in for it; may be empty
	locator    []column          // finds a row again within a transaction
	syntax     syntax
	keywords   keywords

	nullsLast  bool               // in an ascending ORDER BY
	unreadable bool               // the role lacks the privilege
	relation   *pgschema.Relation // nil in SQLite
}

// findColumn takes the exact name.
func (d *definition) findColumn(name string) (_ column, ok bool) {
	at := slices.IndexFunc(d.columns, func(c column) bool { return c.name == name })
	if at < 0 {
		return column{}, false
	}
	return d.columns[at], true
}

func (d *definition) column(name string) (column, error) {
	c, ok := d.findColumn(name)
	if !ok {
		return c, fmt.Errorf("no column %q; the columns are %s", name, listed(namesOf(d.columns)))
	}
	return c, nil
}

// A layout says which columns of a relation make up a table, by their names.
type layout struct {
	sqlName string
	Mapping
	where    []sqlschema.Condition
	families []family // of Value, if a struct relies on them
	extra    []string // those of Value that are never written

	rules  rules
	path   bool // no Partition means the whole table, and not the primary key
	pinned bool // nothing is left to fill in
}

// rules are what a table's user relies on, besides its columns.
type rules struct {
	typed     bool // package typed makes its keys
	byteOrder bool
	appended  int // this many columns at the end of its key were not asked for
	keyForms  map[string]sqlschema.Form
}

func pathLayout(sqlName string, p *sqlschema.Path) layout {
	return layout{sqlName: sqlName, Mapping: Mapping{Partition: p.Partition, Key: p.Key, Descending: p.Descending, ByteOrder: p.ByteOrder}, where: p.Where, path: true}
}

// resolve checks a layout against the definition.
func (d *definition) resolve(ctx context.Context, name string, l layout) (*table, error) {
	l = d.spellLayout(l)
	t, err := d.resolveAddress(ctx, l)
	if err != nil {
		return nil, err
	}
	if len(l.Value) == 0 && !l.pinned {
		l.Value = nil
		for _, c := range d.columns {
			if !c.generated && !slices.Contains(namesOf(t.address), c.name) {
				l.Value = append(l.Value, c.name)
			}
		}
	}
	if t, err = t.withValue(name, l.Value, l.extra); err == nil && l.families != nil {
		err = t.pin(l.families)
	}
	return t, err
}

// resolveAddress returns a table that has no name and no value yet. It takes exact names.
func (d *definition) resolveAddress(ctx context.Context, l layout) (t *table, err error) {
	m := l.Mapping
	if !l.path && len(m.Partition)+len(m.Key)+len(m.Descending) == 0 {
		if m, err = d.defaultAddress(); err != nil {
			return nil, err
		}
	}
	t = &table{definition: d, rules: l.rules}
	if t.filter, err = d.resolveFilter(l.where); err != nil {
		return nil, err
	}
	for i, term := range slices.Concat(m.Partition, m.Key) {
		if err := t.extendAddress(ctx, term, i >= len(m.Partition), slices.Contains(m.Descending, term)); err != nil {
			return nil, err
		}
	}
	for _, term := range m.Descending {
		if !slices.Contains(m.Key, term) {
			return nil, fmt.Errorf("descending column %q is not in Key, which has %s", term, listed(m.Key))
		}
	}
	t.foldByIndex(t.address[:len(m.Partition)])
	if l.rules.typed {
		t.foldDeclared(len(m.Partition))
	}

	unique, sharesNull := t.uniqueness(t.address)
	if !unique && !l.pinned {
		desc := len(m.Key) > 0 && t.address[len(t.address)-1].inverted
		for _, ic := range d.uniqueKey(false) {
			if slices.ContainsFunc(t.address, ic.follows) {
				continue
			}
			if err := t.extendAddress(ctx, ic.name, true, desc); err != nil {
				return nil, err
			}
		}
		if l.rules.typed {
			t.foldDeclared(len(m.Partition))
		}
		unique, sharesNull = t.uniqueness(t.address)
	}
	if !unique {
		return nil, fmt.Errorf("no primary key or unique index makes (%s) unique; add columns to Key", listed(termsOf(t.address)))
	}
	t.partition, t.key, t.sharesNull = t.address[:len(m.Partition)], t.address[len(m.Partition):], sharesNull
	if !l.pinned {
		t.rules.byteOrder, t.rules.appended = l.ByteOrder, len(t.key)-len(l.Key)
	}
	if err := t.findIndex(); err != nil {
		return t, err
	}
	if err := t.applyKeyForms(); err != nil || t.rules.byteOrder {
		return t, err
	}
	return t, t.checkOrder(len(t.key) - t.rules.appended)
}

func (d *definition) defaultAddress() (m Mapping, err error) {
	unique := d.uniqueKey(false)
	if unique == nil {
		unique = d.uniqueKey(true)
	}
	if unique == nil {
		return m, fmt.Errorf("no primary key; the columns are %s", listed(namesOf(d.columns)))
	}
	m.Partition = []string{unique[0].name}
	for _, c := range unique[1:] {
		if m.Key = append(m.Key, c.name); c.desc {
			m.Descending = append(m.Descending, c.name)
		}
	}
	return m, nil
}

// extendAddress takes a column's name, or lower(name).
func (t *table) extendAddress(ctx context.Context, term string, inKey, desc bool) error {
	c, err := t.column(term)
	name, lower := cutLower(term)
	if lower = lower && err != nil; lower {
		c, err = t.column(name)
	}
	if err != nil {
		return err
	}
	if c, err = t.syntax.addressColumn(ctx, c, lower, inKey); err != nil {
		return fmt.Errorf("column %q: %w", term, err)
	}
	if slices.ContainsFunc(t.address, func(other column) bool { return other.name == c.name && other.folding == c.folding }) {
		return fmt.Errorf("column %q is named twice", term)
	}
	c.desc, c.inverted = inKey && desc, inKey && desc
	t.address = append(t.address, c)
	return nil
}

// hasAsStored reports whether the address has a column in its own spelling, or as a time whatever that is.
func (t *table) hasAsStored(name string) bool {
	return slices.ContainsFunc(t.address, func(c column) bool { return c.name == name && (c.folding == foldNone || c.folding == foldTime) })
}

// withValue returns a table with t's address.
func (t *table) withValue(name string, value, extra []string) (*table, error) {
	full := *t
	full.name, full.value = name, nil
	for i, name := range value {
		c, err := t.column(name)
		if err != nil {
			return nil, err
		}
		if t.hasAsStored(name) || slices.Contains(value[:i], name) {
			return nil, fmt.Errorf("column %q is named twice", name)
		}
		c.extra = slices.Contains(extra, name)
		full.value = append(full.value, c)
	}
	full.columns = slices.Concat(full.address, full.value)
	full.identifier = full.newIdentifier()
	return &full, nil
}

// layout returns what gives t's tuples from any later definition.
func (t *table) layout() layout {
	l := layout{sqlName: t.sqlName, Mapping: t.mapping(), where: t.filter.conditions(), rules: t.rules, path: true, pinned: true}
	for _, c := range t.value {
		if c.family != unpinned {
			l.families = append(l.families, c.family)
		}
		if c.extra {
			l.extra = append(l.extra, c.name)
		}
	}
	return l
}

// fingerprint is equal for tables whose rows are. Stable names depend on its text.
func (t *table) fingerprint() string {
	l := t.layout()
	text := fmt.Sprintf("%q {%q %q %q %q} %q %v", l.sqlName, l.Partition, l.Key, l.Descending, l.Value, l.extra, l.where)
	ignoresCase := func(c column) bool { return c.folding == foldNocase }
	if slices.ContainsFunc(t.partition, ignoresCase) {
		text += " nocase"
	}
	if slices.ContainsFunc(t.key, ignoresCase) {
		text += " nocase key"
	}
	return text
}
