package sqlsource

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"iter"
	"sync"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// Snapshot returns the database as it is now. It holds one connection until it
// is closed. It never takes the last one of a limited pool: it returns an error
// instead, without waiting for other snapshots to close.
//
// In WAL mode a snapshot keeps its view. In any other, keeping it would lock out
// every writer, so the snapshot holds no lock, and from the first commit to the
// database its reads return [rowcache.ErrSnapshotTooOld].
func (s *Source) Snapshot(ctx context.Context) (rowcache.SourceSnapshot, error) {
	conn, err := s.reserveConn(ctx)
	if err != nil {
		return nil, fmt.Errorf("sqlsource: snapshot: %w", err)
	}
	snap := &snapshot{source: s, view: newView(conn)}
	if err := s.locks.reading(ctx, func() error { return snap.view.fix(ctx) }); err != nil {
		return nil, errors.Join(fmt.Errorf("sqlsource: snapshot: %w", err), snap.Close())
	}
	return snap, nil
}

// How long a snapshot waits for a pool that is busy with queries, and for one
// that seems to have room but may have to open a connection.
const (
	busyPoolWait = 50 * time.Millisecond
	idlePoolWait = time.Second
)

// reserveConn takes a connection if that leaves one for everybody else.
func (s *Source) reserveConn(ctx context.Context) (conn *sql.Conn, err error) {
	if s.pool.isClosed() {
		return nil, errClosed
	}
	held := int(s.snapshots.Add(1))
	defer func() {
		if err != nil {
			s.snapshots.Add(-1)
		}
	}()
	stats := s.db.Stats()
	limit := stats.MaxOpenConnections
	if limit == 0 {
		return s.db.Conn(ctx)
	}
	if held < limit {
		wait := idlePoolWait
		if stats.InUse+2 > limit {
			wait = busyPoolWait
		}
		briefly, cancel := context.WithTimeout(ctx, wait)
		defer cancel()
		if conn, err = oneOfTwo(briefly, s.db); !errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil {
			return conn, err
		}
	}
	return nil, fmt.Errorf("no spare connection in a pool of %d; raise SetMaxOpenConns", limit)
}

// oneOfTwo takes two connections and gives one back. Counting snapshots is not
// enough, because the application or another Source may hold the rest.
func oneOfTwo(ctx context.Context, db *sql.DB) (*sql.Conn, error) {
	kept, err := db.Conn(ctx)
	if err != nil {
		return nil, err
	}
	spare, err := db.Conn(ctx)
	if err == nil {
		err = spare.Close()
	}
	if err != nil {
		return nil, errors.Join(err, kept.Close())
	}
	return kept, nil
}

type snapshot struct {
	source *Source

	mu   sync.Mutex // concurrent reads take turns, a page at a time
	view *view      // nil once closed
}

func (s *snapshot) Read(ctx context.Context, table string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return s.source.read(ctx, s.onView, table, partition, r)
}

func (s *snapshot) onView(ctx context.Context, read func(context.Context, *statements) error) error {
	return s.source.locks.reading(ctx, func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.view == nil {
			return errClosed
		}
		// A driver may give up a connection whose query was cancelled, and this
		// one is every reader's. So cancellation takes effect between pages.
		ctx := context.WithoutCancel(ctx)
		if err := read(ctx, s.view.st); err != nil {
			return err
		}
		return s.view.check(ctx)
	})
}

func (s *snapshot) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.view == nil {
		return nil
	}
	err := s.view.close()
	s.view = nil
	s.source.snapshots.Add(-1)
	if err != nil {
		return fmt.Errorf("sqlsource: closing a snapshot: %w", err)
	}
	return nil
}
