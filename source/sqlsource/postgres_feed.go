package sqlsource

import (
	"context"
	"iter"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/postgres"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// feedHook is embedded under this name so that Source gains no exported field.
type feedHook = pgschema.Hook

// newFeedCatalog returns nil unless the database is PostgreSQL.
func (s *Source) newFeedCatalog() pgschema.Catalog {
	if !postgres.Is(s.dialect) {
		return nil
	}
	return feedCatalog{s}
}

// A feedCatalog is a Source's tables as a feed needs them.
type feedCatalog struct{ source *Source }

func (f feedCatalog) Querier() pgschema.Querier { return f.source.db }

func (f feedCatalog) RefuseStandbys() { postgres.RefuseStandbys(f.source.dialect) }

func (f feedCatalog) Forget(stale func(name string, relation uint32) bool) {
	c := f.source.catalog
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, e := range c.entries {
		if e.table != nil && stale(name, e.table.ID) {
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

func describeForFeed(t *sqltable.Table) *pgschema.Table {
	return &pgschema.Table{Relation: postgres.RelationOf(t), Path: t.Projection}
}

// ReadAndCompare is [Source.Read] for the [rowcache.FeedOptions] of a feed on PostgreSQL. It sets same
// if its last query has found a row, and has run under a snapshot whose pg_current_snapshot() is the
// given text. With an empty text, or on another database, it is only Read.
func (s *Source) ReadAndCompare(ctx context.Context, table string, partition []byte, r rowcache.Range, snapshot string, same *bool) iter.Seq2[rowcache.Row, error] {
	if !postgres.Is(s.dialect) || snapshot == "" {
		return s.Read(ctx, table, partition, r)
	}
	return s.read(ctx, s.onPool, table, partition, r, &sqltable.SnapshotCheck{Snapshot: snapshot, Same: same})
}
