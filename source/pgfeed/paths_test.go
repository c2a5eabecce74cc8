package pgfeed

import (
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

func TestPathAddedWhileTheFeedRuns(t *testing.T) {
	f := fed(t, ordinaryTable+secondTable+publishAll, both)
	f.warm("u", 1)
	for i, p := range everyPath {
		f.play([]path{p}, step{script: "UPDATE t SET owner = 3 - owner, v = owner"})
		require.Empty(t, f.agree(p.Name, everyPath[:i]...))
	}
	require.Zero(t, f.mirrors("u", 1))
}

func TestPathsAddedBesideWrites(t *testing.T) {
	f := fed(t, ordinaryTable+publishAll, Options{})
	f.bind(byID)
	ctx := f.ctx()
	var stop atomic.Bool
	defer stop.Store(true)
	writer, _ := inBackground(func() (_ struct{}, err error) {
		for n := 1; !stop.Load() && err == nil; n++ {
			_, err = f.db.ExecContext(ctx, "UPDATE t SET owner = 3 - owner, v = md5(coalesce(v, '')) WHERE id = 1")
			if err == nil && n%50 == 0 { // or a slow machine's feed falls ever further behind
				err = f.feed.Sync(ctx)
			}
		}
		return struct{}{}, err
	})
	var paths []path
	for i := range 20 {
		p := byID
		p.Name, p.Where = fmt.Sprint("path ", i), where("status", "open", fmt.Sprint(i))
		f.bind(p)
		paths = append(paths, p)
		require.NoError(t, f.cache.ViewWithRetry(ctx, func(s *rowcache.Snapshot) error {
			old, _, errOld := s.Get(ctx, f.table(byID.Name), number(1), nil, nil)
			added, _, errAdded := s.Get(ctx, f.table(p.Name), number(1), nil, nil)
			if err := errors.Join(errOld, errAdded); err != nil {
				return err
			}
			require.Equal(t, old, added)
			return nil
		}))
	}
	stop.Store(true)
	_, err := writer()
	require.NoError(t, err)
	f.sync()
	f.agree("the writes", paths...)
	require.Zero(t, f.stats().Suspensions)
}

// The source hears of t only at its first read, so the feed has passed it over until then.
func TestTableOpenedBeforeTheSourceKnowsIt(t *testing.T) {
	for _, name := range []string{"t", "T"} {
		t.Run(name, func(t *testing.T) { openBeforeTheSourceKnows(t, name) })
	}
}

func openBeforeTheSourceKnows(t *testing.T, name string) {
	f := unfed(t, ordinaryTable+publishAll)
	f.bindOnly(byID)
	f.follow(Options{Tables: []string{byID.Name}})
	table := f.table(name)
	before, err := f.cache.Snapshot(f.ctx())
	require.NoError(t, err)
	defer func() { require.NoError(t, before.Close()) }()
	f.commit("DELETE FROM t")
	_, _, err = before.Get(f.ctx(), table, number(1), nil, nil)
	require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
	require.Zero(t, f.stats().Suspensions)
}

func TestEachSpellingOfATableIsFollowed(t *testing.T) {
	f := fed(t, ordinaryTable+publishAll, Options{Tables: []string{"T", "Public.T"}})
	names := []string{"t", "T", "Public.T"}
	for _, name := range names {
		f.warm(name, 1)
	}
	f.commit("UPDATE t SET v = 'changed'")
	for _, name := range names {
		require.Zero(t, f.mirrors(name, 1), name)
		require.Contains(t, f.rows(name, 1)[0], "changed")
	}
}

func TestPathThatCannotBeFollowed(t *testing.T) {
	f := fed(t, ordinaryTable+"ALTER TABLE t ADD twice int GENERATED ALWAYS AS (2 * id) STORED UNIQUE;"+publishAll, Options{})
	byTwice := path{sqltable.Path{Name: "by twice", Partition: columns("twice")}, columns("v"), elements(2)}
	f.bindOnly(byTwice)
	f.play([]path{byID}, step{script: "UPDATE t SET v = 'unopened'"})

	f.agree("opening", byTwice)
	f.commit("UPDATE t SET v = 'opened'")
	f.agree("an update", byTwice, byID)
	f.awaitErr(`table "by twice" cannot be followed: its key has the generated column`)
}
