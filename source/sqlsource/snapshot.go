package sqlsource

import (
	"context"
	"fmt"
	"iter"
	"sync"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// Snapshot returns the database as it is now. It holds one connection until it
// is closed. It never takes the last one of a limited pool, even if the limit is that
// of a pgxpool beneath the *sql.DB. It returns an error instead, within a second, without waiting for
// other snapshots to close.
//
// In PostgreSQL it is a repeatable-read, read-only transaction, which gives up its table
// locks 20 ms after a read. Its reads return [rowcache.ErrSnapshotTooOld] once its connection is lost.
// So do reads of a table that has since been truncated, replaced or rewritten, or has gained or lost
// a table partition.
//
// In SQLite's WAL mode a snapshot keeps its view, and the log cannot be reset until it closes. In any other, keeping it would
// lock out every writer, so the snapshot holds no lock, and from the first commit
// to the database its reads return [rowcache.ErrSnapshotTooOld].
func (s *Source) Snapshot(ctx context.Context) (rowcache.SourceSnapshot, error) {
	v, err := s.openSnapshot(ctx)
	if err != nil {
		return nil, fmt.Errorf("sqlsource: snapshot: %w", err)
	}
	return &snapshot{source: s, conn: v}, nil
}

func (s *Source) openSnapshot(ctx context.Context) (v sqltable.Snapshot, err error) {
	if s.catalog.closed.Load() {
		return nil, sqltable.ErrClosed
	}
	held := int(s.snapshots.Add(1))
	if limit := s.catalog.db.Stats().MaxOpenConnections; limit > 0 && held >= limit {
		err = fmt.Errorf("%w of %d; raise SetMaxOpenConns", sqltable.ErrPoolFull, limit)
	} else {
		v, err = s.catalog.dialect.Snapshot(ctx, s.spares)
	}
	if err != nil {
		s.snapshots.Add(-1)
	}
	return v, err
}

type snapshot struct {
	source *Source
	conn   sqltable.Snapshot
	once   sync.Once
}

func (s *snapshot) Read(ctx context.Context, table string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return s.source.catalog.read(ctx, s.conn, table, partition, r, nil)
}

func (s *snapshot) ReadMany(ctx context.Context, table string, keys []extension.Key, found func(i int, value []byte)) error {
	return s.source.catalog.readMany(ctx, s.conn, table, keys, found)
}

func (s *snapshot) Close() (err error) {
	s.once.Do(func() {
		err = s.conn.Close()
		s.source.snapshots.Add(-1)
	})
	if err != nil {
		return fmt.Errorf("sqlsource: closing a snapshot: %w", err)
	}
	return nil
}
