package rowcache_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func (s *scene) requireWorking() {
	s.t.Helper()
	s.source.SetHook(nil)
	s.scan(span{})
	s.write(scenePut("k", "later"), sceneDelete("a"))
	require.Zero(s.t, s.scan(span{}))
	s.requireView(s.snapshot())
	require.NoError(s.t, s.cache.CheckIdle())
}

func TestPanicInASourceIsAnErrorAndWedgesNothing(t *testing.T) {
	cancellable, cancel := context.WithCancel(ctx)
	defer cancel()
	// A load runs on its caller's goroutine only if the caller can never give up.
	for name, ctx := range map[string]context.Context{"background": ctx, "cancellable": cancellable} {
		for moment := memsource.BeforeRead; moment <= memsource.AfterSnapshot; moment++ {
			t.Run(fmt.Sprint(name, "/", moment), func(t *testing.T) {
				s := newScene(t, smallest, sceneSnapshotting)
				s.seed("a", "k")
				v := s.snapshot()
				s.on(moment, func() error { panic("the driver broke") })
				_, readErr := collect(s.table.Scan(ctx, scenePart, span{}))
				writeErr := write(ctx, s.table, scenePut("k", "new"))
				evictAll(s.cache)
				_, rereadErr := collect(v.scan(ctx, scenePart, span{}))
				switch {
				case moment < memsource.BeforeWrite:
					assert.ErrorContains(t, readErr, "the driver broke")
					assert.ErrorContains(t, rereadErr, "the driver broke")
				case moment < memsource.BeforeSnapshot:
					assert.ErrorContains(t, writeErr, "the driver broke")
				default:
					assert.ErrorContains(t, rereadErr, "the driver broke")
				}
				s.requireWorking()
			})
		}
	}
}

func TestSourceThatEndsItsGoroutineWedgesNothing(t *testing.T) {
	for _, moment := range []memsource.Moment{memsource.BetweenRows, memsource.AfterWrite} {
		s := newScene(t, smallest, sceneSnapshotting)
		s.seed("a", "k")
		s.on(moment, func() error {
			runtime.Goexit()
			return nil
		})
		exited := make(chan struct{})
		go func() {
			defer close(exited)
			_, err := collect(s.table.Scan(ctx, scenePart, span{}))
			err = errors.Join(err, write(ctx, s.table, scenePut("k", "new")))
			assert.Failf(t, "the calls returned", "with error %v", err)
		}()
		sceneAwait(t, exited)
		s.requireWorking()
	}
}

func TestPanicInAScanBodyOrAViewReachesItsCaller(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, smallest, kind)
		s.seed("a", "k")
		assert.PanicsWithValue(t, "body", func() {
			for _, err := range s.table.Scan(ctx, scenePart, span{}) {
				require.NoError(t, err)
				panic("body")
			}
		})
		var leaked *rowcache.Snapshot
		assert.PanicsWithValue(t, "callback", func() {
			assert.NoError(t, s.cache.View(ctx, func(snap *rowcache.Snapshot) error {
				leaked = snap
				s.write(scenePut("k", "new"))
				panic("callback")
			}))
		})
		_, _, err := leaked.Get(ctx, s.table, scenePart, nil, nil)
		assert.ErrorIs(t, err, rowcache.ErrClosed)
		assert.Zero(t, s.source.OpenSnapshots.Load())
		assert.ErrorIs(t, s.cache.View(ctx, func(*rowcache.Snapshot) error { return errScene }), errScene)
		s.requireWorking()
	})
}

// sceneCalls returns every call that an open cache accepts and a closed one refuses.
func sceneCalls(s *scene, v sceneView) map[string]func() error {
	calls := map[string]func() error{
		"Invalidate":    func() error { return s.table.Invalidate(ctx, scenePart, sceneSpan("x", "")) },
		"InvalidateAll": func() error { return s.table.InvalidateAll(ctx) },
		"SetMemory":     func() error { return errors.Join(s.cache.SetMemory(2*mib), s.cache.SetMemory(mib)) },
		"View":          func() error { return s.cache.View(ctx, func(*rowcache.Snapshot) error { return nil }) },
		"OpenTable": func() error {
			_, err := s.cache.OpenTable("another", rowcache.TableOptions{})
			return err
		},
		"Apply": func() error {
			var b rowcache.Batch
			addTo(&b, s.table, scenePut("a", "new"))
			addTo(&b, s.table, scenePut("k", "new"))
			return s.cache.Apply(ctx, &b)
		},
	}
	for name, m := range sceneWrites {
		calls[name] = func() error { return write(ctx, s.table, m) }
	}
	for prefix, v := range map[string]view{"Table.": newest(s.table), "Snapshot.": v.view} {
		for how := range readKinds {
			calls[prefix+how.String()] = func() error {
				rows, err := v.read(ctx, how, scenePart, sceneRangeFor(how))
				for _, r := range rows {
					assert.Contains(s.t, []string{"old" + r.Key, "new"}, r.Value)
				}
				return err
			}
		}
	}
	return calls
}

