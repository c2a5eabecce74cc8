package memo

import (
	"context"
	"errors"
	"hash/maphash"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/journal"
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

	seed    maphash.Seed
	watches spans.Index[*record]

	// The table's part of the history.
	changes       spans.Index[*change]
	wholeUnderWay int  // changes that count as touching every row
	wholeEnded    tick // when the last of these ended
}

// hash goes on from an earlier hash over some parts.
func (t *table) hash(sum uint64, parts ...[]byte) uint64 {
	for _, part := range parts {
		sum = maphash.Comparable(t.seed, sum) + maphash.Bytes(t.seed, part)
	}
	return sum
}

func (t *table) partitionHash(key []byte) journal.Hash {
	return journal.Hash(maphash.Bytes(t.seed, key))
}

func (t *table) identityHash(identity []byte) journal.Hash { return ^t.partitionHash(identity) }

// anyIdentity changes with each identity of the table.
func (t *table) anyIdentity() journal.Hash { return t.identityHash(nil) }

func (t *table) dropped() bool {
	return errors.Is(t.GetMany(context.Background(), nil), rowcache.ErrClosed)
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
	// An empty read refuses a table that is nil, dropped or of another cache. It has a snapshot of its
	// own, since a view that moves closes its old one.
	if err := m.cache.View(ctx, func(s *rowcache.Snapshot) error { return s.GetMany(ctx, cached, nil) }); err != nil {
		return nil, err
	}
	m.mu.Lock()
	if m.closed {
		m.mu.Unlock()
		return nil, ErrClosed
	}
	t := m.tables[cached]
	if t == nil {
		t = &table{Table: cached, ready: make(chan struct{}), since: forever, seed: maphash.MakeSeed()}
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
	m.mu.Lock()
	defer m.mu.Unlock()
	if err != nil { // the table, the cache or the Memo is closed, so the queries fail by themselves
		delete(m.tables, t.Table)
		return
	}
	t.stop = stop
	t.since = m.tick()
	m.allObservedAt = t.since
	if m.closed {
		m.unlocked(stop)
	}
}
