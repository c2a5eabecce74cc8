package survey

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/shoal/shoal/internal/postgres"
	"github.com/shoal/shoal/internal/sqltable"
)

// A sampler is the SQL of a sample that differs between databases.
type sampler interface {
	// pagesSQL returns the clause that reads about so many bytes of a larger table, and the same
	// ones each time. It is empty if the whole table is read.
	pagesSQL(ctx context.Context, db *sql.DB, t *sqltable.Table, bytes int64) (string, error)
	// randomSQL gives a number from 0 to 1.
	randomSQL() string
}

func samplerOf(d sqltable.Dialect) sampler {
	if postgres.Is(d) {
		return postgresSampler{}
	}
	return sqliteSampler{}
}

type postgresSampler struct{}

func (postgresSampler) pagesSQL(ctx context.Context, db *sql.DB, t *sqltable.Table, bytes int64) (string, error) {
	var size int64
	err := sqltable.ScanRow(ctx, db, fmt.Sprintf(
		"SELECT coalesce(sum(pg_relation_size(relid)), pg_relation_size(%[1]d::oid))::int8 FROM pg_partition_tree(%[1]d::oid)", t.ID), &size)
	if err != nil || size <= bytes {
		return "", err
	}
	return fmt.Sprintf(" TABLESAMPLE SYSTEM (%g) REPEATABLE (0)", 100*float64(bytes)/float64(size)), nil
}

func (postgresSampler) randomSQL() string { return "random()" }

type sqliteSampler struct{}

func (sqliteSampler) pagesSQL(context.Context, *sql.DB, *sqltable.Table, int64) (string, error) {
	return "", nil
}

// SQLite's random() is any int64.
func (sqliteSampler) randomSQL() string { return "random() / 1.8446744073709552e19 + 0.5" }
