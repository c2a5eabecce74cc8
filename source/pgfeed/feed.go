package pgfeed

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/source/sqlsource"
)

// A Feed keeps the tables that a cache has from one source true to PostgreSQL.
// It holds two connections and a temporary slot, and replaces them for as long
// as it is open. It is safe for concurrent use.
type Feed struct {
	options   Options
	config    *pgx.ConnConfig
	source    pgschema.Catalog
	rows      *sqlsource.Source // the same source
	cacheFeed *rowcache.Feed    // the cache's end of the feed

	session   atomic.Pointer[session] // the latest, which may have ended
	cause     atomic.Pointer[error]   // of the suspension
	started   signal                  // notified by a resumption or a failure
	onSuspend signal                  // notified by a suspension

	suspensions suspensions

	stop    context.CancelCauseFunc
	stopped chan struct{}
}

var (
	errCatchingUp = errors.New("catching up")
	errClosed     = fmt.Errorf("the feed was closed: %w", rowcache.ErrClosed)
)

// Open starts to follow the tables. Call it before the cache opens any table with
// source. If the server is not set up for it, the error gives the SQL to run.
//
// A new slot waits for the transactions that are writing anywhere on the server.
// ctx bounds that wait, and not the life of the feed.
func Open(ctx context.Context, cache *rowcache.Cache, source *sqlsource.Source, o Options) (*Feed, error) {
	f, err := open(ctx, cache, source, o)
	if err != nil {
		return nil, fmt.Errorf("pgfeed: %w", err)
	}
	return f, nil
}

func open(ctx context.Context, cache *rowcache.Cache, source *sqlsource.Source, o Options) (_ *Feed, err error) {
	if cache == nil || source == nil {
		return nil, errors.New("the cache or the source is nil")
	}
	tables, ok := pgschema.CatalogOf(source)
	if !ok {
		return nil, errors.New("the source is not on PostgreSQL")
	}
	f := &Feed{source: tables, rows: source, started: newSignal(), onSuspend: newSignal(), stopped: make(chan struct{})}
	if f.options, err = o.withDefaults(); err != nil {
		return nil, err
	}
	if f.config, err = parseURL(o.URL); err != nil {
		return nil, err
	}
	s, err := f.connect(ctx)
	if err != nil {
		return nil, err
	}
	f.session.Store(s)
	// This cannot be undone, so nothing after it may fail.
	if f.cacheFeed, err = cache.OpenFeed(o.Publication, source, follower{f}); err != nil {
		s.close()
		return nil, err
	}
	f.cacheFeed.SetOptions(rowcache.FeedOptions{MaxReads: f.options.MaxReads, Patience: patience, Read: f.read})
	f.suspensions = suspensions{
		trust: f.cacheFeed, log: f.options.Logger.With("publication", o.Publication), released: newSignal(), tables: map[string]*suspension{},
	}
	life, stop := context.WithCancelCause(context.Background())
	f.stop = stop
	go f.supervise(life, s)
	select {
	case <-f.started:
	case <-ctx.Done():
	}
	return f, nil
}

// Sync returns nil once reads of the cache reflect every commit that was visible
// before the call. It fails only if ctx ends: a feed that cannot catch up within
// MaxLag is suspended, and then reads go through to the source.
func (f *Feed) Sync(ctx context.Context) error { return f.cacheFeed.Sync(ctx) }

// Err returns why the feed is suspended, or else why a table that is open in the cache cannot
// be followed, or else nil. A suspension of one table that ends by itself, as after a
// migration, is no error: [rowcache.TableStats] has it.
func (f *Feed) Err() error {
	if err := f.suspension(); err != nil {
		return err
	}
	if err := f.suspensions.unfit(); err != nil {
		return fmt.Errorf("pgfeed: suspended: %w", err)
	}
	return nil
}

// isOpen reports whether Open is past the point at which it can fail.
func (f *Feed) isOpen() bool { return f.cacheFeed != nil }

// suspension returns nil unless the whole feed is suspended.
func (f *Feed) suspension() error {
	if !f.cacheFeed.Suspended() {
		return nil
	}
	cause := errCatchingUp
	if p := f.cause.Load(); p != nil {
		cause = *p
	}
	return fmt.Errorf("pgfeed: suspended: %w", cause)
}

// Lag returns the age of the latest moment up to which the cache is known to have
// every commit. An idle feed renews that moment four times a second, or more often.
func (f *Feed) Lag() time.Duration { return f.session.Load().lag() }

// Close ends the connections, and with them the slot. The tables stay usable, and
// read through from then on. Closing the cache is no substitute. Close may be
// called again, and returns nil.
func (f *Feed) Close() error {
	f.stop(errClosed)
	<-f.stopped
	return f.cacheFeed.Close()
}

func (f *Feed) suspend(cause error) {
	f.cause.Store(&cause)
	f.cacheFeed.Suspend()
	f.onSuspend.notify()
	f.started.notify()
}

// follower is the Feed as the cache sees it.
type follower struct{ *Feed }

func (f follower) Sync(ctx context.Context) error {
	err := f.session.Load().sync(ctx)
	if err != nil && ctx.Err() == nil {
		f.suspend(err) // the cache would suspend it too, but without the cause
	}
	return err
}
