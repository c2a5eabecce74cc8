package sqltable

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/relation"
)

// A Path is the columns by which rows are found. The source appends the primary key to Key
// unless they are unique without it.
type Path struct {
	Name       string   // for the cache; empty for one that the source makes up
	Partition  []string // none for the whole table; "lower(email)" for a column in lower case
	Key        []string
	Descending []string
	Where      relation.Predicate
	ByteOrder  bool // accepts a Key that does not compare as it does in SQL
}

// A Layout says which columns of a relation make up a table, by their names.
type Layout struct {
	SQLName string
	Path
	IsPath   bool // no Partition means the whole table, and not the primary key
	Value    []string
	Extra    []string // those of Value that are never written
	Families []Family // of Value, if a struct relies on them

	Typed    bool // package typed makes its keys
	KeyForms map[string]convert.Form

	// resolved is set once the names are exact, and nothing is left to fill in.
	resolved bool
	named    int // this many columns at the start of Key were asked for
}

// Resolve checks a layout against the definition.
func (d *Definition) Resolve(ctx context.Context, name string, l Layout) (*Table, error) {
	t, err := d.ResolveAddress(ctx, l)
	if err != nil {
		return nil, err
	}
	if len(l.Value) == 0 && !l.resolved {
		for _, c := range d.Columns {
			if !c.Generated && !slices.Contains(NamesOf(t.Address), c.Name) {
				l.Value = append(slices.Clip(l.Value), c.Name)
			}
		}
	}
	if err := t.SetValue(name, l.Value); err != nil {
		return nil, err
	}
	return t, nil
}

// ResolveAddress returns a table that has no name and no value yet.
func (d *Definition) ResolveAddress(ctx context.Context, l Layout) (t *Table, err error) {
	if !l.resolved {
		l.named = len(l.Key)
	}
	if !l.IsPath && len(l.Partition)+len(l.Key)+len(l.Descending) == 0 {
		if err := d.followPrimaryKey(&l.Path); err != nil {
			return nil, err
		}
	}
	t = &Table{Definition: d, Layout: l}
	if err := t.resolveFilter(); err != nil {
		return nil, err
	}
	if err := t.resolveColumns(ctx); err != nil {
		return nil, err
	}
	t.Layout.Partition, t.Layout.Key = TermsOf(t.Partition), TermsOf(t.Key)
	t.Layout.Descending = TermsOf(slices.DeleteFunc(slices.Clone(t.Key), func(c Column) bool { return !c.Descending }))
	t.Layout.Where, t.Layout.IsPath = t.Filter, true
	if err := t.findIndex(); err != nil {
		return nil, err
	}
	if err := t.applyKeyForms(); err != nil || l.ByteOrder {
		return t, err
	}
	_, err = t.CheckOrder(l.named)
	return t, err
}

func (d *Definition) followPrimaryKey(p *Path) error {
	unique := d.uniqueKey(false)
	if unique == nil {
		unique = d.uniqueKey(true)
	}
	if unique == nil {
		return fmt.Errorf("no primary key; the columns are %s", Listed(NamesOf(d.Columns)))
	}
	p.Partition, p.Key, p.Descending = []string{unique[0].Name}, nil, nil
	for _, c := range unique[1:] {
		p.Key = append(p.Key, c.Name)
		if c.Desc {
			p.Descending = append(p.Descending, c.Name)
		}
	}
	return nil
}

