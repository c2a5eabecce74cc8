// Package dialects finds out which kind of database a pool reaches.
package dialects

import (
	"context"
	"database/sql"
	"fmt"
	"strings"

	"github.com/shoal/shoal/internal/postgres"
	"github.com/shoal/shoal/internal/sqlite"
	"github.com/shoal/shoal/internal/sqltable"
)

// Detect asks the database, since the driver may be wrapped for tracing.
func Detect(ctx context.Context, db *sql.DB) (sqltable.Dialect, error) {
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
