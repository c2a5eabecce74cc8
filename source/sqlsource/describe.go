package sqlsource

import (
	"context"
	"errors"
	"slices"

	"github.com/shoal/shoal/internal/sqltable"
)

func (d database) Describe(ctx context.Context, r sqltable.Request) (*sqltable.Table, error) {
	t, err := d.source.answer(ctx, r)
	return t, sqltable.TableError(r.Table, err)
}

// answer does not use the catalog's definition, since a struct may be for a column that was just added.
func (s *Source) answer(ctx context.Context, r sqltable.Request) (*sqltable.Table, error) {
	l := s.catalog.ownLayout(r.Table)
	if r.Path != nil {
		l = sqltable.PathLayout(r.Table, r.Path)
	}
	l.Where = slices.Concat(l.Where, r.Where)
	age := sqltable.Current
	if r.Recent && (r.Path != nil || r.Bind || !s.catalog.isFrozen(r.Table)) { // it is opened again after a migration
		age = sqltable.Recent
	}
	def, err := s.readDefinition(ctx, s.onPool, r.Table, age)
	if err != nil {
		return nil, err
	}
	if def.Unreadable {
		return nil, errors.New("permission denied: the role may not select from it")
	}
	l = def.SpellLayout(l)
	l.Rules.Typed, l.Rules.KeyForms = true, r.KeyForms
	t, err := def.ResolveAddress(ctx, l)
	if err != nil {
		return nil, err
	}
	if r.Bind {
		return s.bind(ctx, t, r)
	}
	// A column of the mapping that has been dropped matters only to a struct that has it.
	all := sqltable.NamesOf(def.Columns)
	offered := slices.DeleteFunc(slices.Clone(l.Value), func(name string) bool { return !slices.Contains(all, name) })
	for _, name := range all {
		if !t.HasAsStored(name) && !slices.Contains(offered, name) {
			offered = append(offered, name)
		}
	}
	if t, err = t.WithValue("", offered, nil); err != nil {
		return nil, err
	}
	mapped := def.SpellLayout(s.catalog.ownLayout(r.Table)).Value
	for i, c := range t.Value {
		t.Value[i].Unmapped = !slices.Contains(mapped, c.Name) && (c.Generated || len(mapped) > 0)
	}
	return t, nil
}
