package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/pgfeed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/fleet/child"
)

const (
	budget, shards = 2 << 20, 2 // about half of the data
	readerPause    = 2 * time.Millisecond * slowdown

	// maxLag is short, because each freeze must outlast it.
	maxLag = 1500 * time.Millisecond

	// patience bounds every wait that should end by itself.
	patience = time.Minute
)

// An instance is one process with a cache.
type instance struct {
	id    int
	db    *sql.DB
	cache *rowcache.Cache
	feed  *pgfeed.Feed // nil with -without-feed
	pool  cachedPool
	tally tally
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
func serve(ctx context.Context, db *sql.DB, r role) (_ report, err error) {
	in := &instance{id: r.ID, db: db}
	if in.cache, err = rowcache.New(rowcache.Options{Memory: budget, Shards: shards}); err != nil {
		return report{}, err
	}
	defer func() { err = errors.Join(err, in.cache.Close()) }()
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	if err != nil {
		return report{}, err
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
			return report{}, err
		}
	}
	for name, table := range tables {
		if *table, err = in.cache.OpenTable(name, rowcache.TableOptions{Source: source}); err != nil {
			return report{}, err
		}
	}
	if in.tasks, err = openTasks(ctx, in.cache, source); err != nil {
		return report{}, err
	}
	if in.profiles, err = openProfiles(ctx, in.cache, source); err != nil {
		return report{}, err
	}
	if in.pool, err = openCachedPool(ctx, r.URL); err != nil {
		return report{}, err
	}

	stop := in.inBackground(readerPause, in.steps(ctx)...)
	child.Serve(func(o order) (bool, error) { return in.obey(ctx, o) })
	for deadline := time.Now().Add(patience); !in.conclusive() && time.Now().Before(deadline); {
		if err := in.fill(ctx); err != nil {
			in.tally.noteError(err)
			time.Sleep(errorPause)
		}
	}
	stop()
	return in.report(), nil
}

func (in *instance) steps(ctx context.Context) (steps []func() error) {
	for _, step := range []func(context.Context) error{
		in.checkBankSnapshot, in.checkChannelSnapshot, in.checkBankAfterSync, in.checkChannelAfterSync,
		in.checkOwnWrite, in.checkForward, in.checkForward,
		in.checkTeamSnapshot, in.checkTeamAfterSync, in.checkTaskForward, in.checkOwnTask, in.checkProfile,
		in.checkResultAfterSync, in.checkOwnResult,
	} {
		steps = append(steps, func() error {
			ctx, cancel := context.WithTimeout(ctx, patience)
			defer cancel()
			err := step(ctx)
			if errors.Is(err, rowcache.ErrSnapshotTooOld) {
				in.tally.update(func(r *report) { r.TooOld++ })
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
	r := in.report()
	if in.feed == nil {
		return r.Scores[wholeSnapshot].Failures > 0 && r.Scores[agreeingPaths].Failures > 0 && r.Scores[freshRead].Failures > 0
	}
	return len(r.missingEvidence()) == 0
}

func (in *instance) report() report {
	r, stats := in.tally.snapshot(), in.cache.Stats()
	r.Hits, r.Misses, r.Evictions = stats.Hits+stats.ScanHits, stats.Misses+stats.ScanMisses, stats.Evictions
	r.Transactions, r.Suspensions = stats.Feeds[publication].Transactions, stats.Feeds[publication].Suspensions
	if err := in.feedErr(); err != nil {
		r.FeedError = err.Error()
	}
	return r
}

// inBackground is repeat that returns at once. stop waits for the steps under way.
func (in *instance) inBackground(pause time.Duration, steps ...func() error) (stop func()) {
	var loops sync.WaitGroup
	enough := make(chan struct{})
	loops.Go(func() { repeat(enough, &in.tally, pause, steps...) })
	return func() {
		close(enough)
		loops.Wait()
	}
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

// judge scores one run of a check. The format describes a failure.
func (in *instance) judge(c check, held bool, format string, args ...any) {
	in.score(c, in.feedErr() == nil, held, format, args...)
}

func (in *instance) score(c check, trusted, held bool, format string, args ...any) {
	in.tally.update(func(r *report) {
		s := r.Scores[c]
		s.Runs++
		if trusted {
			s.Trusted++
		}
		if !held {
			s.Failures++
			if s.Failures == 1 {
				s.First = time.Now().Format("15:04:05.000 ") + fmt.Sprintf(format, args...)
			}
		}
		r.Scores[c] = s
	})
}
