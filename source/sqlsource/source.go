package sqlsource

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/postgres"
	"github.com/shoal/shoal/internal/sqlite"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// Options configures a [Source]. The zero value is ready to use.
type Options struct {
	// ReadOnly makes every Write return [rowcache.ErrReadOnly].
	ReadOnly bool

	// Tables maps the tables that should not follow their primary key. A
	// mapping also serves the other spellings of its table's name.
	Tables map[string]Mapping
}

// A Source is a [rowcache.Source], [rowcache.Writer] and [rowcache.Snapshotter]
// over one database. Give the same Source to all its tables, so that they can
// share a batch. It is safe for concurrent use.
type Source struct {
	hook
	catalog   *catalog
	spares    *sqltable.Spares
	snapshots atomic.Int64 // each holds a connection
}

// hook is embedded under this name so that Source gains no exported field.
type hook = extension.Hook

var (
	_ rowcache.Source      = (*Source)(nil)
	_ rowcache.Writer      = (*Source)(nil)
	_ rowcache.Snapshotter = (*Source)(nil)
	_ sqltable.Catalog     = (*catalog)(nil)
)

// Open returns a Source over db, which is SQLite or PostgreSQL and which the
// caller still owns. It checks the tables of o.Tables at once, and any other when
// it is first used.
func Open(ctx context.Context, db *sql.DB, o Options) (*Source, error) {
	if db == nil {
		return nil, errors.New("sqlsource: the *sql.DB is nil")
	}
	d, err := detect(ctx, db)
	if err != nil {
		return nil, fmt.Errorf("sqlsource: %w", err)
	}
	c := newCatalog(db, d, o)
	if err := cmp.Or(c.load(ctx, slices.Sorted(maps.Keys(o.Tables)), false)...); err != nil {
		return nil, err
	}
	return &Source{hook: func() extension.Database { return c }, catalog: c, spares: sqltable.NewSpares(db)}, nil
}

// Close releases the prepared statements. It leaves the *sql.DB open, and open
// snapshots must still be closed.
func (s *Source) Close() error {
	s.catalog.closed.Store(true)
	return s.catalog.dialect.Close()
}

// Tables returns the names of the database's ordinary tables, sorted. In
// PostgreSQL, those outside the search path have their schema, as in app.orders.
func (s *Source) Tables(ctx context.Context) (names []string, err error) {
	if s.catalog.closed.Load() {
		return nil, fmt.Errorf("sqlsource: %w", sqltable.ErrClosed)
	}
	if names, err = s.catalog.dialect.Tables(ctx); err != nil {
		return nil, fmt.Errorf("sqlsource: listing tables: %w", err)
	}
	return names, nil
}

// Mapping returns the columns of a table as it is served, with the defaults
// filled in, or the reason why it cannot be served. The caller owns the slices.
func (s *Source) Mapping(ctx context.Context, table string) (Mapping, error) {
	t, err := s.catalog.table(ctx, table)
	if err != nil {
		return Mapping{}, err
	}
	l := t.Layout
	_, unlike := t.CheckOrder(len(t.Key))
	return Mapping{l.Partition, l.Key, l.Descending, l.Value, unlike != nil}.clone(), nil
}

// detect asks the database, since the driver may be wrapped for tracing.
func detect(ctx context.Context, db *sql.DB) (sqltable.Dialect, error) {
	var version string
	err := db.QueryRowContext(ctx, "SELECT version()").Scan(&version)
	switch {
	case err == nil && strings.HasPrefix(version, "PostgreSQL"):
		return postgres.Open(ctx, db)
	case err == nil:
		return nil, fmt.Errorf("the database is neither SQLite nor PostgreSQL; its version is %q", version)
	case sqlite.IsBusy(err), strings.Contains(err.Error(), "no such function"):
		return sqlite.Open(ctx, db)
	}
	return nil, fmt.Errorf("cannot read the database: %w", postgres.Explain(err))
}
