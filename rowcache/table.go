package rowcache

import (
	"context"

	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/paths"
	"github.com/shoal/shoal/rowcache/internal/read"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/rowcache/internal/writebuf"
)

// A Table is a set of partitions in a [Cache].
type Table struct {
	ops     *inflight.Group
	info    table.Info
	backend *backend         // nil for a plain cache
	buffer  *writebuf.Buffer // nil unless it is write-behind
	link    *link.Table      // nil unless it has a feed or a backplane
	cache   *Cache
	slot    int

	strategy
	reads      read.Table
	typedReads //nolint:unused // package typed reaches it by sealed.FieldOf
	listener   *observe.Listener
	onRefused  func([]Mutation, error)
	queries    func() QueryStats
	observers  changeset.Observers
	path       *paths.Table // nil unless its source is a database
}

// typedReads gives package typed access to the table's reads.
type typedReads = sealed.Field[*read.Table] //nolint:unused // as its field

// MaxRow returns the most bytes of key and value that a cached row may have at present.
func (t *Table) MaxRow() int { return t.cache.pool.MaxRow() }

// Get appends the value of a row to dst, and returns the result. If there is no
// such row, it returns dst as it was. dst's spare capacity must not overlap
// partition or key.
//
// If the cache holds the row, Get takes no lock and waits for nobody, even if ctx has
// ended. It allocates only to grow dst, to start a refresh, or to put off an idle deadline.
// For a key that is absent from a continuous range, it waits for the shard's owner.
func (t *Table) Get(ctx context.Context, partition, key, dst []byte) (value []byte, found bool, err error) {
	return t.reads.Get(ctx, partition, key, dst, nil)
}

// GetCached is [Table.Get] that never loads: a row that the cache does not hold is not
// found. It takes no lock and waits for nobody.
func (t *Table) GetCached(partition, key, dst []byte) (value []byte, found bool, err error) {
	s, probe := t.ops.Route(t.info.ID, partition, key)
	value, outcome, _ := t.reads.Peek(s, partition, key, probe, dst)
	answered, err := t.reads.Conclude(s, partition, key, outcome, false)
	if !answered {
		t.info.Count(s.Number, table.Miss)
		err = t.usable()
	}
	return value, outcome&mvcc.Found != 0, err
}
