package rowcache_test

import (
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

const sceneBehind sceneKind = "behind"

var (
	sceneSourced = []sceneKind{sceneMirror, sceneSnapshotting, sceneBehind}
	sceneKinds   = append([]sceneKind{scenePlain}, sceneSourced...)
	twoShards    = rowcache.Options{Memory: 2 * mib, Shards: 2}
)

// sceneWith is sceneOn for a table with options, or a write-behind one.
func sceneWith(t testing.TB, c *rowcache.Cache, kind sceneKind, o rowcache.TableOptions) *scene {
	s := &scene{t: t, kind: kind, cache: c, source: new(memsource.Source)}
	s.open(o)
	return s
}

func (s *scene) open(o rowcache.TableOptions) {
	o.WriteBehind = s.kind == sceneBehind
	if s.kind == sceneMirror {
		o.Source = s.source
	} else if s.kind != scenePlain {
		o.Source = memsource.Snapshotting{Source: s.source}
	}
	var err error
	s.table, err = s.cache.OpenTable(scenePlace.Table, o)
	require.NoError(s.t, err)
}

func eachScene(t *testing.T, kinds []sceneKind, o rowcache.TableOptions, test func(*testing.T, *scene)) {
	for _, kind := range kinds {
		t.Run(string(kind), func(t *testing.T) { test(t, sceneWith(t, newCache(t, twoShards), kind, o)) })
	}
}

// eachBubble is eachScene where time passes only when all else is blocked.
func eachBubble(t *testing.T, kinds []sceneKind, o rowcache.TableOptions, test func(*testing.T, *scene)) {
	for _, kind := range kinds {
		t.Run(string(kind), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, sceneWith(t, newCache(t, twoShards), kind, o)) })
		})
	}
}

// pass lets time go by in a bubble, and the cache finish what is due by then.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (s *scene) flush() { require.NoError(s.t, s.cache.Flush(ctx)) }

// value returns that of a key in the scene's partition, or "none".
func (s *scene) value(key string) string {
	s.t.Helper()
	value, found, err := s.table.Get(ctx, scenePart, []byte(key), nil)
	require.NoError(s.t, err)
	if !found {
		return "none"
	}
	return string(value)
}

// held returns what All yields.
func held(t testing.TB, table *rowcache.Table) map[string][]row {
	t.Helper()
	all := map[string][]row{}
	for e, err := range table.All(ctx) {
		require.NoError(t, err)
		all[string(e.Partition)] = append(all[string(e.Partition)], row{Key: string(e.Key), Value: string(e.Value)})
	}
	return all
}

// meanwhile repeats work on another goroutine until stop is called.
func meanwhile(work func(n int)) (stop func()) {
	stopped := make(chan struct{})
	done := sceneStart(func() bool {
		for n := 0; ; n++ {
			select {
			case <-stopped:
				return true
			default:
				work(n)
				runtime.Gosched()
			}
		}
	})
	return func() {
		close(stopped)
		<-done
	}
}

func awaitCollection(t *testing.T, done func() bool) {
	t.Helper()
	require.Eventually(t, func() bool {
		runtime.GC()
		return done()
	}, scenePatience, time.Millisecond)
}
