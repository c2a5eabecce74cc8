package snapshot_test

import (
	"context"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
)

// A database counts its writes, and a view remembers that count.
type database struct {
	*snapshot.Source[*view]
	t                     *testing.T
	timeline              *mvcc.Timeline
	writes, taken, closed atomic.Int32
	beforeTake            func() error
}

type view struct {
	db     *database
	writes int
}

func (v *view) Close() error {
	v.db.closed.Add(1)
	return nil
}

func withDatabase(t *testing.T, limit int, test func(*testing.T, *database)) {
	synctest.Test(t, func(t *testing.T) {
		db := &database{t: t, timeline: snapshot.NewManager().Timeline, beforeTake: func() error { return nil }}
		db.Source = snapshot.NewSource(db.timeline, call.NewLife(time.Minute), limit, func(context.Context) (*view, error) {
			if err := db.beforeTake(); err != nil {
				return nil, err
			}
			db.taken.Add(1)
			return &view{db, int(db.writes.Load())}, nil
		})
		test(t, db)
		require.NoError(t, db.Close())
		synctest.Wait()
		require.Equal(t, db.taken.Load(), db.closed.Load(), "source snapshots closed")
		require.Zero(t, db.Open())
	})
}

func (db *database) write() {
	require.NoError(db.t, db.Prepare(db.t.Context(), db.timeline.Now()))
	db.writes.Add(1)
}

// read returns how many writes a snapshot's source snapshot has, or why there is none.
func (db *database) read(l mvcc.Lease) any {
	r, missing, err := db.Acquire(db.t.Context(), l.Seq)
	require.NoError(db.t, err)
	if missing != nil {
		return missing
	}
	require.NoError(db.t, r.Release())
	return r.Value.writes
}

func (db *database) end(l mvcc.Lease) {
	db.timeline.Close(l)
	require.NoError(db.t, db.Unassign(l))
}

func TestSnapshotsBetweenTwoWritesShareASourceSnapshot(t *testing.T) {
	withDatabase(t, 8, func(t *testing.T, db *database) {
		a, b := db.timeline.Open(), db.timeline.Open()
		db.write()
		db.write()
		c := db.timeline.Open()
		require.Equal(t, []any{0, 0, 2}, []any{db.read(a), db.read(b), db.read(c)})
		require.EqualValues(t, 2, db.taken.Load())

		db.end(a)
		require.Equal(t, 2, db.Open())
		db.end(b)
		require.Equal(t, 1, db.Open())
	})
}

func TestASnapshotWithNoMissAndNoWriteTakesNone(t *testing.T) {
	withDatabase(t, 8, func(t *testing.T, db *database) {
		db.write()
		db.end(db.timeline.Open())
		db.write()
		require.Zero(t, db.taken.Load())
	})
}

func TestAtTheLimitSnapshotsShareARecentOne(t *testing.T) {
	withDatabase(t, 1, func(t *testing.T, db *database) {
		db.timeline.Open()
		db.write()
		soon := db.timeline.Open()
		db.write()
		time.Sleep(time.Minute)
		late := db.timeline.Open()
		db.write()

		r, _, err := db.Acquire(t.Context(), soon.Seq)
		require.NoError(t, err)
		require.LessOrEqual(t, r.Seq, soon.Seq, "it must not pass for exact")
		require.NoError(t, r.Release())
		require.ErrorContains(t, db.read(late).(error), "cap")
		require.EqualValues(t, 1, db.taken.Load())
	})
}

func TestAFailureShowsOnlyToTheReader(t *testing.T) {
	withDatabase(t, 8, func(t *testing.T, db *database) {
		db.beforeTake = func() error { return io.ErrUnexpectedEOF }
		l := db.timeline.Open()
		db.write()
		require.Equal(t, io.ErrUnexpectedEOF, db.read(l))
	})
}

func TestAStuckSourceSnapshotIsGivenUp(t *testing.T) {
	for name, impatient := range map[string]bool{"at the timeout": false, "with the first writer": true} {
		t.Run(name, func(t *testing.T) {
			withDatabase(t, 8, func(t *testing.T, db *database) {
				release := make(chan struct{})
				defer close(release)
				db.beforeTake = func() error {
					<-release
					return nil
				}
				l := db.timeline.Open()
				want := "deadline exceeded"
				if impatient {
					ctx, cancel := context.WithTimeout(t.Context(), time.Second)
					defer cancel()
					require.ErrorIs(t, db.Prepare(ctx, db.timeline.Now()), context.DeadlineExceeded)
					want = "a write timed out"
				}
				db.write()
				require.ErrorContains(t, db.read(l).(error), want)
			})
		})
	}
}

func TestAReadKeepsItsSourceSnapshotPastClose(t *testing.T) {
	withDatabase(t, 8, func(t *testing.T, db *database) {
		l := db.timeline.Open()
		r, _, err := db.Acquire(t.Context(), l.Seq)
		require.NoError(t, err)
		require.NoError(t, db.Close())
		require.Zero(t, db.closed.Load())
		require.NoError(t, r.Release())
		_, _, err = db.Acquire(t.Context(), l.Seq)
		require.ErrorIs(t, err, call.ErrClosed)
	})
}
