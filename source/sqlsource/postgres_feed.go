package sqlsource

import (
	"context"

	"github.com/shoal/shoal/internal/pgschema"
)

func init() {
	pgschema.CatalogOf = func(source any) (pgschema.Catalog, bool) {
		if s, ok := source.(*Source); ok && s != nil {
			if _, ok := s.dialect.(*postgresDialect); ok {
				return feedCatalog{s}, true
			}
		}
		return nil, false
	}
}

// A feedCatalog is a Source's tables as a feed needs them.
type feedCatalog struct{ source *Source }

func (f feedCatalog) Names() []string { return f.source.catalog.names() }

func (f feedCatalog) Generation() int { return int(f.source.catalog.generation.Load()) }

func (f feedCatalog) Querier() pgschema.Querier { return f.source.db }

func (f feedCatalog) Reread(ctx context.Context, name string) (*pgschema.Table, error) {
	f.source.catalog.forget(name)
	return f.Table(ctx, name)
}

func (f feedCatalog) RereadAll(ctx context.Context, names []string) ([]*pgschema.Table, []error) {
	for _, name := range names {
		f.source.catalog.forget(name)
	}
	tables, errs := make([]*pgschema.Table, len(names)), f.source.readAll(ctx, names)
	for i, name := range names {
		if errs[i] == nil {
			tables[i], errs[i] = f.Table(ctx, name)
		}
	}
	return tables, errs
}

func (f feedCatalog) Table(ctx context.Context, name string) (*pgschema.Table, error) {
	t, err := f.source.peek(ctx, f.source.onPool, name)
	if err != nil {
		return nil, err
	}
	describe := func(columns ...column) (described []pgschema.Column) {
		for i := range columns {
			described = append(described, *columns[i].typ.(*postgresType).as(&columns[i]))
		}
		return described
	}
	described := &pgschema.Table{
		Relation: t.relation, Partition: describe(t.partition...), Key: describe(t.key...), Value: describe(t.value...),
		Identity: describe(t.identifying()...), SharesNull: t.sharesNull,
	}
	for _, c := range t.filter {
		described.Where = append(described.Where, pgschema.Condition{Column: describe(c.column)[0], Values: c.elements, Not: c.not})
	}
	return described, nil
}
