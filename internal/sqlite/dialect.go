// Package sqlite is SQLite's [sqltable.Dialect].
package sqlite

import (
	"context"
	"database/sql"
	"fmt"

	"golang.org/x/sync/semaphore"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/sqltable"
)

type dialect struct {
	db   *sql.DB
	pool *statements
	locks
	syntax

	// These are of the latest schema that a writer has seen, and are guarded by its lock.
	triggers      triggerGraph
	schemaVersion int64
}

// Open checks the file and the driver.
func Open(ctx context.Context, db *sql.DB) (sqltable.Dialect, error) {
	d := &dialect{db: db, pool: &statements{conn: db, prepared: map[string]*sql.Stmt{}}}
	d.queue = semaphore.NewWeighted(exclusive)
	d.newTurn()
	err := retryBusy(ctx, func() (err error) {
		if d.wal, err = isWAL(ctx, db); err != nil {
			return err
		}
		return sqltable.ScanRow(ctx, db, "SELECT lower('AÄΣ') = 'aÄΣ'", &d.asciiLower)
	})
	if err != nil {
		return nil, fmt.Errorf("cannot read the database as SQLite: %w", err)
	}
	return d, checkDriver(ctx, db)
}

// checkDriver refuses a driver that guesses at times even where no type is
// declared, unless it does so only where the time tells how the text was spelled.
func checkDriver(ctx context.Context, db *sql.DB) error {
	for _, text := range []string{
		"2000-01-01 00:00:00", "2000-01-01", "2000-01-01T00:00:00Z", "2000-01-01T00:00:00.50Z", "2000-01-01T00:00:00+00:00",
	} {
		var given any
		if err := retryBusy(ctx, func() error { return db.QueryRowContext(ctx, "SELECT '"+text+"'").Scan(&given) }); err != nil {
			return err
		}
		v, _ := convert.FromDriver(given)
		asStored(&v)
		if v.Text != text {
			return fmt.Errorf("the driver returns text as %T; remove _texttotime from the DSN", given)
		}
	}
	return nil
}

func (d *dialect) Close() error { return d.pool.Close() }

func (d *dialect) Select(ctx context.Context, q *sqltable.Query) (tuples [][]byte, err error) {
	err = d.reading(ctx, func() error {
		tuples, err = q.All(ctx, d.pool, q.Tail)
		return err
	})
	return tuples, err
}

// Writing takes no lock, since a transaction holds its own until it is closed.
func (*dialect) Writing(ctx context.Context, _ *sqltable.Write, attempt func() error) error {
	return explainWrite(retryBusy(ctx, attempt))
}
