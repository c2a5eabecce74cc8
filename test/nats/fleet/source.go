package main

import (
	"context"
	"iter"
	"math/rand/v2"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/source/sqlsource"
)

// A slowSource is sometimes late with its answer, so that other instances' messages overtake it.
type slowSource struct{ *sqlsource.Source }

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

func sometimesDelay() {
	if rand.N(8) == 0 {
		time.Sleep(rand.N(20 * time.Millisecond))
	}
}
