package main

import (
	"context"
	"database/sql"
	"iter"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/source/sqlsource"
)

// slowSource replaces that of the fleet in the build with release e8df2fc.
type slowSource struct{ *sqlsource.Source }

func openSlowSource(ctx context.Context, db *sql.DB) (slowSource, error) {
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{AllowSideEffects: true}) // the triggers
	return slowSource{source}, err
}

func (s slowSource) Write(ctx context.Context, mutations []rowcache.Mutation) error {
	defer sometimesDelay()
	return s.Source.Write(ctx, mutations)
}

func (s slowSource) Read(ctx context.Context, table string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		defer sometimesDelay()
		s.Source.Read(ctx, table, partition, r)(yield)
	}
}
