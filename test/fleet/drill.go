package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/test/harness"
)

// A drill is a disturbance that the caches are told of, so that they can watch it.
type drill struct {
	name  string
	check harness.Check // that judges it
	// run makes it happen. The caches watch from before the call until after it.
	run       func(ctx context.Context, f *fleet, watchers harness.Fleet) error
	oneCache  bool // they take turns
	sparesAll bool // a migration that must not upset even its own table
}

// drills are in the order in which they run.
var drills = slices.Concat(migrations, []drill{
	{name: "frozen instances", check: withinMaxLag, run: freeze, oneCache: true},
	{name: "bulk writes", check: forwardInBulk, run: writeInBulk},
})

// An order begins or ends a cache's watch over a drill.
type order struct {
	Check     harness.Check
	SparesAll bool
	End       bool
	Pulse     pulse // at the end: the latest
}

// A fleet is the parent's hold on a run.
type fleet struct {
	db     *sql.DB
	caches harness.Fleet
	pulse  pulse
	rounds int            // of drills
	done   map[string]int // by name, the drills that met a trusted cache
}

func (f *fleet) runDrills(ctx context.Context) error {
	for _, d := range drills {
		if err := f.runDrill(ctx, d); err != nil {
			return fmt.Errorf("%s: %w", d.name, err)
		}
	}
	f.rounds++
	return nil
}

// makeUpDrills repeats the drills if one met no trusted cache, as on a machine that stalls.
func (f *fleet) makeUpDrills(ctx context.Context) (err error) {
	for tries := 2; tries > 0 && err == nil && len(missingDrills(f.done)) > 0; tries-- {
		err = f.runDrills(ctx)
	}
	return err
}

func (f *fleet) runDrill(ctx context.Context, d drill) error {
	watchers := f.caches
	if d.oneCache {
		watchers = watchers[f.rounds%len(watchers):][:1]
	}
	if _, err := tellAll(watchers, order{Check: d.check, SparesAll: d.sparesAll}); err != nil {
		return err
	}
	if err := d.run(ctx, f, watchers); err != nil {
		return err
	}
	trusted, err := tellAll(watchers, order{Check: d.check, End: true, Pulse: f.pulse})
	if trusted {
		f.done[d.name]++
	}
	return err
}

// tellAll reports whether any of the caches was trusted.
func tellAll(caches harness.Fleet, o order) (trusted bool, err error) {
	replies, err := harness.AskAll[bool](caches, o)
	return slices.Contains(replies, true), err
}

// missingDrills lists those that have not been done.
func missingDrills(done map[string]int) (names []string) {
	for _, d := range drills {
		if done[d.name] == 0 {
			names = append(names, d.name)
		}
	}
	return names
}

// A watch is a cache's part in a drill. Calling it ends it.
type watch func(ctx context.Context, end order) (trusted bool, err error)

func (in *instance) obey(ctx context.Context, o order) (trusted bool, err error) {
	bounded, cancel := context.WithTimeout(ctx, harness.Patience)
	defer cancel()
	if o.End {
		return in.watch(bounded, o)
	}
	if err := in.awaitTrust(bounded); err != nil {
		return false, err
	}
	switch o.Check {
	case tablesSpared:
		in.watch, err = in.watchMigration(bounded, o.SparesAll)
	case withinMaxLag:
		in.watch = in.watchFreeze(ctx)
	case forwardInBulk:
		in.watch = in.watchBulk(ctx)
	}
	return false, err
}

// awaitTrust waits out what earlier disturbances have left, so that it is not blamed on the next.
func (in *instance) awaitTrust(ctx context.Context) error {
	return harness.Await(ctx, func() error {
		if err := errors.Join(in.sync(ctx), in.feedErr()); err != nil {
			return err
		}
		for name, table := range in.cache.Stats().Tables {
			if table.Suspension != "" {
				return fmt.Errorf("table %q stays suspended: %s", name, table.Suspension)
			}
		}
		return nil
	})
}
