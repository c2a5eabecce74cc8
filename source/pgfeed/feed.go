package pgfeed

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/internal/postgres"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/source/sqlsource"
)

// A Feed keeps the tables that a cache has from one source true to PostgreSQL.
// It holds two connections and a temporary slot, and replaces them for as long
// as it is open. It is safe for concurrent use.
type Feed struct {
	log    *pglog.Log
	cache  *rowcache.Feed
	tables *tables

	stop       context.CancelFunc
	inspecting sync.WaitGroup
}

// Open starts to follow the tables. Call it before the cache opens any table with source, or after
// the source's last feed was closed. If the server is not set up for it, the error gives the SQL to run.
//
// A new slot waits for the transactions that are writing anywhere on the server. Open waits for
// that a second at most, and reads then go through until the feed is ready. ctx bounds the call,
// and not the life of the feed.
func Open(ctx context.Context, cache *rowcache.Cache, source *sqlsource.Source, o Options) (*Feed, error) {
	f, err := open(ctx, cache, source, o)
	if err != nil {
		return nil, fmt.Errorf("pgfeed: %w", err)
	}
	return f, nil
}

func open(ctx context.Context, cache *rowcache.Cache, source *sqlsource.Source, o Options) (*Feed, error) {
	if cache == nil || source == nil {
		return nil, errors.New("the cache or the source is nil")
	}
	catalog := sqltable.CatalogOf(source)
	if !postgres.Is(catalog.Dialect()) {
		return nil, errors.New("the source is not on PostgreSQL")
	}
	o, err := o.withDefaults()
	if err != nil {
		return nil, err
	}
	f := new(Feed)
	listed, err := f.openLog(ctx, catalog, o)
	if err != nil {
		return nil, err
	}
	// From here on the source's tables depend on a feed, so nothing later may fail.
	if f.cache, err = cache.OpenFeed(o.Publication, source, follower{f.log}); err != nil {
		f.log.Close()
		return nil, err
	}
	postgres.RefuseStandbys(catalog.Dialect())
	ts := &tables{
		log: f.log, cache: f.cache, source: catalog, logger: o.Logger.With("publication", o.Publication), maxLag: o.MaxLag,
		wake: make(chan struct{}, 1), idle: make(chan struct{}),
		byName: map[string]*table{}, relations: map[pglog.OID]*followed{}, due: map[*table]bool{},
	}
	ts.life, f.stop = context.WithCancel(context.Background())
	f.tables = ts
	for i, name := range o.Tables {
		ts.attach(ts.table(name), listed[i])
	}
	f.cache.SetOptions(rowcache.FeedOptions{MaxReads: o.MaxReads, Patience: patience, Read: f.read, Admit: ts.admit})
	for _, name := range f.cache.Tables() { // those that an earlier feed has left open
		ts.review(func() []*table { return []*table{ts.table(name)} })
	}
	f.inspecting.Go(ts.run)
	f.log.Start(ctx, consumer{f.tables})
	return f, nil
}

// openLog checks the setup and the listed tables, whose relations it returns.
func (f *Feed) openLog(ctx context.Context, source sqltable.Catalog, o Options) (listed []pglog.OID, err error) {
	described, errs := source.RereadAll(ctx, o.Tables)
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	for _, t := range described {
		listed = append(listed, t.ID)
	}
	f.log, err = pglog.Open(ctx, pglog.Options{
		Config: o.Config, Publication: o.Publication, MaxLag: o.MaxLag, MaxTransaction: o.MaxTransaction, Logger: o.Logger, Relations: listed,
		Verify: func(ctx context.Context, db pglog.Database, found []*pglog.Relation) error {
			if err := checkSource(ctx, source.Pool(), db); err != nil || f.log != nil {
				return err // once the feed is open, an unfit table is suspended alone
			}
			return checkListed(o.Tables, described, found)
		},
	})
	return listed, err
}

// Sync returns nil once reads of the cache reflect every commit that was visible
// before the call. It fails only if ctx ends: a feed that cannot catch up within
// MaxLag is suspended, and then reads go through to the source.
func (f *Feed) Sync(ctx context.Context) error {
	if err := f.cache.Sync(ctx); err != nil || !f.log.Recheck() {
		return err
	}
	return f.cache.Sync(ctx)
}

// Err returns why the feed is suspended, or else why a table that is open in the cache cannot
// be followed, or else nil. A suspension of one table that ends by itself, as after a
// migration, is no error: [rowcache.TableStats] has it.
func (f *Feed) Err() error {
	var err error
	if !f.cache.Suspended() {
		err = f.tables.firstFault()
	} else if err = f.log.Err(); err == nil {
		err = errors.New("the cache has stopped trusting the feed")
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, pglog.ErrClosed):
		return fmt.Errorf("pgfeed: suspended: %w: %w", pglog.ErrClosed, rowcache.ErrClosed)
	}
	return fmt.Errorf("pgfeed: suspended: %w", err)
}

// Lag returns the age of the latest moment up to which the cache is known to have
// every commit. An idle feed renews that moment every 250 ms, or every eighth of MaxLag if that is shorter.
func (f *Feed) Lag() time.Duration { return f.log.Lag() }

// Close ends the connections, and with them the slot. The tables stay usable, and read through
// until another feed is opened for their source. Closing the cache is no substitute. Close may be
// called again, and returns nil.
func (f *Feed) Close() error {
	f.stop()
	f.log.Close()
	f.inspecting.Wait()
	return f.cache.Close()
}

func (f *Feed) read(ctx context.Context, table string, partition []byte, r rowcache.Range, synced *bool) iter.Seq2[rowcache.Row, error] {
	var check *sqltable.SnapshotCheck
	if position := f.log.Position(); position != "" {
		check = &sqltable.SnapshotCheck{Snapshot: position, Same: synced}
	}
	return f.tables.source.Read(ctx, table, partition, r, check)
}

// A follower is the log as the cache sees it.
type follower struct{ *pglog.Log }

func (f follower) Sync(ctx context.Context) error {
	err := f.Log.Sync(ctx)
	if errors.Is(err, pglog.ErrLate) {
		return fmt.Errorf("%w: %w", rowcache.ErrBehind, err)
	}
	return err
}

// A consumer is the cache as the log sees it. Its tables take the news of single relations.
type consumer struct{ *tables }

func (c consumer) Apply(t pglog.Transaction) error {
	changes := make([]rowcache.Change, 0, len(t.Whole)+len(t.Changes))
	c.mu.Lock()
	for _, id := range t.Whole {
		changes = append(changes, rowcache.Change{Table: string(c.relations[id].Name)})
	}
	c.mu.Unlock()
	for _, change := range t.Changes {
		r := change.Of
		changes = append(changes, rowcache.Change{Table: string(r.Name), Columns: r.Names, Unique: r.Rows.Unique, Old: change.Old, New: change.New})
	}
	return endsLog(c.cache.ApplyChanges(changes))
}

func (c consumer) TrustUntil(at time.Time) {
	c.cache.TrustUntil(at)
	if c.cache.Suspended() {
		c.log.RequestResume()
	}
}

func (c consumer) Suspend(cause error) {
	if errors.Is(cause, pglog.ErrLate) {
		c.cache.Pause()
	} else {
		c.cache.Suspend()
	}
}

func (c consumer) Resume(ctx context.Context) error {
	c.awaitInspections(ctx)
	return endsLog(c.cache.Resume(ctx))
}

func endsLog(err error) error {
	if errors.Is(err, rowcache.ErrClosed) {
		return fmt.Errorf("%w: %w", pglog.ErrClosed, err)
	}
	return err
}
