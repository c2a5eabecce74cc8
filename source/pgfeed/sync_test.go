package pgfeed

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/test/pgtest"
)

func (f *fixture) nextXID() int64 {
	return ask[int64](f, "SELECT pg_snapshot_xmax(pg_current_snapshot())::text::int8")
}

func TestSyncCoversUnflushedCommits(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{})
	f.warm("t", 2)
	before := f.nextXID()
	const commits = 30
	for i := range commits {
		f.commit(fmt.Sprintf("SET LOCAL synchronous_commit = off; UPDATE t SET v = '%d'", i))
		require.Equal(t, []string{fmt.Sprintf(`(1)("%d")`, i)}, f.rows("t", 2))
	}
	require.Greater(t, f.nextXID(), before+commits, "the feed had to flush at least once")
}

func TestSyncWritesNothingIfItNeedNot(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{})
	f.await("a Sync with no flush", func() bool {
		before := f.nextXID()
		f.sync()
		return f.nextXID() == before
	})
	tx := f.begin("UPDATE t SET v = 'open'")
	before := f.nextXID()
	for range 20 {
		f.sync()
	}
	require.Equal(t, before, f.nextXID())
	require.NoError(t, tx.Rollback())
}

func TestSyncPassesWALThatIsNotStreamed(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{})
	other := &fixture{TB: t, db: pgtest.Open(t, sharedServer.Cluster(t).Database(t), plainTable)}
	f.warm("t", 1)
	f.exec("UPDATE t SET v = 'z'")
	open := f.begin("DELETE FROM t")
	for _, script := range []string{
		"INSERT INTO t SELECT 3, k FROM generate_series(1, 20000) k",
		"SET LOCAL synchronous_commit = off; UPDATE t SET v = 'y' WHERE p = 1",
		"SELECT pg_current_xact_id(), pg_switch_wal()",
		"BEGIN; DELETE FROM t WHERE p = 1; ROLLBACK",
	} {
		other.exec(script)
		f.sync()
		require.Zero(t, f.mirrors("t", 1), script)
	}
	require.NoError(t, open.Rollback())
}

func TestSyncEndsWithItsContextAlone(t *testing.T) {
	f := unfed(t, plainTable+publishAll)
	p := f.proxy()
	f.follow(Options{URL: p.url}).warm("t", 1)
	release := f.stall(&p.stream)
	f.exec("UPDATE t SET v = 'z'")
	ctx, cancel := context.WithCancel(f.ctx())
	wait, done := inBackground(func() (struct{}, error) { return struct{}{}, f.feed.Sync(ctx) })
	requireBlocked(t, done)
	cancel()
	_, err := wait()
	require.ErrorIs(t, err, context.Canceled)

	release()
	f.sync()
	require.Zero(t, f.mirrors("t", 1))
}
