package rowcache_test

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// A picky source refuses the value "bad" for good, and the value "late" while it is down.
type picky struct {
	*memsource.Source
	down  atomic.Bool
	calls atomic.Int32
}

func (p *picky) Write(ctx context.Context, writes []rowcache.Mutation) error {
	has := func(value string) bool {
		return slices.ContainsFunc(writes, func(m rowcache.Mutation) bool { return string(m.Value) == value })
	}
	p.calls.Add(1)
	switch {
	case has("bad"):
		return fmt.Errorf("%w: a constraint", rowcache.ErrRefused)
	case has("late") && p.down.Load():
		return errOutage
	}
	return p.Source.Write(ctx, writes)
}

// withPicky runs a test on a write-behind table whose flusher is held up by a first write.
func withPicky(t *testing.T, o rowcache.TableOptions, test func(*testing.T, *behind, *picky)) {
	synctest.Test(t, func(t *testing.T) {
		p := &picky{Source: new(memsource.Source)}
		p.down.Store(true)
		b := &behind{cache: newCache(t, rowcache.Options{}), source: p.Source}
		o.Source, o.WriteBehind = p, true
		var err error
		b.Table, err = b.cache.OpenTable("t", o)
		require.NoError(t, err)
		b.put(t, "first", "late")
		synctest.Wait()
		test(t, b, p)
	})
}

func TestARefusedBatchIsGivenUpWholeAndBlocksNothing(t *testing.T) {
	var refused []string
	o := rowcache.TableOptions{OnRefused: func(writes []rowcache.Mutation, cause error) {
		for _, m := range writes {
			refused = append(refused, string(m.Key))
		}
		panic(cause)
	}}
	withPicky(t, o, func(t *testing.T, b *behind, p *picky) {
		log := captureLog(t)
		b.put(t, "a", "kept")
		var batch rowcache.Batch
		batch.Put(b.Table, behindKey, []byte("a"), []byte("fine"))
		batch.Put(b.Table, behindKey, []byte("secret"), []byte("bad"))
		require.NoError(t, b.cache.Apply(ctx, &batch))
		for i := range 500 {
			b.put(t, "z", fmt.Sprint(i))
		}
		var invalidated []string
		stop, err := b.Observe(ctx, func(all []rowcache.Mutation) func() {
			for _, m := range all {
				invalidated = append(invalidated, string(m.Key))
			}
			return nil
		})
		require.NoError(t, err)
		defer stop()
		p.down.Store(false)

		require.ErrorIs(t, b.cache.Flush(ctx), rowcache.ErrRefused)
		want := []row{{Key: "a", Value: "kept"}, {Key: "first", Value: "late"}, {Key: "z", Value: "499"}}
		requireRows(t, newest(b.Table), want...)
		require.Equal(t, want, b.source.Scan(behindPlace, span{}))
		require.Equal(t, []string{"a", "secret"}, refused)
		require.Equal(t, refused, invalidated)
		require.EqualValues(t, 2, b.cache.Stats().RefusedWrites)
		require.Less(t, p.calls.Load(), int32(25))
		require.Contains(t, log.String(), "has refused write-behind writes")
		require.NotContains(t, log.String(), "secret")
		require.NoError(t, b.cache.Flush(ctx))
	})
}

func TestARefusedWriteIsNotSeenWhileLaterOnesAreRetried(t *testing.T) {
	withPicky(t, noOptions, func(t *testing.T, b *behind, p *picky) {
		captureLog(t)
		b.put(t, "a", "bad")
		b.put(t, "b", "late")
		snap, err := b.cache.Snapshot(ctx)
		require.NoError(t, err)
		p.SetHook(func(context.Context, memsource.Moment) error {
			p.down.Store(true)
			return nil
		})
		p.down.Store(false)
		require.ErrorIs(t, b.cache.Flush(ctx), errOutage)
		requireRows(t, newest(b.Table), row{Key: "b", Value: "late"}, row{Key: "first", Value: "late"})
		requireRows(t, asOf(snap, b.Table), row{Key: "a", Value: "bad"}, row{Key: "b", Value: "late"}, row{Key: "first", Value: "late"})
		require.NoError(t, snap.Close())

		p.down.Store(false)
		require.ErrorIs(t, b.cache.Close(), rowcache.ErrRefused)
		require.Len(t, b.source.Scan(behindPlace, span{}), 2)
		require.ErrorIs(t, b.cache.Flush(ctx), rowcache.ErrClosed)
	})
}
