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

	"github.com/shoal/shoal/internal/extension"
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
	describer // for package typed
	hook      // for package rowcache

	db       *sql.DB
	dialect  dialect
	readOnly bool

	pool      *statements
	spares    *spares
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
	d, err := detectDialect(ctx, db)
	if err != nil {
		return nil, fmt.Errorf("sqlsource: %w", err)
	}
	s := &Source{
		db:       db,
		dialect:  d,
		readOnly: o.ReadOnly,
		pool:     d.statements(db),
		spares:   newSpares(db),
		catalog:  newCatalog(o.Tables, d.canonicalName),
	}
	s.describer = s.describeTable
	s.hook = func() extension.Database { return database{s} }
	if err := cmp.Or(s.readAll(ctx, slices.Sorted(maps.Keys(o.Tables)))...); err != nil {
		return nil, err
	}
	return s, nil
}

// Close releases the prepared statements. It leaves the *sql.DB open, and open
// snapshots must still be closed.
func (s *Source) Close() error {
	return s.pool.close()
}

// Tables returns the names of the database's ordinary tables, sorted. In
// PostgreSQL, those outside the search path have their schema, as in app.orders.
func (s *Source) Tables(ctx context.Context) (names []string, err error) {
	err = s.onPool(ctx, nil, func(ctx context.Context, st *statements) error {
		names, err = s.dialect.listTables(ctx, st.conn)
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
	m := t.mapping()
	m.ByteOrder = t.checkOrder(len(t.key)) != nil
	return m, nil
}

// A reader runs queries that change nothing.
type reader func(context.Context, *statements) error

// A session runs read on some connection: one of the pool's, or a snapshot's. It
// may run it again if the database was busy or the connection lost. t is the
// table that is read, or nil for the database's catalog.
type session func(ctx context.Context, t *table, read reader) error

func (s *Source) onPool(ctx context.Context, _ *table, read reader) error {
	if s.pool.isClosed() {
		return errClosed
	}
	return s.dialect.reading(ctx, func() error { return read(ctx, s.pool) })
}

func tableError(name string, err error) error {
	return fmt.Errorf("sqlsource: table %q: %w", name, err)
}
