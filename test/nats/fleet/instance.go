package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/fleet/child"
	"github.com/shoal/shoal/test/nats/natstest"
)

const instanceRole child.Role[settings] = "SHOAL_NATS_FLEET_INSTANCE"

type settings struct {
	ID       int
	Dir      string
	URL      string // empty for no backplane
	Replicas int
	Pause    time.Duration
	Verbose  bool
}

type none = struct{}

// An instance is one process of a service. Its cache holds every row, and nothing expires.
type instance struct {
	settings
	db     database
	ledger *ledger
	tally  tally
	// A map leaves the order of its own process's commits and Puts to the caller.
	userLocks [rows]sync.Mutex

	plane   *natsplane.Plane
	cache   *rowcache.Cache
	users   *typed.Map[int64, int64] // of versions
	tasks   *typed.Table[int64, none, task]
	byOwner *typed.Table[int64, int64, task]
}

// serve is the life of a child. Each order asks it to compare its cache with the database.
func serve(s settings) error {
	ctx := context.Background()
	in := &instance{settings: s, tally: tally{report: newReport()}}
	if err := in.open(ctx); err != nil {
		return err
	}
	running, stop := context.WithCancel(ctx)
	var workers sync.WaitGroup
	repeat := func(step func(context.Context), hurries bool) {
		workers.Go(func() {
			for running.Err() == nil {
				bounded, cancel := context.WithTimeout(ctx, patience)
				step(bounded)
				cancel()
				if !hurries || !in.ledger.instances[s.ID].hurry.Load() {
					time.Sleep(rand.N(2 * s.Pause))
				}
			}
		})
	}
	for i := range writers {
		repeat(writer{in, int64(s.ID*writers + i)}.write, false)
	}
	repeat(in.checkAfterSync, false)
	repeat(in.checkWithinMaxLag, true)
	child.Serve(func(none) (comparison, error) { return in.compare(ctx) })
	stop()
	workers.Wait()

	r := in.report()
	if in.plane != nil {
		if err := in.plane.Close(); err != nil {
			return err
		}
	}
	return errors.Join(in.cache.Close(), child.Report(r))
}

func (in *instance) open(ctx context.Context) (err error) {
	if in.ledger, err = openLedger(in.Dir); err != nil {
		return err
	}
	if in.db, err = openDatabase(in.Dir); err != nil {
		return err
	}
	if in.cache, err = rowcache.New(rowcache.Options{}); err != nil {
		return err
	}
	userOptions := typed.MapOptions[int64, int64]{Cache: in.cache, Name: "users", Load: in.loadUser}
	var taskOptions typed.Options[int64, none, task]
	if in.URL != "" {
		if err := in.openPlane(ctx); err != nil {
			return err
		}
		userOptions.Backplane, taskOptions.Backplane = in.plane, in.plane
	}
	if in.users, err = typed.NewMap(userOptions); err != nil {
		return err
	}
	source, err := sqlsource.Open(ctx, in.db.DB, sqlsource.Options{})
	if err != nil {
		return err
	}
	if in.tasks, err = typed.OpenSQL(ctx, in.cache, newSlowSource(source), "tasks", taskOptions); err != nil {
		return err
	}
	in.byOwner, err = typed.OpenPath[int64, int64](ctx, in.tasks, typed.Path{Partition: []string{"owner"}})
	return err
}

func (in *instance) openPlane(ctx context.Context) error {
	logger := slog.New(slog.DiscardHandler)
	if in.Verbose {
		logger = slog.New(slog.NewTextHandler(os.Stderr, nil)).With("cache", in.ID+1)
	}
	logError := func(_ *nats.Conn, _ *nats.Subscription, err error) { logger.Warn("nats", "cause", err) }
	conn, err := natstest.Dial(in.URL, nats.ErrorHandler(logError))
	if err != nil {
		return err
	}
	in.plane, err = natsplane.Open(ctx, conn, natsplane.Options{Stream: streamName, MaxLag: maxLag, Replicas: in.Replicas, Logger: logger})
	if err != nil {
		return fmt.Errorf("cache %d: %w", in.ID+1, err)
	}
	return nil
}

func (in *instance) loadUser(ctx context.Context, id int64) (version int64, err error) {
	defer sometimesDelay()
	return in.db.userVersion(ctx, id)
}

func (in *instance) sync(ctx context.Context) error {
	if in.plane == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*maxLag)
	defer cancel()
	return in.plane.Sync(ctx)
}

func (in *instance) report() report {
	r, stats := in.tally.report, in.cache.Stats()
	r.Hits, r.Misses, r.Evictions = stats.Hits+stats.ScanHits, stats.Misses+stats.ScanMisses, stats.Evictions
	for _, feed := range stats.Feeds {
		r.Suspensions, r.Gaps = feed.Suspensions, feed.Gaps
	}
	return r
}
