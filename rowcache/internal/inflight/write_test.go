package inflight_test

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
)

func TestWritersGetAKeyInOrderOfArrival(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		first := f.lock(f.put("k", "first"))
		var order []int
		for i := range 8 {
			go func() {
				p := f.NewPlan([]mutation.Mutation{f.put("k", strconv.Itoa(i))})
				defer p.Release()
				assert.NoError(t, p.Lock(t.Context()))
				order = append(order, i)
				assert.NoError(t, p.Apply(inflight.Written))
			}()
			synctest.Wait()
		}
		require.Empty(t, order)
		f.land(first, inflight.Written)
		synctest.Wait()
		require.Equal(t, []int{0, 1, 2, 3, 4, 5, 6, 7}, order)
		require.Equal(t, "k=7", f.get("k"))
	})
}

func TestAWriteWaitsOnlyForEarlierOnesToItsKeys(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		first := f.lock(f.put("a", "1"))
		ranged := f.queue(t.Context(), f.mutation(mutation.DeleteRange, "a", "c"))
		inside := f.queue(t.Context(), f.put("b", "2"))
		require.NoError(t, <-f.queue(t.Context(), f.put("c", "3")))
		require.Empty(t, ranged)
		require.Empty(t, inside, "it ran before the range")

		f.land(first, inflight.Written)
		require.NoError(t, <-ranged)
		require.NoError(t, <-inside)
		require.Equal(t, "b=2 c=3?", f.cached(span("a", "")))
	})
}

func TestACancelledWaiterLeavesTheQueue(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		first := f.lock(f.put("a", "first"))
		ctx, cancel := context.WithCancel(t.Context())
		cancelled := f.queue(ctx, f.put("a", "cancelled"), f.put("b", "cancelled"))
		behindIt := f.queue(t.Context(), f.put("b", "2"))
		behindBoth := f.queue(t.Context(), f.put("a", "last"))

		cancel()
		require.ErrorIs(t, <-cancelled, context.Canceled)
		require.NoError(t, <-behindIt)
		synctest.Wait()
		require.Empty(t, behindBoth)
		require.Equal(t, "?", f.get("a"))

		f.land(first, inflight.Written)
		require.NoError(t, <-behindBoth)
		require.Equal(t, "a=last", f.get("a"))
	})
}

func TestClosingEndsTheWaitForALock(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		defer f.lock(f.put("k", "1")).Release()
		waiter := f.queue(t.Context(), f.put("k", "2"))
		f.life.End()
		require.ErrorIs(t, <-waiter, call.ErrClosed)
	})
}

func TestAnUpdateHoldsOthersUpOnlyForItsLease(t *testing.T) {
	for name, c := range map[string]struct {
		thinks    time.Duration
		contested bool
		want      error
		row       string
	}{
		"in time":                   {time.Millisecond, true, nil, "k=other"},
		"late and alone":            {time.Hour, false, nil, "k=update"},
		"late, after another write": {time.Hour, true, inflight.ErrConflict, "k=other"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *testing.T, f *fixture) {
				p := f.NewUpdate(f.table, partition, []byte("k"))
				require.NoError(t, p.Lock(t.Context()))
				p.Lease(time.Second)
				if c.contested {
					f.queue(t.Context(), f.put("k", "other"))
				}
				time.Sleep(c.thinks)
				require.ErrorIs(t, p.Commit(f.put("k", "update"), false), c.want)
				if c.want == nil {
					time.Sleep(time.Hour)
					require.Equal(t, "?", f.get("k"), "the lease of a committed update expired")
					require.NoError(t, p.Apply(inflight.Written))
				}
				p.Release()
				synctest.Wait()
				require.Equal(t, c.row, f.get("k"))
			})
		})
	}
}

