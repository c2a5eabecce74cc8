package main

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/harness"
	"github.com/shoal/shoal/test/harness/child"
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

// lifetime outlasts any run, since a row that expires would hide a missed invalidation.
const lifetime = 1000 * time.Hour

// An instance is one process of a service. Its cache holds every row, and nothing expires.
type instance struct {
	settings
	db     database
	ledger *ledger
	tally  *harness.Tally
	// A map leaves the order of its own process's commits and Puts to the caller.
	userLocks [rows]sync.Mutex

	plane   *natsplane.Plane
	cache   *rowcache.Cache
	users   userMaps
	tasks   *typed.Table[int64, none, task]
	byOwner *typed.Table[int64, int64, task]
}

// serve is the life of a child. Each order asks it to compare its cache with the database.
func serve(s settings) error {
	ctx := context.Background()
	in := &instance{settings: s, tally: harness.NewTally()}
	if err := in.open(ctx); err != nil {
		return err
	}
	pause := func() time.Duration { return rand.N(2 * s.Pause) }
	steps := []harness.Step{in.checkAfterSync}
	for i := range writers {
		steps = append(steps, writer{in, int64(s.ID*writers + i)}.write)
	}
	stop := in.tally.Repeat(ctx, pause, steps...)
	stopHurrying := in.tally.Repeat(ctx, func() time.Duration {
		if in.ledger.instances[s.ID].hurry.Load() {
			return 0
		}
		return pause()
	}, in.checkWithinMaxLag)
	child.Serve(func(none) (comparison, error) { return in.compare(ctx) })
	stop()
	stopHurrying()

	r := in.tally.Report(in.cache.Stats())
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
	var plane rowcache.Backplane
	if in.URL != "" {
		if err := in.openPlane(ctx); err != nil {
			return err
		}
		plane = in.plane
	}
	if in.users, err = in.openUsers(plane); err != nil {
		return err
	}
	source, err := openSlowSource(ctx, in.db.DB)
	if err != nil {
		return err
	}
	options := typed.Options[int64, none, task]{Backplane: plane, TTL: lifetime, NotFoundTTL: lifetime}
	if in.tasks, err = typed.OpenSQL(ctx, in.cache, source, "tasks", options); err != nil {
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
	return err
}

func (in *instance) sync(ctx context.Context) error {
	if in.plane == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*maxLag)
	defer cancel()
	return in.plane.Sync(ctx)
}

func sometimesDelay() {
	if rand.N(8) == 0 {
		time.Sleep(rand.N(20 * time.Millisecond))
	}
}
