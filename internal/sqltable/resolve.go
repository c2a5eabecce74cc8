package sqltable

import (
	"context"
	"fmt"
	"slices"
)

// Resolve checks a layout against the definition.
func (d *Definition) Resolve(ctx context.Context, name string, l Layout) (*Table, error) {
	l = d.SpellLayout(l)
	t, err := d.ResolveAddress(ctx, l)
	if err != nil {
		return nil, err
	}
	if len(l.Value) == 0 && !l.pinned {
		l.Value = nil
		for _, c := range d.Columns {
			if !c.Generated && !slices.Contains(NamesOf(t.Address), c.Name) {
				l.Value = append(l.Value, c.Name)
			}
		}
	}
	if t, err = t.WithValue(name, l.Value, l.Extra); err == nil && l.Families != nil {
		err = t.Pin(l.Families)
	}
	return t, err
}

// ResolveAddress returns a table that has no name and no value yet. It takes exact names.
func (d *Definition) ResolveAddress(ctx context.Context, l Layout) (t *Table, err error) {
	m := l.Mapping
	if !l.path && len(m.Partition)+len(m.Key)+len(m.Descending) == 0 {
		if m, err = d.defaultAddress(); err != nil {
			return nil, err
		}
	}
	t = &Table{Definition: d, rules: l.Rules}
	if t.Filter, err = d.resolveFilter(l.Where); err != nil {
		return nil, err
	}
	for i, term := range slices.Concat(m.Partition, m.Key) {
		if err := t.extendAddress(ctx, term, i >= len(m.Partition), slices.Contains(m.Descending, term)); err != nil {
			return nil, err
		}
	}
	for _, term := range m.Descending {
		if !slices.Contains(m.Key, term) {
			return nil, fmt.Errorf("descending column %q is not in Key, which has %s", term, Listed(m.Key))
		}
	}
	t.foldByIndex(t.Address[:len(m.Partition)])
	if l.Rules.Typed {
		t.foldDeclared(len(m.Partition))
	}

	unique, sharesNull := t.uniqueness(t.Address)
	if !unique && !l.pinned {
		desc := len(m.Key) > 0 && t.Address[len(t.Address)-1].Inverted
		for _, ic := range d.uniqueKey(false) {
			if slices.ContainsFunc(t.Address, ic.follows) {
				continue
			}
			if err := t.extendAddress(ctx, ic.Name, true, desc); err != nil {
				return nil, err
			}
		}
		if l.Rules.Typed {
			t.foldDeclared(len(m.Partition))
		}
		unique, sharesNull = t.uniqueness(t.Address)
	}
	if !unique {
		return nil, fmt.Errorf("no primary key or unique index makes (%s) unique; add columns to Key", Listed(TermsOf(t.Address)))
	}
	t.Partition = t.Address[:len(m.Partition)]
	t.Key = t.Address[len(m.Partition):]
	t.SharesNull = sharesNull
	if !l.pinned {
		t.rules.byteOrder, t.rules.appended = l.ByteOrder, len(t.Key)-len(l.Key)
	}
	if err := t.findIndex(); err != nil {
		return t, err
	}
	if err := t.applyKeyForms(); err != nil || t.rules.byteOrder {
		return t, err
	}
	return t, t.CheckOrder(len(t.Key) - t.rules.appended)
}

func (d *Definition) defaultAddress() (m Mapping, err error) {
	unique := d.uniqueKey(false)
	if unique == nil {
		unique = d.uniqueKey(true)
	}
	if unique == nil {
		return m, fmt.Errorf("no primary key; the columns are %s", Listed(NamesOf(d.Columns)))
	}
	m.Partition = []string{unique[0].Name}
	for _, c := range unique[1:] {
		m.Key = append(m.Key, c.Name)
		if c.Desc {
			m.Descending = append(m.Descending, c.Name)
		}
	}
	return m, nil
}

// extendAddress takes a column's name, or lower(name).
func (t *Table) extendAddress(ctx context.Context, term string, inKey, desc bool) error {
	c, err := t.Column(term)
	name, lower := cutLower(term)
	lower = lower && err != nil
	if lower {
		c, err = t.Column(name)
	}
	if err != nil {
		return err
	}
	if c, err = t.Syntax.AddressColumn(ctx, c, lower, inKey); err != nil {
		return fmt.Errorf("column %q: %w", term, err)
	}
	if slices.ContainsFunc(t.Address, func(other Column) bool { return other.Name == c.Name && other.Folding == c.Folding }) {
		return fmt.Errorf("column %q is named twice", term)
	}
	c.Desc, c.Inverted = inKey && desc, inKey && desc
	c.InAddress = true
	t.Address = append(t.Address, c)
	return nil
}

// HasAsStored reports whether the address has a column in its own spelling, or as a time whatever that is.
func (t *Table) HasAsStored(name string) bool {
	return slices.ContainsFunc(t.Address, func(c Column) bool { return c.Name == name && (c.Folding == FoldNone || c.Folding == FoldTime) })
}

// WithValue returns a table with t's address.
func (t *Table) WithValue(name string, value, extra []string) (*Table, error) {
	full := *t
	full.Name, full.Value = name, nil
	for i, name := range value {
		c, err := t.Column(name)
		if err != nil {
			return nil, err
		}
		if t.HasAsStored(name) || slices.Contains(value[:i], name) {
			return nil, fmt.Errorf("column %q is named twice", name)
		}
		c.Extra = slices.Contains(extra, name)
		full.Value = append(full.Value, c)
	}
	full.Columns = slices.Concat(full.Address, full.Value)
	full.Identifier = full.newIdentifier()
	return &full, nil
}