func TestAnUpdateIfPresentFailsWithoutItsRow(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		p := f.NewUpdate(f.table, partition, []byte("k"))
		defer p.Release()
		require.NoError(t, p.Lock(t.Context()))
		require.NoError(t, p.Commit(f.put("k", "1"), true))
		require.ErrorIs(t, p.Apply(inflight.Written), inflight.ErrConflict)
		require.Equal(t, "?", f.get("k"))
	})
}

func TestAWriteThatTheCacheCannotConfirmLeavesItsKeyUnknown(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.load("a=0 b=0 c=0 d=0")
		f.land(f.begin(f.put("a", "1")), inflight.Unknown)

		p := f.begin(f.put("b", "1"))
		f.invalidate("b", "c")
		f.land(p, inflight.Written)

		f.write(f.put("c", strings.Repeat("x", 2<<20)))
		f.begin(f.put("d", "withdrawn")).Release()

		require.Equal(t, []string{"?", "?", "?", "d=0"}, []string{f.get("a"), f.get("b"), f.get("c"), f.get("d")})
		require.EqualValues(t, 1, f.table.Sum(0, table.RowTooLarge))
	})
}

func TestABatchOfManyStepsLandsInFull(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		batch := []mutation.Mutation{f.mutation(mutation.DeleteRange, "", "")}
		want := []string(nil)
		for i := range 200 {
			batch, want = append(batch, f.put(fmt.Sprintf("%03d", i), "v")), append(want, fmt.Sprintf("%03d=v", i))
		}
		f.write(batch...)
		require.Equal(t, strings.Join(want, " "), f.cached(keyspan.Span{}))
	})
}

func TestWriteAtOnceYieldsToWhatIsInTheWay(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		m := f.put("k", "1")
		unobserved := func() bool { return false }
		require.False(t, f.WriteAtOnce(f.table, &m, func() bool { return true }))
		p := f.lock(f.put("other", "1"))
		require.False(t, f.WriteAtOnce(f.table, &m, unobserved))
		p.Release()
		require.Equal(t, "?", f.get("k"))
		require.True(t, f.WriteAtOnce(f.table, &m, unobserved))
		require.Equal(t, "k=1", f.get("k"))
	})
}

func TestASnapshotIsStoppedOnlyAtTheKeysThatChanged(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.write(f.put("b", "seen"))
		seq := f.snapshots.Open().Seq
		require.True(t, f.tracker.Current(seq))
		f.write(f.put("d", "landed"))
		defer f.begin(f.put("f", "pending")).Release()
		require.False(t, f.tracker.Current(seq))

		var forward, backward keyspan.Span
		missed := func(c snapshot.Change) bool { return c.Visible > seq }
		f.asOwner(func() {
			forward, _ = f.tracker.Until(f.table, partition, span("a", "z"), false, missed)
			backward, _ = f.tracker.Until(f.table, partition, span("a", "z"), true, missed)
		})
		require.Equal(t, span("a", "d"), forward)
		require.Equal(t, span("f\x00", "z"), backward)
	})
}

func TestASnapshotThatOpensDuringAWriteUndoesItIfTheOldRowsAreKnown(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.write(f.put("a", "old"))
		known, unknown := f.begin(f.put("a", "new")), f.begin(f.put("b", "new"))
		seq := f.snapshots.Open().Seq
		f.land(known, inflight.Written)
		f.land(unknown, inflight.Written)

		var undo memtable.Overlay
		f.asOwner(func() {
			assert.False(t, f.tracker.Undecided(f.place, span("a", "b"), snapshot.Opening{Seq: seq}))
			assert.True(t, f.tracker.Undecided(f.place, span("b", "c"), snapshot.Opening{Seq: seq}))
			f.tracker.Undo(f.place, keyspan.Span{}, snapshot.Opening{Seq: seq}, &undo)
		})
		page := memtable.Page{Table: f.table, Partition: partition}
		page.Rows.Append([]byte("a"), []byte("new"))
		page.Rows.Append([]byte("b"), []byte("new"))
		undo.Apply(&page)
		require.Equal(t, "a=old b=new", format(&page.Rows))
	})
}
