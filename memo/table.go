package memo

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/shoal/shoal/memo/internal/spans"
	"github.com/shoal/shoal/rowcache"
)

// A table is what a Memo knows of a table that a query has read.
type table struct {
	*rowcache.Table
	observing chan struct{} // holds a token while someone starts to observe it
	stop      func()        // nil until it is observed
	since     tick          // from when on it has been
	vouched   tick

	watches spans.Index[*record]

	// The table's part of the journal.
	changes       spans.Index[*change]
	wholeUnderWay int                     // changes that count as touching every row
	wholeEnded    tick                    // when the last of these ended
	forgotten     *[forgottenBuckets]tick // by a hash of the partition: the end of the last change that was dropped early
}

// vouch takes a view whose read of the table had not expired, and returns a tick from
// which on no change has gone unheard. That is later than a feed's suspension, which
// comes as a change to the whole table, and whose end is not announced.
func (m *Memo) vouch(t *table, w *view) tick {
	if t.vouched < max(t.since, t.wholeEnded) {
		t.vouched, m.horizon = w.opened, max(m.horizon, w.opened)
	}
	return t.vouched
}

// observe makes sure that the Memo hears of the changes to a table from now on.
func (m *Memo) observe(ctx context.Context, snapshot *rowcache.Snapshot, cached *rowcache.Table) (*table, error) {
	if err := probe(ctx, snapshot, cached); err != nil {
		return nil, err
	}
	m.pruneTables(ctx)
	m.mu.Lock()
	t := m.tables[cached]
	if t == nil {
		t = &table{Table: cached, observing: make(chan struct{}, 1)}
		m.tables[cached] = t
	}
	m.mu.Unlock()

	select {
	case t.observing <- struct{}{}:
		defer func() { <-t.observing }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if t.stop != nil {
		return t, nil
	}
	stop, err := t.Observe(ctx, func(mutations []rowcache.Mutation) func() { return m.begin(t, mutations) })
	if err != nil {
		return nil, err
	}
	m.mu.Lock()
	closed := m.closed
	t.stop, t.since = stop, m.tick()
	m.horizon = t.since
	m.mu.Unlock()
	if closed {
		stop()
		return nil, ErrClosed
	}
	return t, nil
}

// probe returns an error if the table is nil, dropped or of another cache.
func probe(ctx context.Context, snapshot *rowcache.Snapshot, t *rowcache.Table) error {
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
			return !errors.Is(probe(ctx, snapshot, t), rowcache.ErrClosed)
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
