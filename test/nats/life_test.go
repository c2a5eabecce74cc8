package nats_test

import (
	"bytes"
	"errors"
	"runtime/pprof"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
	"github.com/shoal/shoal/test/nats/natstest"
)

func TestATableThatIsReopenedAmongMessagesMissesNone(t *testing.T) {
	t.Parallel()
	p := newPair(t, "t", rowcache.TableOptions{})
	var published atomic.Int64
	var done atomic.Bool
	var writer sync.WaitGroup
	defer writer.Wait()
	defer done.Store(true)
	writer.Go(func() {
		for i := int64(1); !done.Load(); i++ {
			assert.NoError(t, p.writer.Put(t.Context(), partition, nil, strconv.AppendInt(nil, i, 10)))
			published.Store(i)
		}
	})
	cache := newCache(t)
	for range 50 {
		table, err := cache.OpenTable("t", rowcache.TableOptions{Source: p.source, Backplane: p.b.Plane})
		require.NoError(t, err)
		for range 3 {
			least := published.Load()
			p.b.sync()
			value, _, err := table.Get(t.Context(), partition, nil, []byte("0"))
			require.NoError(t, err)
			got, err := strconv.ParseInt(string(value), 10, 64)
			require.NoError(t, err)
			require.GreaterOrEqual(t, got, least)
		}
		require.NoError(t, table.Drop(t.Context()))
	}
}

// It runs alone, since it looks at all goroutines.
func TestCloseRacesWithEverythingAndLeavesNoGoroutine(t *testing.T) {
	conn := natstest.Connect(t, natstest.NewServer(t).URL())
	ctx := t.Context()
	for range 10 {
		plane, err := natsplane.Open(ctx, conn, natsplane.Options{})
		require.NoError(t, err)
		cache := newCache(t)
		o := rowcache.TableOptions{Source: new(memsource.Source), Backplane: plane}
		table, err := cache.OpenTable("t", o)
		require.NoError(t, err)
		var started, all sync.WaitGroup
		for _, call := range []func() error{
			func() error { return table.Put(ctx, partition, nil, nil) },
			func() error { return table.InvalidateAll(ctx) },
			func() error { return plane.InvalidateAll(ctx, "t") },
			func() error { return plane.Sync(ctx) },
			func() error {
				_, _, err := table.Get(ctx, []byte("other"), nil, nil)
				return errors.Join(err, plane.Sync(ctx))
			},
			func() error {
				other, err := cache.OpenTable("other", o)
				if err != nil {
					return err
				}
				return errors.Join(other.Drop(ctx), plane.Sync(ctx))
			},
		} {
			started.Add(1)
			all.Go(func() {
				err := call()
				for started.Done(); err == nil; {
					err = call()
				}
			})
		}
		started.Wait()
		all.Go(func() { assert.NoError(t, cache.Close()) })
		if err := plane.Close(); err != nil {
			require.ErrorIs(t, err, rowcache.ErrNotPublished)
		}
		all.Wait()
	}
	eventually(t, "the planes' goroutines have ended", func() bool {
		var stacks bytes.Buffer
		require.NoError(t, pprof.Lookup("goroutine").WriteTo(&stacks, 1))
		return !bytes.Contains(stacks.Bytes(), []byte("shoal/natsplane"))
	})
}