// resolveColumns makes the address, and ends it in the primary key unless it is unique without.
func (t *Table) resolveColumns(ctx context.Context) error {
	l := &t.Layout
	inPartition := len(l.Partition)
	for i, term := range slices.Concat(l.Partition, l.Key) {
		if err := t.extendAddress(ctx, term, i >= inPartition, false); err != nil {
			return err
		}
	}
	for _, term := range l.Descending {
		c, _ := t.columnOfTerm(term) // if there is none, it is not in Key
		at := slices.Index(TermsOf(t.Address[inPartition:]), c.Term())
		if at < 0 {
			return fmt.Errorf("descending column %q is not in Key, which has %s", term, Listed(l.Key))
		}
		t.Address[inPartition+at].Desc, t.Address[inPartition+at].Descending = true, true
	}
	t.foldByIndex(t.Address[:inPartition])
	t.foldDeclared(inPartition)

	if unique, _ := t.uniqueness(t.Address); !unique && !l.resolved {
		desc := len(l.Key) > 0 && t.Address[len(t.Address)-1].Descending
		for _, ic := range t.uniqueKey(false) {
			if slices.ContainsFunc(t.Address, ic.follows) {
				continue
			}
			if err := t.extendAddress(ctx, ic.Name, true, desc); err != nil {
				return err
			}
		}
		t.foldDeclared(inPartition)
	}
	unique, sharesNull := t.uniqueness(t.Address)
	if !unique {
		return fmt.Errorf("no primary key or unique index makes (%s) unique; add columns to Key", Listed(TermsOf(t.Address)))
	}
	t.Partition, t.Key = t.Address[:inPartition], t.Address[inPartition:]
	t.SharesNull = sharesNull
	return nil
}

// columnNamed takes any letter case until the layout is resolved. After that, if the column "Name"
// has been dropped, the column name must not stand in for it.
func (t *Table) columnNamed(name string) (Column, error) {
	if !t.Layout.resolved {
		name = t.Spell(name)
	}
	return t.Column(name)
}

// columnOfTerm takes a column's name, or lower(name).
func (t *Table) columnOfTerm(term string) (Column, error) {
	c, err := t.columnNamed(term)
	if err != nil && strings.HasPrefix(LowerASCII(term), "lower(") && strings.HasSuffix(term, ")") {
		c, err = t.columnNamed(term[len("lower(") : len(term)-1])
		c.Lower = true
	}
	return c, err
}

func (t *Table) extendAddress(ctx context.Context, term string, inKey, desc bool) error {
	c, err := t.columnOfTerm(term)
	if err != nil {
		return err
	}
	if slices.Contains(TermsOf(t.Address), c.Term()) {
		return fmt.Errorf("column %q is named twice", c.Term())
	}
	if err := t.Syntax.AddressColumn(ctx, &c, c.Lower, inKey); err != nil {
		return fmt.Errorf("column %q: %w", c.Term(), err)
	}
	c.InAddress, c.Desc, c.Descending = true, desc, desc
	t.Address = append(t.Address, c)
	return nil
}

// applyKeyForms adapts the columns of the address that hold times as text.
func (t *Table) applyKeyForms() error {
	for i := range t.Address {
		c := &t.Address[i]
		if form, ok := t.Layout.KeyForms[c.Name]; ok && c.Folding == FoldNone {
			if err := t.Syntax.FormColumn(c, form, i >= len(t.Partition)); err != nil {
				return fmt.Errorf("column %q: %w", c.Name, err)
			}
		}
	}
	return nil
}

// SetValue completes a table from ResolveAddress. If a struct has that value, it is pinned, and
// gains the columns of the identity that the cache needs.
func (t *Table) SetValue(name string, value []string) error {
	l := &t.Layout
	if l.Typed && !l.resolved && !t.AddressFollows() {
		for _, c := range t.Identity {
			if Find(t.Address, c.Name) < 0 && !slices.Contains(value, c.Name) {
				l.Extra = append(l.Extra, c.Name)
			}
		}
		value = slices.Concat(value, l.Extra)
	}
	var families []Family
	for i, name := range value {
		c, err := t.columnNamed(name)
		switch {
		case err != nil:
			return err
		case t.HasAsStored(c.Name) || Find(t.Value, c.Name) >= 0:
			return fmt.Errorf("column %q is named twice", c.Name)
		case l.Families != nil && c.Family != l.Families[i]:
			return fmt.Errorf("column %q %w", c.Name, ErrRetyped)
		}
		c.Fold = nil
		c.Extra = slices.Contains(l.Extra, c.Name)
		c.Pinned = l.Typed && c.Family != ""
		if c.Pinned {
			families = append(families, c.Family)
		}
		t.Value = append(t.Value, c)
	}
	l.Value, l.Families, l.resolved = NamesOf(t.Value), families, true
	t.Name = name
	t.Columns = slices.Concat(t.Address, t.Value)
	t.Identifier = t.newIdentifier()
	return nil
}
