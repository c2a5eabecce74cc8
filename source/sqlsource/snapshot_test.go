package sqlsource

import (
	"context"
	"os"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

var original = []string{`(1) ("one")`, `(2) ("two")`}

func (f fixture) snapshot() rowcache.SourceSnapshot {
	ctx, cancel := context.WithCancel(f.t.Context())
	defer cancel() // a snapshot must outlive its context
	snap, err := f.Snapshot(ctx)
	require.NoError(f.t, err)
	f.t.Cleanup(func() { require.NoError(f.t, snap.Close()) })
	return snap
}

func TestSnapshotKeepsItsView(t *testing.T) {
	_, path := create(t, walMode+chatSchema)
	f := over(t, connect(t, path, "&_txlock=immediate"), Options{})
	snap := f.snapshot()
	require.NoError(t, f.write(del(tuple("a"), tuple(1)))) // before its first read

	var wg sync.WaitGroup
	for w := range 4 {
		wg.Go(func() {
			for i := range 20 {
				assert.NoError(t, f.write(put(tuple("a"), tuple(100*w+i), tuple("new"))))

				// One reader's cancellation is nothing to the others.
				ctx, cancel := context.WithCancel(t.Context())
				go cancel()
				for _, err := range snap.Read(ctx, "t", tuple("a"), rowcache.Range{}) {
					if err != nil {
						assert.ErrorIs(t, err, context.Canceled)
					}
				}
				rows, err := tryRead(t, snap, tuple("a"), rowcache.Range{})
				assert.NoError(t, err)
				assert.Equal(t, original, rows)
			}
		})
	}
	wg.Wait()

	require.NoError(t, snap.Close())
	assert.Zero(t, f.db.Stats().InUse)
	_, err := tryRead(t, snap, tuple("a"), rowcache.Range{})
	assert.ErrorIs(t, err, sqltable.ErrClosed)
	assert.Len(t, read(t, f.snapshot(), tuple("a"), rowcache.Range{}), 80)
}

func TestRollbackJournalSnapshotBlocksNoWriter(t *testing.T) {
	f := setUp(t, rollbackMode+chatSchema, Options{})
	for _, commit := range []func() error{
		func() error { return f.write(put(tuple("b"), tuple(1), tuple("x"))) },
		func() error {
			_, err := connect(t, f.path, "").Exec("DELETE FROM t WHERE p = 'b'")
			return err
		},
	} {
		snap := f.snapshot()
		assert.Equal(t, original, read(t, snap, tuple("a"), rowcache.Range{}))
		require.NoError(t, commit())
		rows, err := tryRead(t, snap, tuple("b"), rowcache.Range{})
		assert.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
		assert.Empty(t, rows)
	}
}

func TestSnapshotsOfAReadOnlyFile(t *testing.T) {
	db, path := create(t, rollbackMode+chatSchema)
	require.NoError(t, db.Close())
	require.NoError(t, os.Chmod(path, 0o444))
	before, err := os.ReadFile(path)
	require.NoError(t, err)

	f := over(t, connect(t, path, "&mode=ro"), Options{ReadOnly: true})
	var snaps []rowcache.SourceSnapshot
	for range 20 {
		snaps = append(snaps, f.snapshot())
	}
	for _, snap := range snaps {
		assert.Equal(t, original, read(t, snap, tuple("a"), rowcache.Range{}))
	}
	after, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, before, after)
}

func TestSnapshotsLeaveAConnection(t *testing.T) {
	for _, limit := range []int{1, 2, 18} {
		f := setUp(t, walMode+chatSchema, Options{})
		f.db.SetMaxOpenConns(limit)
		var snaps []rowcache.SourceSnapshot
		for range limit - 1 {
			snaps = append(snaps, f.snapshot())
		}
		for _, s := range []fixture{f, over(t, f.db, Options{})} { // the second counts no snapshots
			_, err := s.Snapshot(t.Context())
			require.ErrorContains(t, err, "no spare connection")
		}
		require.NoError(t, f.write(del(tuple("a"), tuple(1))))
		assert.Len(t, f.all("a"), 1)

		// Reading a snapshot needs nothing more of the pool.
		last, err := f.db.Conn(t.Context())
		require.NoError(t, err)
		for _, snap := range snaps {
			assert.Equal(t, original, read(t, snap, tuple("a"), rowcache.Range{}))
			require.NoError(t, snap.Close())
		}
		require.NoError(t, last.Close())
		if limit > 1 {
			assert.Len(t, read(t, f.snapshot(), tuple("a"), rowcache.Range{}), 1)
		}
	}
}

func TestAFailedSnapshotHoldsNothing(t *testing.T) {
	f := setUp(t, walMode+chatSchema, Options{})
	f.db.SetMaxOpenConns(2)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := f.Snapshot(ctx)
	assert.ErrorIs(t, err, context.Canceled)
	assert.Zero(t, f.db.Stats().InUse)
	assert.Equal(t, original, read(t, f.snapshot(), tuple("a"), rowcache.Range{}))
}