func TestEveryCallAfterCloseReturnsErrClosed(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, smallest, kind)
		s.seed("a", "k")
		s.scan(span{})
		v := s.snapshot()
		s.write(scenePut("k", "new"))
		require.NoError(t, s.cache.Close())
		assert.Zero(t, s.source.OpenSnapshots.Load())
		for name, call := range sceneCalls(s, v) {
			assert.ErrorIs(t, call(), rowcache.ErrClosed, name)
		}
		assert.NoError(t, s.cache.Close())
		assert.NoError(t, v.snap.Close())
		assert.Zero(t, s.cache.Stats().Bytes)
	})
}

func sceneAwaitGoroutines(t *testing.T, most int) {
	// Eventually runs its condition on a goroutine of its own.
	require.Eventually(t, func() bool { return runtime.NumGoroutine() <= most+1 }, scenePatience, time.Millisecond)
}

func TestCloseEndsALoadAndItsWaiters(t *testing.T) {
	sceneEachTableRead(t, func(t *testing.T, how readKind) {
		cancellable, cancel := context.WithCancel(ctx)
		defer cancel()
		for _, first := range []context.Context{ctx, cancellable} {
			goroutines := runtime.NumGoroutine()
			s := newSceneShared(first, t, how)
			require.NoError(t, s.cache.Close())
			assert.ErrorIs(t, sceneAwait(t, s.first).err, rowcache.ErrClosed)
			assert.ErrorIs(t, sceneAwait(t, s.second).err, rowcache.ErrClosed)
			sceneAwaitGoroutines(t, goroutines)
		}
	})
}

func TestCloseInAScanBodyEndsTheScanWithAnError(t *testing.T) {
	s := newScene(t, smallest, scenePlain)
	s.seed(sceneKeys(5000)...)
	var last error
	for r, err := range s.table.Scan(ctx, scenePart, span{}) {
		require.NoError(t, s.cache.Close())
		last = err
		if err == nil {
			require.Equal(t, "old"+string(r.Key), string(r.Value))
		}
	}
	assert.ErrorIs(t, last, rowcache.ErrClosed)
}

func TestDroppedCacheIsCollectedAndClosesItsSourceSnapshots(t *testing.T) {
	source := new(memsource.Source)
	var collected atomic.Bool
	var snap *rowcache.Snapshot
	table := func() *rowcache.Table {
		c, err := rowcache.New(smallest)
		require.NoError(t, err)
		runtime.AddCleanup(c, func(flag *atomic.Bool) { flag.Store(true) }, &collected)
		table := openTable(t, c, "t", memsource.Snapshotting{Source: source})
		snap, err = c.Snapshot(ctx)
		require.NoError(t, err)
		require.NoError(t, table.Put(ctx, scenePart, nil, []byte("v")))
		return table
	}()
	runtime.GC()
	runtime.GC()
	require.EqualValues(t, 1, source.OpenSnapshots.Load())
	runtime.KeepAlive(snap)
	snap = nil
	value, _, err := table.Get(ctx, scenePart, nil, nil)
	require.NoError(t, err)
	require.Equal(t, "v", string(value), "a table keeps its cache")

	assert.Eventually(t, func() bool {
		runtime.GC()
		return collected.Load() && source.OpenSnapshots.Load() == 0
	}, scenePatience, time.Millisecond)
}

func TestTenThousandGoroutinesAllFinish(t *testing.T) {
	for _, procs := range []int{1, 2} {
		t.Run(fmt.Sprint("GOMAXPROCS=", procs), func(t *testing.T) {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(procs))
			c := newCache(t, rowcache.Options{Memory: 4 * mib, Shards: 1})
			plain, mirror := openTable(t, c, "plain", nil), openTable(t, c, "mirror", sceneSeries{rows: 100, stride: 1})
			work := func(n int) error {
				var b rowcache.Batch
				b.Put(plain, scenePart, nil, number(n))
				b.Put(plain, number(n%7), number(n), nil)
				_, found, err := mirror.Get(ctx, scenePart, number(n%100), nil)
				assert.True(t, found)
				return errors.Join(err, plain.Put(ctx, scenePart, number(n), nil), c.Apply(ctx, &b),
					c.View(ctx, func(snap *rowcache.Snapshot) error {
						_, found, err := snap.Get(ctx, plain, number(n%7), number(n), nil)
						assert.True(t, found)
						return err
					}))
			}
			// These never pause, so they would starve the others if anything could.
			var stop atomic.Bool
			var hogs, workers sync.WaitGroup
			for range 2 {
				hogs.Go(func() {
					for !stop.Load() && assert.NoError(t, plain.Delete(ctx, scenePart, []byte("hog"))) { //nolint:revive // the condition is the work
					}
				})
			}
			defer hogs.Wait()
			defer stop.Store(true)
			start := make(chan struct{})
			goroutines := sceneSize(10_000, 300)
			for n := range goroutines {
				workers.Go(func() {
					<-start
					assert.NoError(t, work(n))
				})
			}
			close(start)
			sceneAwait(t, sceneStart(func() bool {
				workers.Wait()
				return true
			}))
			assert.Equal(t, goroutines+1, sceneCount(t, plain.Scan(ctx, scenePart, span{})))
		})
	}
}
