package sqlsource

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/rowcache"
)

// Options configures a [Source]. The zero value is ready to use.
type Options struct {
	// ReadOnly makes every Write return [rowcache.ErrReadOnly].
	ReadOnly bool

	// Tables maps the tables that should not follow their primary key.
	Tables map[string]Mapping

	// AllowSideEffects accepts writes whose triggers or foreign key actions
	// change other rows. The cache does not learn of those changes: if it
	// mirrors such rows, invalidate them.
	AllowSideEffects bool
}

// A Source is a [rowcache.Source], [rowcache.Writer] and [rowcache.Snapshotter]
// over one database. Give the same Source to all its tables, so that they can
// share a batch. It is safe for concurrent use.
type Source struct {
	db               *sql.DB
	readOnly         bool
	allowSideEffects bool

	pool      *statements
	locks     *locks
	tables    sync.Map     // name to *table
	snapshots atomic.Int64 // each holds a connection
}

var (
	_ rowcache.Source      = (*Source)(nil)
	_ rowcache.Writer      = (*Source)(nil)
	_ rowcache.Snapshotter = (*Source)(nil)
)

// Open returns a Source over db, which the caller still owns. It checks the
// tables of o.Tables at once, and any other when it is first used.
func Open(ctx context.Context, db *sql.DB, o Options) (*Source, error) {
	if db == nil {
		return nil, errors.New("sqlsource: the *sql.DB is nil")
	}
	locks, err := newLocks(ctx, db)
	if err != nil {
		return nil, fmt.Errorf("sqlsource: cannot read the database as SQLite: %w", err)
	}
	if err := checkDriver(ctx, db); err != nil {
		return nil, fmt.Errorf("sqlsource: %w", err)
	}
	s := &Source{
		db:               db,
		readOnly:         o.ReadOnly,
		allowSideEffects: o.AllowSideEffects,
		pool:             newStatements(db),
		locks:            locks,
	}
	for _, name := range slices.Sorted(maps.Keys(o.Tables)) {
		if _, err := s.loadTable(ctx, s.onPool, name, o.Tables[name]); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Close releases the prepared statements. It leaves the *sql.DB open, and open
// snapshots must still be closed.
func (s *Source) Close() error {
	return s.pool.close()
}

// Tables returns the names of the database's ordinary tables, sorted.
func (s *Source) Tables(ctx context.Context) (names []string, err error) {
	err = s.onPool(ctx, func(ctx context.Context, st *statements) error {
		names, err = listTables(ctx, st.conn)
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
	return t.mapping(), nil
}

// A session runs read on some connection: one of the pool's, or a snapshot's.
// It may run it again if the database was busy.
type session func(ctx context.Context, read func(context.Context, *statements) error) error

func (s *Source) onPool(ctx context.Context, read func(context.Context, *statements) error) error {
	if s.pool.isClosed() {
		return errClosed
	}
	return s.locks.reading(ctx, func() error { return read(ctx, s.pool) })
}

func (s *Source) table(ctx context.Context, on session, name string) (*table, error) {
	if t, ok := s.tables.Load(name); ok {
		return t.(*table), nil
	}
	return s.loadTable(ctx, on, name, Mapping{})
}

func (s *Source) loadTable(ctx context.Context, on session, name string, m Mapping) (*table, error) {
	var def *definition
	err := on(ctx, func(ctx context.Context, st *statements) (err error) {
		def, err = readDefinition(ctx, st.conn, name)
		return err
	})
	if err != nil {
		return nil, tableError(name, err)
	}
	t, err := def.resolve(m)
	if err != nil {
		return nil, tableError(name, err)
	}
	first, _ := s.tables.LoadOrStore(name, t)
	return first.(*table), nil
}

func tableError(name string, err error) error {
	return fmt.Errorf("sqlsource: table %q: %w", name, err)
}
