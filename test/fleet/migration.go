package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/harness"
)

// migrations replace a column of the profiles by one of the same name, so that the columns change places.
var migrations = []drill{
	{name: "added columns", check: tablesSpared, run: migrate("ALTER TABLE profiles ADD COLUMN next text")},
	{name: "backfills", check: tablesSpared, run: migrate("UPDATE profiles SET next = '{column} ' || id || ' of round {round}'")},
	{name: "dropped columns", check: tablesSpared, run: migrate("ALTER TABLE profiles DROP COLUMN {column}; ALTER TABLE profiles RENAME next TO {column}")},
	{name: "new indexes", check: tablesSpared, sparesAll: true, run: migrate("DROP INDEX IF EXISTS by_text; CREATE INDEX by_text ON profiles ({column})")},
	{name: "reindexings", check: tablesSpared, sparesAll: true, run: migrate("REINDEX TABLE profiles")},
	{name: "new table partitions", check: tablesSpared, run: migrate(`
		CREATE TABLE profiles{round} PARTITION OF profiles FOR VALUES FROM ({first}) TO ({end});
		INSERT INTO profiles (id, name, email) SELECT id, 'name ' || id, 'email ' || id FROM generate_series({first}, {end} - 1) id`)},
}

// migrate runs a script as one transaction.
func migrate(script string) func(context.Context, *fleet, harness.Fleet) error {
	return func(ctx context.Context, f *fleet, _ harness.Fleet) error {
		round := f.rounds + 1
		_, err := f.db.ExecContext(ctx, strings.NewReplacer(
			"{column}", []string{"email", "name"}[round%2], "{round}", strconv.Itoa(round),
			"{first}", strconv.Itoa(round*profiles), "{end}", strconv.Itoa((round+1)*profiles),
		).Replace(script))
		return err
	}
}

// A migrationWatch hears of each table that is suspended or emptied, however briefly.
type migrationWatch struct {
	*instance
	stops []func()

	mu     sync.Mutex
	upset  []string // tables
	lagged bool     // the feed passed maxLag, which upsets them all with no migration to blame
}

func (in *instance) watchMigration(ctx context.Context, sparesAll bool) (watch, error) {
	// The accounts are left out, since the writer's largest transactions empty them.
	spared := []*rowcache.Table{in.channels, in.messages, in.notes, in.pulses, in.counters, in.tasks.byID.Untyped()}
	if sparesAll {
		spared = append(spared, in.profiles.byID.Untyped())
	}
	w := &migrationWatch{instance: in}
	for _, table := range spared {
		stop, err := table.Observe(ctx, func(changes []rowcache.Mutation) func() {
			if slices.ContainsFunc(changes, func(m rowcache.Mutation) bool { return m.Op == rowcache.OpInvalidateAll }) {
				w.note(table.Name())
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		w.stops = append(w.stops, stop)
	}
	// A suspension from before the observers is over after this, and what they heard of its end is void.
	err := errors.Join(in.awaitTrust(ctx), harness.Await(ctx, func() error { return in.checkAllProfiles(ctx) }))
	w.mu.Lock()
	defer w.mu.Unlock()
	w.upset = nil
	return w.end, err
}

func isPastMaxLag(err error) bool { return err != nil && strings.Contains(err.Error(), "past MaxLag") }

func (w *migrationWatch) note(table string) {
	cause := w.feedErr()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lagged = w.lagged || isPastMaxLag(cause)
	if cause != nil {
		table = fmt.Sprintf("%s (%v)", table, cause)
	}
	w.upset = append(w.upset, table)
}

func (w *migrationWatch) end(ctx context.Context, _ order) (trusted bool, err error) {
	// The profiles must be right both while they read through and once they are cached again.
	checkAll := func() error { return w.checkAllProfiles(ctx) }
	if err := harness.Await(ctx, checkAll); err != nil {
		return false, err
	}
	for name, table := range w.cache.Stats().Tables {
		if table.Suspension != "" && !strings.HasPrefix(name, "profiles") {
			w.note(name + ": " + table.Suspension)
		}
	}
	if err := errors.Join(w.awaitTrust(ctx), harness.Await(ctx, checkAll), w.awaitHits(ctx)); err != nil {
		return false, err
	}
	for _, stop := range w.stops {
		stop()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.lagged {
		w.tally.Score(tablesSpared, true, len(w.upset) == 0, "it suspended or emptied %q", w.upset[:min(len(w.upset), 3)])
	}
	return !w.lagged, nil
}

// awaitHits returns once each table that is read all the time has had another hit.
func (in *instance) awaitHits(ctx context.Context) error {
	before := in.cache.Stats().Tables
	return harness.Await(ctx, func() error {
		now := in.cache.Stats().Tables
		for _, name := range []string{"accounts", "channels", "messages", "notes", "tasks", "profiles"} {
			if now[name].Hits+now[name].ScanHits == before[name].Hits+before[name].ScanHits {
				return fmt.Errorf("table %q has no more hits", name)
			}
		}
		return nil
	})
}
