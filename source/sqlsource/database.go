package sqlsource

import (
	"context"
	"database/sql"
	"fmt"
	"iter"
	"reflect"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// These are embedded under such names so that Source gains no exported field.
type (
	hook        = extension.Hook
	catalogHook = sqltable.Hook
)

// A database is a Source as the rest of this module needs it: an [extension.Database] and a [sqltable.Catalog].
type database struct{ source *Source }

func (database) SourceType() reflect.Type { return reflect.TypeFor[Source]() }

func (d database) Dialect() sqltable.Dialect { return d.source.dialect }

func (d database) Pool() *sql.DB { return d.source.db }

func (d database) Known(table string) *sqltable.Table {
	t, _, _ := d.source.catalog.find(table)
	return t
}

func (d database) Projection(table string) *relation.Projection {
	if t := d.Known(table); t != nil {
		return t.Projection
	}
	return nil
}

func (d database) Path(table string) extension.Path {
	c := d.source.catalog
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entry(table)
	e.frozen = true
	l := e.layout
	path := extension.Path{Relation: c.relationOf(l.SQLName), Layout: fmt.Sprintf("%q %q %q %s", l.Partition, l.Key, l.Descending, filterText(l.Where))}
	if e.table != nil && e.table.FoldsTimes() { // a process that does not fold them has other keys
		path.Layout += " folded times"
	}
	path.StableName = c.stableNames[table]
	if id := e.identifier.Load(); id == nil || *id == nil {
		e.unindexed = true
		return path
	}
	path.Identify = func(dst, partition, key, value []byte) []byte {
		return e.identifier.Load().Append(dst, partition, key, value)
	}
	return path
}

func (d database) Forget(stale func(name string, id uint32) bool) {
	c := d.source.catalog
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, e := range c.entries {
		if e.table != nil && stale(name, e.table.ID) {
			e.table = nil
			e.version++
		}
	}
}

func (d database) RereadAll(ctx context.Context, names []string) ([]*sqltable.Table, []error) {
	for _, name := range names {
		d.source.catalog.forget(name)
	}
	tables, errs := make([]*sqltable.Table, len(names)), d.source.readAll(ctx, names)
	for i, name := range names {
		if errs[i] == nil {
			tables[i], errs[i] = d.source.peek(ctx, d.source.onPool, name)
		}
	}
	return tables, errs
}

func (d database) Read(ctx context.Context, table string, partition []byte, r rowcache.Range, check *sqltable.SnapshotCheck) iter.Seq2[rowcache.Row, error] {
	return d.source.read(ctx, d.source.onPool, table, partition, r, check)
}
