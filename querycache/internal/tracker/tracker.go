// Package tracker follows a database for the query cache, and says whether a result still holds.
//
// Nothing here visits results. A transaction records the hashes of the keys that it changed, and a hit
// looks up the hashes that its result depends on. So a commit costs the same however much is cached, and a
// query that races a commit needs no rule of its own: its result is dated from before it was sent.
package tracker

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/internal/clock"
	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/pglog"
)

// An Epoch is a period in which the catalog has not changed and no commit was missed. What was learned
// from the database in one epoch means nothing in another.
type Epoch uint64

// journalSize lets a result outlast some tens of thousands of changed keys between two of its hits.
const journalSize = 1 << 18

// A Tracker is safe for concurrent use.
type Tracker struct {
	log     *pglog.Log
	journal *journal.Journal
	history atomic.Pointer[history]
	clock   clock.Clock
	maxLag  time.Duration
	catalog catalog

	epoch     atomic.Uint64
	suspended atomic.Bool
	// Readings of the clock, after which the rows and the catalog are too old.
	rowsUntil, catalogUntil atomic.Int64
	// unseen counts the writes that have returned before the feed had them.
	unseen atomic.Int64
	slow   atomic.Bool
	// The counts of transactions applied, and of changes from following to suspended.
	transactions, outages atomic.Int64

	mu          sync.Mutex
	suspensions uint64
	tables      map[pglog.OID]*Table
	replaced    atomic.Uint64 // counts the changes to tables
}

// Open starts to follow a database. o.MaxLag must be set.
func Open(ctx context.Context, o pglog.Options) (_ *Tracker, err error) {
	t := &Tracker{journal: journal.New(journalSize), maxLag: o.MaxLag, tables: map[pglog.OID]*Table{}}
	t.history.Store(new(history))
	t.clock.Start()
	t.suspended.Store(true)
	o.Check = t.checkCatalog
	if t.log, err = pglog.Open(ctx, o); err != nil {
		return nil, err
	}
	t.log.Start(ctx, (*consumer)(t))
	return t, nil
}

// Close ends the feed. The tracker is suspended from then on.
func (t *Tracker) Close() { t.log.Close() }

// Err returns why the feed is suspended, or nil.
func (t *Tracker) Err() error { return t.log.Err() }

// Lag is as [pglog.Log.Lag].
func (t *Tracker) Lag() time.Duration { return t.log.Lag() }

// Transactions counts those that were applied.
func (t *Tracker) Transactions() int64 { return t.transactions.Load() }

// Suspensions counts the times that the feed has stopped following.
func (t *Tracker) Suspensions() int64 { return t.outages.Load() }

// Clock returns a reading that is never late, and costs less than an exact one.
func (t *Tracker) Clock() time.Duration { return t.clock.Bound() }

// Suspended reports whether the feed is down.
func (t *Tracker) Suspended() bool { return t.suspended.Load() }

// Current reports whether results may be served. Call it before Epoch.
func (t *Tracker) Current() bool {
	now := int64(t.Clock())
	return t.unseen.Load() == 0 && !t.suspended.Load() && now < t.rowsUntil.Load() && now < t.catalogUntil.Load()
}

// Epoch returns the present one.
func (t *Tracker) Epoch() Epoch { return Epoch(t.epoch.Load()) }

// Sync returns nil once no result that lacks an earlier commit can be served. It fails only if ctx ends.
func (t *Tracker) Sync(ctx context.Context) error {
	t.catalog.wanted.Store(true)
	if err := t.SyncRows(ctx); err != nil || !t.log.Recheck() {
		return err
	}
	return t.SyncRows(ctx)
}

// SyncRows is Sync without the check of the catalog, whose time grows with the schema.
func (t *Tracker) SyncRows(ctx context.Context) error {
	if t.suspended.Load() || t.log.Sync(ctx) == nil {
		return nil
	}
	return ctx.Err() // after any other error, the tracker is suspended
}

// patience is how long a write waits for the feed.
const patience = 25 * time.Millisecond

// Slow reports whether the feed has lately taken longer than a write would wait. Writes then do not wait at all.
func (t *Tracker) Slow() bool { return t.slow.Load() }

// AwaitWrite returns once no result that lacks a commit of the caller's can be served. If the feed is
// slow, it returns sooner, and nothing is served until the feed has the commit.
func (t *Tracker) AwaitWrite(ofCatalog bool) {
	if ofCatalog || t.catalog.hasDeferredTriggers.Load() {
		t.catalog.wanted.Store(true)
	}
	if !t.Slow() {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		if t.SyncRows(ctx) == nil {
			return
		}
	}
	if t.unseen.Add(1) == 1 {
		go t.awaitUnseen()
	}
}

// awaitUnseen runs for as long as there are unseen writes. They end even on a busy pool, since writers
// wait again once the feed is fast.
func (t *Tracker) awaitUnseen() {
	t.slow.Store(true)
	for n := t.unseen.Load(); n > 0; n = t.unseen.Add(-n) {
		began := time.Now()
		_ = t.SyncRows(context.Background()) // it ends by MaxLag
		t.slow.Store(time.Since(began) > patience)
	}
}

// A consumer is a tracker, as its feed sees it.
type consumer Tracker

func (c *consumer) TrustUntil(at time.Time) { c.rowsUntil.Store(int64(c.clock.At(at))) }

func (c *consumer) Suspend(error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.suspensions++
	if !c.suspended.Swap(true) {
		c.outages.Add(1)
	}
}

var errSuspendedAgain = errors.New("the feed was suspended again while it caught up")

func (c *consumer) Resume(ctx context.Context) error {
	c.mu.Lock()
	suspensions := c.suspensions
	c.mu.Unlock()
	c.catalog.wanted.Store(true)
	if err := c.log.Sync(ctx); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.suspensions != suspensions {
		return errSuspendedAgain
	}
	c.epoch.Add(1)
	c.suspended.Store(false)
	return nil
}
