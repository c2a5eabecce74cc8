package sqlsource

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/shoal/shoal/internal/dialects"
	"github.com/shoal/shoal/internal/extension"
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
	hook        // for package rowcache
	catalogHook // for packages typed and pgfeed

	db       *sql.DB
	dialect  sqltable.Dialect
	readOnly bool

	pool      *sqltable.Statements
	spares    *sqltable.Spares
	catalog   *catalog
	snapshots atomic.Int64 // each holds a connection
}

var (
	_ rowcache.Source      = (*Source)(nil)
	_ rowcache.Writer      = (*Source)(nil)
	_ rowcache.Snapshotter = (*Source)(nil)
)

// Open returns a Source over db, which is SQLite or PostgreSQL and which the
// caller still owns. It checks the tables of o.Tables at once, and any other when
// it is first used.
func Open(ctx context.Context, db *sql.DB, o Options) (*Source, error) {
	if db == nil {
		return nil, errors.New("sqlsource: the *sql.DB is nil")
	}
	d, err := dialects.Detect(ctx, db)
	if err != nil {
		return nil, fmt.Errorf("sqlsource: %w", err)
	}
	s := &Source{
		db:       db,
		dialect:  d,
		readOnly: o.ReadOnly,
		pool:     d.Statements(db),
		spares:   sqltable.NewSpares(db),
		catalog:  newCatalog(o.Tables, d.CanonicalName),
	}
	s.catalogHook = func() sqltable.Catalog { return database{s} }
	s.hook = func() extension.Database { return database{s} }
	if err := cmp.Or(s.readAll(ctx, slices.Sorted(maps.Keys(o.Tables)))...); err != nil {
		return nil, err
	}
	return s, nil
}

// Close releases the prepared statements. It leaves the *sql.DB open, and open
// snapshots must still be closed.
func (s *Source) Close() error {
	return s.pool.Close()
}

// Tables returns the names of the database's ordinary tables, sorted. In
// PostgreSQL, those outside the search path have their schema, as in app.orders.
func (s *Source) Tables(ctx context.Context) (names []string, err error) {
	err = s.onPool(ctx, nil, func(ctx context.Context, st *sqltable.Statements) error {
		names, err = s.dialect.ListTables(ctx, st.Conn)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("sqlsource: listing tables: %w", err)
	}
	return names, nil
}

// Mapping returns the columns of a table as it is served, with the defaults
// filled in, or the reason why it cannot be served. The caller owns the slices.
func (s *Source) Mapping(ctx context.Context, table string) (Mapping, error) {
	t, err := s.table(ctx, s.onPool, table)
	if err != nil {
		return Mapping{}, err
	}
	m := Mapping(t.Mapping())
	m.ByteOrder = t.CheckOrder(len(t.Key)) != nil
	return m, nil
}

func (s *Source) onPool(ctx context.Context, _ *sqltable.Table, read sqltable.Reader) error {
	if s.pool.IsClosed() {
		return sqltable.ErrClosed
	}
	return s.dialect.Reading(ctx, func() error { return read(ctx, s.pool) })
}
