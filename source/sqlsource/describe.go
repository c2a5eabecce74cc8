package sqlsource

import (
	"context"
	"errors"
	"slices"

	"github.com/shoal/shoal/internal/sqlschema"
	"github.com/shoal/shoal/internal/sqltable"
)

// describer is embedded under this name so that Source gains no exported field.
type describer = sqlschema.Func

var _ sqlschema.Describer = (*Source)(nil)

func (s *Source) describeTable(ctx context.Context, r sqlschema.Request) (sqlschema.Table, error) {
	t, err := s.answer(ctx, r)
	if err != nil {
		return sqlschema.Table{}, sqltable.TableError(r.Table, err)
	}
	value, mapped := describeColumns(t.Value, false), t.SpellLayout(s.catalog.ownLayout(r.Table)).Value
	for i, c := range t.Value {
		value[i].Unmapped = !slices.Contains(mapped, c.Name) && (c.Generated || len(mapped) > 0)
	}
	return sqlschema.Table{Name: t.Name, Partition: describeColumns(t.Partition, true), Key: describeColumns(t.Key, true), Value: value, Declared: t.Declared}, nil
}

// answer does not use the catalog's definition, since a struct may be for a column that was just added.
func (s *Source) answer(ctx context.Context, r sqlschema.Request) (*sqltable.Table, error) {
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
	return t.WithValue("", offered, nil)
}

func describeColumns(columns []sqltable.Column, inKey bool) []sqlschema.Column {
	described := make([]sqlschema.Column, len(columns))
	for i, c := range columns {
		described[i] = sqlschema.Column{Name: c.Name, InKey: inKey, Descending: c.Inverted, Extra: c.Extra, HasDefault: c.HasDefault, Converter: c.Type.Converter(c)}
		if c.Folding != sqltable.FoldTime { // whose converter writes the one spelling
			described[i].Fold = c.Fold
		}
	}
	return described
}
