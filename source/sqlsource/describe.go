package sqlsource

import (
	"context"
	"errors"
	"slices"

	"github.com/shoal/shoal/internal/sqlschema"
)

// describer is embedded under this name so that Source gains no exported field.
type describer = sqlschema.Func

var _ sqlschema.Describer = (*Source)(nil)

func (s *Source) describeTable(ctx context.Context, r sqlschema.Request) (sqlschema.Table, error) {
	t, err := s.answer(ctx, r)
	if err != nil {
		return sqlschema.Table{}, tableError(r.Table, err)
	}
	value, mapped := describeColumns(t.value), t.spellLayout(s.catalog.ownLayout(r.Table)).Value
	for i, c := range t.value {
		value[i].Unmapped = !slices.Contains(mapped, c.name) && (c.generated || len(mapped) > 0)
	}
	return sqlschema.Table{Name: t.name, Partition: describeColumns(t.partition), Key: describeColumns(t.key), Value: value, Declared: t.relation != nil}, nil
}

// answer does not use the catalog's definition, since a struct may be for a column that was just added.
func (s *Source) answer(ctx context.Context, r sqlschema.Request) (*table, error) {
	l := s.catalog.ownLayout(r.Table)
	if r.Path != nil {
		l = pathLayout(r.Table, r.Path)
	}
	l.where = slices.Concat(l.where, r.Where)
	age := current
	if r.Recent && (r.Path != nil || r.Bind || !s.catalog.isFrozen(r.Table)) { // it is opened again after a migration
		age = recent
	}
	def, err := s.readDefinition(ctx, s.onPool, r.Table, age)
	if err != nil {
		return nil, err
	}
	if def.unreadable {
		return nil, errors.New("permission denied: the role may not select from it")
	}
	l = def.spellLayout(l)
	l.rules.typed, l.rules.keyForms = true, r.KeyForms
	t, err := def.resolveAddress(ctx, l)
	if err != nil {
		return nil, err
	}
	if r.Bind {
		return s.bind(ctx, t, r)
	}
	// A column of the mapping that has been dropped matters only to a struct that has it.
	all := namesOf(def.columns)
	offered := slices.DeleteFunc(slices.Clone(l.Value), func(name string) bool { return !slices.Contains(all, name) })
	for _, name := range all {
		if !t.hasAsStored(name) && !slices.Contains(offered, name) {
			offered = append(offered, name)
		}
	}
	return t.withValue("", offered, nil)
}

func describeColumns(columns []column) []sqlschema.Column {
	described := make([]sqlschema.Column, len(columns))
	for i, c := range columns {
		described[i] = sqlschema.Column{Name: c.name, Descending: c.inverted, Extra: c.extra, HasDefault: c.hasDefault, Converter: c.typ.converter(c)}
		if c.folding != foldTime { // whose converter writes the one spelling
			described[i].Fold = c.fold
		}
	}
	return described
}
