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

func (f feedCatalog) Querier() pgschema.Querier { return f.source.db }

func (f feedCatalog) Forget(stale func(name string, relation uint32) bool) {
	c := f.source.catalog
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, e := range c.entries {
		if e.table != nil && stale(name, e.table.relation.OID) {
			e.table = nil
			e.version++
		}
	}
}

func (f feedCatalog) Known(name string) *pgschema.Table {
	if t, _, _ := f.source.catalog.find(name); t != nil {
		return describeForFeed(t)
	}
	return nil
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
	return describeForFeed(t), nil
}

func describeForFeed(t *table) *pgschema.Table {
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
	return described
}
