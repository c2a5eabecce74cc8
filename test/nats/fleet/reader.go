package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/harness"
)

// errStale marks a read that showed less than its floors.
var errStale = errors.New("stale")

// readsPerSweep is a Get of each user and each task, and a scan of each owner.
const readsPerSweep = 2*rows + owners

func (in *instance) checkAfterSync(ctx context.Context) error {
	f := in.ledger.returned.load()
	if err := in.sync(ctx); err != nil {
		return fmt.Errorf("a Sync failed: %w", err)
	}
	in.check(ctx, afterSync, func() floors { return f })
	return nil
}

func (in *instance) checkWithinMaxLag(ctx context.Context) error {
	in.check(ctx, withinMaxLag, in.ledger.overdue.load)
	return nil
}

func (in *instance) check(ctx context.Context, c harness.Check, floors func() floors) {
	stale, loads, err := in.sweep(ctx, floors)
	if err != nil {
		in.tally.Unexpected(err)
	}
	in.tally.Score(c, err == nil && loads < readsPerSweep, len(stale) == 0, "%q", stale[:min(len(stale), 3)])
}

// A comparison is of a cache with a database that nobody is writing to.
type comparison struct {
	Stale []string
	Loads int64 // with any, the cache has not shown what it holds
}

func (in *instance) compare(ctx context.Context) (c comparison, err error) {
	newest, err := in.db.newest(ctx)
	if err == nil {
		c.Stale, c.Loads, err = in.sweep(ctx, func() floors { return newest })
	}
	return c, err
}

// sweep reads everything in random order, and asks for the floors before each read. It
// also counts the loads of the whole cache meanwhile.
func (in *instance) sweep(ctx context.Context, floors func() floors) (stale []string, loads int64, err error) {
	before := in.cache.Stats().SourceReads
	for _, i := range rand.Perm(int(readsPerSweep)) {
		switch n, f := int64(i), floors(); {
		case n < rows:
			err = in.readUser(ctx, n, f[users][n])
		case n < 2*rows:
			err = in.readTask(ctx, n-rows, f[tasks][n-rows])
		default:
			err = in.scanTasks(ctx, 1+n-2*rows, f[tasks])
		}
		if errors.Is(err, errStale) {
			stale = append(stale, err.Error())
		} else if err != nil {
			return stale, 0, err
		}
	}
	return stale, in.cache.Stats().SourceReads - before, nil
}

func (in *instance) readUser(ctx context.Context, id int64, floor state) error {
	version, _, err := in.users.of(id).get(ctx, id)
	if err == nil && version < floor.version() {
		return fmt.Errorf("%w: user %d had version %d, not %d", errStale, id, version, floor.version())
	}
	return err
}

func (in *instance) readTask(ctx context.Context, id int64, floor state) error {
	t, found, err := in.tasks.Get(ctx, id, none{})
	switch {
	case err != nil:
		return err
	case found && t.Version < floor.version():
		return fmt.Errorf("%w: task %d had version %d, not %d", errStale, id, t.Version, floor.version())
	case !found && floor.owner() != nobody:
		if _, err = in.db.firstDeletion(ctx, id, floor); errors.Is(err, sql.ErrNoRows) {
			return fmt.Errorf("%w: task %d was absent, not at version %d", errStale, id, floor.version())
		}
	}
	return err
}

func (in *instance) scanTasks(ctx context.Context, owner int64, floors [rows]state) error {
	var seen [rows]bool
	for row, err := range in.byOwner.Scan(ctx, owner, typed.Range[int64]{Reverse: rand.N(2) == 0}) {
		if err != nil {
			return err
		}
		seen[row.Key] = true
		if floor := floors[row.Key]; row.Value.Version < floor.version() {
			return fmt.Errorf("%w: owner %d had task %d at version %d, not %d", errStale, owner, row.Key, row.Value.Version, floor.version())
		}
	}
	for id := range rows {
		if seen[id] || floors[id].owner() != owner {
			continue
		}
		if _, err := in.db.firstDeparture(ctx, id, floors[id]); errors.Is(err, sql.ErrNoRows) {
			return fmt.Errorf("%w: owner %d lacked task %d at version %d", errStale, owner, id, floors[id].version())
		} else if err != nil {
			return err
		}
	}
	return nil
}
