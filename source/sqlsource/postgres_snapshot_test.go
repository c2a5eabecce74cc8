package sqlsource

import (
	"context"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

func TestPostgresSnapshotIsFixedBeforeItReturns(t *testing.T) {
	f := setUpPostgres(t, chatSchema, Options{})
	f.db.SetMaxOpenConns(2)
	snap := f.snapshot()
	_, err := f.Snapshot(t.Context())
	require.ErrorContains(t, err, "no spare connection")

	f.exec("DELETE FROM t; ALTER TABLE t ADD w int")
	assert.Equal(t, []string{`(1) ("one", null)`, `(2) ("two", null)`}, read(t, snap, tuple("a"), rowcache.Range{}))
	assert.Empty(t, f.all("a"), "the source must not have taken the snapshot's definition")
	require.NoError(t, snap.Close())
	assert.Zero(t, f.db.Stats().InUse)
	assert.Equal(t, 2, f.db.Stats().Idle)
}

// Each change waits for any lock that the snapshot's first read has kept.
func TestPostgresSnapshotNoticesWhatIsNotVersioned(t *testing.T) {
	const partitioned = `CREATE TABLE t(p text, k int, v text, PRIMARY KEY(p, k)) PARTITION BY LIST (k);
		CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1, 2); INSERT INTO t VALUES ('a', 1, 'one'), ('a', 2, 'two');`
	const other = `CREATE TABLE u(LIKE t INCLUDING ALL); INSERT INTO u VALUES ('a', 3, 'three')`
	for change, schema := range map[string]string{
		"TRUNCATE t":                        chatSchema,
		"ALTER TABLE t ALTER k TYPE int8":   chatSchema,
		"DROP TABLE t":                      chatSchema,
		"TRUNCATE t1":                       partitioned,
		"ALTER TABLE t DETACH PARTITION t1": partitioned,
		"ALTER TABLE t RENAME TO old; ALTER TABLE u RENAME TO t": chatSchema,
		"ALTER TABLE t ATTACH PARTITION u FOR VALUES IN (3)":     partitioned,
	} {
		f := setUpPostgres(t, schema+other, Options{})
		used, unused := f.snapshot(), f.snapshot()
		require.Equal(t, original, read(t, used, tuple("a"), rowcache.Range{}))
		f.exec("SET lock_timeout = '30s';" + change)
		for _, snap := range []rowcache.SourceSnapshot{used, unused} {
			rows, err := tryRead(t, snap, tuple("a"), rowcache.Range{})
			assert.ErrorIs(t, err, rowcache.ErrSnapshotTooOld, change)
			assert.Empty(t, rows)
			require.NoError(t, snap.Close())
		}
	}
}

func TestPostgresSnapshotSurvivesFailedAndCancelledReads(t *testing.T) {
	f := setUpPostgres(t, chatSchema, mapped(Mapping{}))
	snap := f.snapshot()
	f.exec("DELETE FROM t; ALTER TABLE t RENAME v TO w")
	_, err := tryRead(t, snap, tuple("a"), rowcache.Range{})
	require.ErrorContains(t, err, `"v" does not exist`)

	tx, err := f.db.Begin()
	require.NoError(t, err)
	_, err = tx.Exec("ALTER TABLE t RENAME w TO v")
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	for _, err = range snap.Read(ctx, "t", tuple("a"), rowcache.Range{}) {
		continue
	}
	require.ErrorIs(t, err, context.DeadlineExceeded)
	require.NoError(t, tx.Commit())
	assert.Equal(t, original, read(t, snap, tuple("a"), rowcache.Range{}))
}

func TestPostgresSnapshotWithNoConnectionIsTooOld(t *testing.T) {
	f := overPostgres(t, clusters.Cluster(t).Database(t), chatSchema, Options{})
	snap := f.snapshot()
	require.Equal(t, "true", f.ask(`SELECT pg_terminate_backend(pid, 30000)::text FROM pg_stat_activity
		WHERE datname = current_database() AND state = 'idle in transaction'`))
	for range 2 {
		_, err := tryRead(t, snap, tuple("a"), rowcache.Range{})
		require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
	}
	require.NoError(t, snap.Close())
	assert.Zero(t, f.db.Stats().InUse)
}

func TestSnapshotsLeaveAConnectionOfAPgxpool(t *testing.T) {
	pool, err := pgxpool.New(t.Context(), setUpPostgres(t, chatSchema, Options{}).path+"&pool_max_conns=3")
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	f := over(t, stdlib.OpenDBFromPool(pool), Options{})
	snaps := []rowcache.SourceSnapshot{f.snapshot(), f.snapshot()}
	_, err = f.Snapshot(t.Context())
	require.ErrorIs(t, err, sqltable.ErrPoolFull)
	assert.Equal(t, original, f.all("a"))

	require.NoError(t, snaps[0].Close())
	assert.Equal(t, original, read(t, f.snapshot(), tuple("a"), rowcache.Range{}))
}

func TestAPoolThatIsSlowToConnectIsNotFull(t *testing.T) {
	config, err := pgx.ParseConfig(setUpPostgres(t, chatSchema, Options{}).path)
	require.NoError(t, err)
	db := stdlib.OpenDB(*config, stdlib.OptionAfterConnect(func(context.Context, *pgx.Conn) error {
		time.Sleep(100 * time.Millisecond)
		return nil
	}))
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	assert.Equal(t, original, read(t, over(t, db, Options{}).snapshot(), tuple("a"), rowcache.Range{}))
}
