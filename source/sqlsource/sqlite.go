package sqlsource

import (
	"context"
	"database/sql"
	"fmt"
	"sync/atomic"
)

type sqliteDialect struct {
	*locks
	sqliteSyntax
	triggers atomic.Pointer[triggerGraph] // the latest that was read
}

func openSQLite(ctx context.Context, db *sql.DB) (dialect, error) {
	locks, err := newLocks(ctx, db)
	if err != nil {
		return nil, fmt.Errorf("cannot read the database as SQLite: %w", err)
	}
	d := &sqliteDialect{locks: locks}
	err = retryBusy(ctx, func() error { return db.QueryRowContext(ctx, "SELECT lower('AÄΣ') = 'aÄΣ'").Scan(&d.asciiLower) })
	if err != nil {
		return nil, err
	}
	return d, checkDriver(ctx, db)
}

func (*sqliteDialect) statements(db *sql.DB) *statements { return newStatements(db) }
