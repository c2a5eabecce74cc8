package rowcache

import (
	"context"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/paths"
	"github.com/shoal/shoal/rowcache/internal/read"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/rowcache/internal/writebuf"
)

// A Table is a set of partitions in a [Cache].
type Table struct {
	ops      *inflight.Group
	guarded  bool // it has a buffer or a link, which a Get must ask first
	quick    bool // most of its hits can take the short cut
	timeline *mvcc.Timeline
	info     table.Info
	backend  *backend         // nil for a plain cache
	buffer   *writebuf.Buffer // nil unless it is write-behind
	link     *link.Table      // nil unless it has a feed or a backplane
	cache    *Cache
	slot     int

	strategy
	reads     read.Table
	listener  *observe.Listener
	onRefused func([]Mutation, error)
	queries   func() QueryStats
	observers changeset.Observers
	path      *paths.Table // nil unless its source is a database
}

// MaxRow returns the most bytes of key and value that a cached row may have at present.
func (t *Table) MaxRow() int { return t.cache.pool.MaxRow() }

// ForgetOversize is for package typed, in place of a put that it has found to be above [Table.MaxRow].
func (t *Table) ForgetOversize(_ sealed.Token, partition, key []byte) error {
	t.info.Count(t.ops.For(partition).Number, table.RowTooLarge)
	span := keyspan.Point(key)
	return t.Invalidate(context.Background(), partition, Range{Start: span.Start, End: span.End})
}

// Get appends the value of a row to dst, and returns the result. If there is no
// such row, it returns dst as it was. dst's spare capacity must not overlap
// partition or key.
//
// If the cache holds the row, Get takes no lock and waits for nobody, even if ctx has
// ended. It allocates only to grow dst, to start a refresh, or to put off an idle deadline.
func (t *Table) Get(ctx context.Context, partition, key, dst []byte) (value []byte, found bool, err error) {
	return t.GetLazily(ctx, sealed.Token{}, partition, key, dst, nil)
}

// GetLazily is for package typed. It is [Table.GetOrLoad] that asks for the loader only on a miss, and
// [Table.Get] if there is none.
func (t *Table) GetLazily(ctx context.Context, _ sealed.Token, partition, key, dst []byte, loader func() expiry.Loader) ([]byte, bool, error) {
	s, probe := t.ops.Route(t.info.ID, partition, key)
	if !t.quick || t.link.ReadsThrough() {
		return t.get(ctx, s, partition, key, probe, dst, loader)
	}
	n, expires := s.Store.Hit(t.info.ID, probe, partition, key, dst)
	if n == mvcc.Missing {
		return t.answer(ctx, s, partition, key, probe, dst, s.Store.NoteMiss(probe), loader)
	}
	if n < 0 || expires != 0 && !t.timeline.Outlasts(expires, 0) {
		return t.get(ctx, s, partition, key, probe, dst, loader)
	}
	t.info.Count(s.Number, table.Hit)
	return dst[:len(dst)+n], true, nil
}

func (t *Table) get(ctx context.Context, s *inflight.Tracker, partition, key []byte, probe mvcc.Probe, dst []byte, loader func() expiry.Loader) ([]byte, bool, error) {
	value, outcome, due := t.peekGuarded(s, partition, key, probe, dst)
	if outcome&mvcc.Due != 0 {
		var batch expiry.Batch
		t.reads.RefreshRow(ctx, &batch, partition, key, due)
		t.reads.Refresher.Start(ctx, &batch)
	}
	return t.answer(ctx, s, partition, key, probe, value, outcome, loader)
}

// answer returns the value that a lookup has found, or else goes on with its miss.
func (t *Table) answer(ctx context.Context, s *inflight.Tracker, partition, key []byte, probe mvcc.Probe, value []byte, outcome mvcc.Outcome,
	loader func() expiry.Loader,
) ([]byte, bool, error) {
	var load expiry.Loader
	if loader != nil && outcome&mvcc.Found == 0 {
		load = loader()
	}
	if answered, err := t.conclude(s, partition, key, outcome, load != nil); answered {
		return value, outcome&mvcc.Found != 0, err
	}
	return t.reads.Miss(ctx, s, probe, partition, key, value, load)
}

// GetCached is [Table.Get] that never loads: a row that the cache does not hold is not
// found. It takes no lock and waits for nobody.
func (t *Table) GetCached(partition, key, dst []byte) (value []byte, found bool, err error) {
	s, probe := t.ops.Route(t.info.ID, partition, key)
	value, outcome, _ := t.peekGuarded(s, partition, key, probe, dst)
	answered, err := t.conclude(s, partition, key, outcome, false)
	if !answered {
		t.info.Count(s.Number, table.Miss)
		err = t.usable()
	}
	return value, outcome&mvcc.Found != 0, err
}

// peekGuarded is [mvcc.Store.Peek] for any table. It takes no lock.
func (t *Table) peekGuarded(s *inflight.Tracker, partition, key []byte, probe mvcc.Probe, dst []byte) ([]byte, mvcc.Outcome, mvcc.Deadline) {
	if t.buffer != nil && t.usable() == nil {
		if m := t.buffer.View().Newest(&t.info, partition, key); m != nil && m.Op == mutation.Put {
			return append(dst, m.Operand...), mvcc.Found, 0
		} else if m != nil {
			return dst, mvcc.Absent, 0
		}
	}
	if t.guarded && (t.link.ReadsThrough() || t.usable() != nil) { // the shards may hold stale rows
		return dst, 0, 0
	}
	return s.Store.Peek(t.info.Partition(partition), key, probe, &t.info.Aging, dst)
}

// conclude finishes a lookup whose outcome is the answer, and reports whether it is.
func (t *Table) conclude(s *inflight.Tracker, partition, key []byte, outcome mvcc.Outcome, hasLoader bool) (bool, error) {
	loads := hasLoader || t.backend != nil
	if outcome&mvcc.Backlog != 0 {
		s.TakeHits()
	}
	switch {
	case outcome&mvcc.Closed != 0:
		return true, ErrClosed
	case outcome&mvcc.Found != 0, outcome&mvcc.Absent != 0 && loads:
		t.info.Count(s.Number, table.Hit)
		return true, nil
	case t.info.Dropped.Load():
		return true, table.ErrDropped
	case !keysFit(partition, key):
		return true, checkKeys(partition, key)
	case !loads:
		t.info.Count(s.Number, table.Miss)
		return true, nil
	}
	return false, nil
}
