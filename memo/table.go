package memo

import (
	"context"
	"errors"
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/shoal/shoal/memo/internal/spans"
	"github.com/shoal/shoal/rowcache"
)

// A table is what a Memo knows of a table that a query has read.
type table struct {
	*rowcache.Table
	ready       chan struct{} // closed once it is observed, or after maxObserveWait
	stop        func()        // nil until it is observed
	since       tick          // when it was first observed, or forever
	confirmedAt tick

	watches    spans.Index[*record]
	identities identityWatches

	identitySeed, partitionSeed maphash.Seed

	// The table's part of the history.
	changes       spans.Index[*change]
	wholeUnderWay int  // changes that count as touching every row
	wholeEnded    tick // when the last of these ended
}

// confirmObserved returns a tick since which every change to the table was observed.
// The view's read of the table must not have expired, which proves that no feed was
// suspended. Observers are told when a suspension begins, but not when it ends.
func (m *Memo) confirmObserved(t *table, w *view) tick {
	if t.confirmedAt < max(t.since, t.wholeEnded) {
		t.confirmedAt, m.allObservedAt = w.opened, max(m.allObservedAt, w.opened)
	}
	return t.confirmedAt
}

// maxObserveWait is how long queries wait for the writes that began before a table was
// first read. One of those may hang. Until they end, what is read from it is not stored.
const maxObserveWait = 100 * time.Millisecond

// observe starts to observe a table, unless that was done, and waits until it is ready.
func (m *Memo) observe(ctx context.Context, cached *rowcache.Table) (*table, error) {
	// With a snapshot of its own, since a view that moves closes its old one.
	if err := m.cache.View(ctx, func(s *rowcache.Snapshot) error { return checkTable(ctx, s, cached) }); err != nil {
		return nil, err
	}
	m.pruneTables(ctx)
	m.mu.Lock()
	if m.closed {
		m.mu.Unlock()
		return nil, ErrClosed
	}
	t := m.tables[cached]
	if t == nil {
		t = &table{Table: cached, ready: make(chan struct{}), since: forever, identitySeed: maphash.MakeSeed(), partitionSeed: maphash.MakeSeed()}
		m.tables[cached] = t
		go m.subscribe(t)
	}
	m.mu.Unlock()

	select {
	case <-t.ready:
		return t, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (m *Memo) subscribe(t *table) {
	ready := sync.OnceFunc(func() { close(t.ready) })
	defer ready()
	defer time.AfterFunc(maxObserveWait, ready).Stop()
	stop, err := t.ObserveIdentities(m.life, func(mutations []rowcache.Mutation, left [][]byte) func() {
		return m.begin(t, mutations, left)
	})
	if err != nil {
		return // the table, the cache or the Memo is closed, so the queries fail by themselves
	}
	m.mu.Lock()
	closed := m.closed
	t.stop = stop
	t.since = m.tick()
	m.allObservedAt = t.since
	m.mu.Unlock()
	if closed {
		stop()
	}
}

// checkTable returns an error if the table is nil, dropped or of another cache.
func checkTable(ctx context.Context, snapshot *rowcache.Snapshot, t *rowcache.Table) error {
	return snapshot.GetMany(ctx, t, nil)
}

// pruneTables forgets the tables that were dropped, whenever their number has doubled.
func (m *Memo) pruneTables(ctx context.Context) {
	m.mu.Lock()
	var tables []*rowcache.Table
	if len(m.tables) > max(m.pruneAt, 16) {
		tables = slices.Collect(maps.Keys(m.tables))
	}
	m.mu.Unlock()
	if tables == nil {
		return
	}
	// If this fails, the next new table tries again.
	_ = m.cache.View(ctx, func(snapshot *rowcache.Snapshot) error {
		dropped := slices.DeleteFunc(tables, func(t *rowcache.Table) bool {
			return !errors.Is(checkTable(ctx, snapshot, t), rowcache.ErrClosed)
		})
		m.mu.Lock()
		defer m.mu.Unlock()
		for _, t := range dropped {
			delete(m.tables, t)
		}
		m.pruneAt = 2 * len(m.tables)
		return nil
	})
}
