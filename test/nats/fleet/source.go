package main

import (
	"context"
	"database/sql"
	"iter"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/source/sqlsource"
)

// A slowSource is sometimes late with its answer, so that other instances' messages arrive first.
type slowSource struct {
	*sqlsource.Source
	extension.Hook
}

func openSlowSource(ctx context.Context, db *sql.DB) (*slowSource, error) {
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	hook := func() extension.Database {
		return slowDatabase{extension.DatabaseOf(source), sqltable.CatalogOf(source)}
	}
	return &slowSource{source, hook}, err
}

type slowDatabase struct {
	extension.Database
	sqltable.Catalog
}

func (d slowDatabase) Begin(ctx context.Context, w extension.Write) (extension.Transaction, extension.Effects, error) {
	tx, effects, err := d.Database.Begin(ctx, w)
	if err != nil {
		return nil, effects, err
	}
	return slowTransaction{tx}, effects, nil
}

type slowTransaction struct{ extension.Transaction }

func (tx slowTransaction) Commit(ctx context.Context) error {
	defer sometimesDelay()
	return tx.Transaction.Commit(ctx)
}

func (s slowSource) Read(ctx context.Context, table string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		defer sometimesDelay()
		s.Source.Read(ctx, table, partition, r)(yield)
	}
}
