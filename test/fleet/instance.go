package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/pgfeed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/harness"
	"github.com/shoal/shoal/test/harness/child"
)

const (
	budget, shards = 2 << 20, 2 // about half of the data
	readerPause    = 2 * time.Millisecond * slowdown

	// maxLag is short, because each freeze must outlast it.
	maxLag = 1500 * time.Millisecond
)

// An instance is one process with a cache.
type instance struct {
	id    int
	db    *sql.DB
	cache *rowcache.Cache
	feed  *pgfeed.Feed // nil with -without-feed
	pool  cachedPool
	tally *harness.Tally
	watch watch // over the drill under way

	accounts, channels, messages, notes *rowcache.Table
	pulses, counters                    *rowcache.Table
	tasks                               taskPaths
	profiles                            profilePaths

	newest          [channels]atomic.Int64         // the last message that a read has shown
	versions        [teams * slots][2]atomic.Int64 // the newest that a read of each name of a task has shown
	profileVersions [profiles]int64                // the same, of each profile
	written         int64                          // to the last note
}

// serve checks a cache until its input closes, and then until its run has tested all it should.
func serve(ctx context.Context, db *sql.DB, r role) (err error) {
	in := &instance{id: r.ID, db: db, tally: harness.NewTally()}
	if in.cache, err = rowcache.New(rowcache.Options{Memory: budget, Shards: shards}); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, in.cache.Close()) }()
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	if err != nil {
		return err
	}
	tables := map[string]**rowcache.Table{
		"accounts": &in.accounts, "channels": &in.channels, "messages": &in.messages, "notes": &in.notes,
		"pulses": &in.pulses, "counters": &in.counters,
	}
	if !r.WithoutFeed {
		o := pgfeed.Options{URL: r.URL, Publication: publication, MaxLag: maxLag, MaxTransaction: budget / 2, Tables: []string{"tasks", "profiles"}}
		if r.Verbose {
			o.Logger = slog.With("cache", r.ID)
		}
		for name := range tables {
			o.Tables = append(o.Tables, name)
		}
		// It is never closed: the slot must go with the process.
		if in.feed, err = pgfeed.Open(ctx, in.cache, source, o); err != nil {
			return err
		}
	}
	for name, table := range tables {
		if *table, err = in.cache.OpenTable(name, rowcache.TableOptions{Source: source}); err != nil {
			return err
		}
	}
	if in.tasks, err = openTasks(ctx, in.cache, source); err != nil {
		return err
	}
	if in.profiles, err = openProfiles(ctx, in.cache, source); err != nil {
		return err
	}
	if in.pool, err = openCachedPool(ctx, r.URL); err != nil {
		return err
	}

	stop := in.tally.Repeat(ctx, harness.Every(readerPause), in.steps()...)
	child.Serve(func(o order) (bool, error) { return in.obey(ctx, o) })
	for deadline := time.Now().Add(harness.Patience); !in.conclusive() && time.Now().Before(deadline); {
		if err := in.fill(ctx); err != nil {
			in.tally.Expected(err)
			time.Sleep(harness.ErrorPause)
		}
	}
	stop()
	if err := in.feedErr(); err != nil {
		in.tally.Unexpected(fmt.Errorf("the feed did not come back: %w", err))
	}
	return child.Report(in.tally.Report(in.cache.Stats()))
}

func (in *instance) steps() (steps []harness.Step) {
	for _, step := range []harness.Step{
		in.checkBankSnapshot, in.checkChannelSnapshot, in.checkBankAfterSync, in.checkChannelAfterSync,
		in.checkOwnWrite, in.checkForward, in.checkForward,
		in.checkTeamSnapshot, in.checkTeamAfterSync, in.checkTaskForward, in.checkOwnTask, in.checkProfile,
		in.checkResultAfterSync, in.checkOwnResult,
	} {
		steps = append(steps, func(ctx context.Context) error {
			err := step(ctx)
			if errors.Is(err, rowcache.ErrSnapshotTooOld) {
				in.tally.Count(tooOld)
				return nil
			}
			return err
		})
	}
	return steps
}

// fill hastens the first eviction, which a short run lacks because each suspension empties the cache.
func (in *instance) fill(ctx context.Context) error {
	for range 10 {
		partition := key.Append(nil, rand.N(channels))
		_, _, topicErr := in.channels.Get(ctx, partition, nil, nil)
		_, err := sequence(in.messages.Scan(ctx, partition, rowcache.Range{}))
		if err = errors.Join(err, topicErr); err != nil {
			return err
		}
	}
	return nil
}

func (in *instance) conclusive() bool {
	r := in.tally.Report(in.cache.Stats())
	if in.feed == nil {
		return r.Scores[wholeSnapshot].Failures > 0 && r.Scores[agreeingPaths].Failures > 0 && r.Scores[freshRead].Failures > 0
	}
	return len(rules.Missing(r)) == 0 && in.feedErr() == nil
}

func (in *instance) feedErr() error {
	if in.feed == nil {
		return nil
	}
	return in.feed.Err()
}

func (in *instance) sync(ctx context.Context) error {
	if in.feed == nil {
		return nil
	}
	return in.feed.Sync(ctx)
}

// selectAndSync returns a number from the database. From then on, the cache must show nothing older.
func (in *instance) selectAndSync(ctx context.Context, query string, args ...any) (n int64, err error) {
	err = in.db.QueryRowContext(ctx, query, args...).Scan(&n)
	return n, errors.Join(err, in.sync(ctx))
}

// judge scores one run of a check. The format describes a failure.
func (in *instance) judge(c harness.Check, held bool, format string, args ...any) {
	in.tally.Score(c, in.feedErr() == nil, held, format, args...)
}
