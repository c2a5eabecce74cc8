package rowcache_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

// An ear keeps what a listener is told.
type ear struct {
	mu    sync.Mutex
	heard []string
}

func (e *ear) hear(ev rowcache.Eviction) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.heard = append(e.heard, fmt.Sprintf("%s/%s=%s %v", ev.Partition, ev.Key, ev.Value, ev.Expired))
}

// news returns what the bubble's listener has heard since the last call.
func (e *ear) news() (news []string) {
	synctest.Wait()
	e.mu.Lock()
	defer e.mu.Unlock()
	news, e.heard = e.heard, nil
	return news
}

func TestTheListenerHearsOfEvictionsAndExpiryAndNothingElse(t *testing.T) {
	var e ear
	eachBubble(t, sceneKinds, rowcache.TableOptions{TTL: time.Minute, OnEvict: e.hear}, func(t *testing.T, s *scene) {
		long := strings.Repeat("p", 1<<16-1)
		for expired, leave := range map[bool]func(){false: func() { evictAll(s.cache) }, true: func() { pass(time.Minute) }} {
			s.write(scenePuts("old", "", "changed", "deleted", "invalidated", "range", "same")...)
			s.flush()
			old := s.snapshot()
			s.write(scenePut("changed", "new"), sceneDelete("deleted"), sceneDeleteRange("r", "s"))
			require.NoError(t, s.table.Put(ctx, []byte("bare"), nil, []byte("v")))
			require.NoError(t, s.table.Put(ctx, []byte(long), []byte("k"), nil))
			s.flush()
			require.NoError(t, s.table.Invalidate(ctx, scenePart, sceneSpan("i", "j")))
			require.NoError(t, openTable(t, s.cache, "other", nil).PutFor(ctx, scenePart, nil, nil, time.Minute))
			require.Equal(t, "none", s.value("absent"))
			require.Empty(t, e.news())

			leave()
			var want []string
			for _, row := range []string{"p/=old", "p/changed=new", "p/same=oldsame", "bare/=v", long + "/k="} {
				want = append(want, fmt.Sprint(row, " ", expired))
			}
			require.ElementsMatch(t, want, e.news())
			require.NoError(t, old.snap.Close())
		}
		s.write(scenePut("k", "v"))
		s.flush()
		require.NoError(t, s.table.InvalidateAll(ctx))
		s.write(scenePut("k", "v"))
		require.NoError(t, s.table.Drop(ctx))
		require.Empty(t, e.news())
	})
}

func TestAStuckListenerHoldsUpNothingAndItsLossesAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var heard atomic.Int64
		release := make(chan struct{})
		s := sceneWith(t, newCache(t, twoShards), scenePlain, rowcache.TableOptions{OnEvict: func(e rowcache.Eviction) {
			<-release
			heard.Add(1)
			assert.Equal(t, number(liveID(e.Value)), e.Partition)
		}})
		for n := range 20_000 {
			require.NoError(t, s.table.Put(ctx, number(n), nil, liveValue(n)))
		}
		close(release)
		synctest.Wait()
		stats := s.cache.Stats()
		require.Positive(t, stats.LostEvictions)
		require.Greater(t, heard.Load(), int64(500))
		require.Equal(t, stats.Evictions, heard.Load()+stats.LostEvictions)
	})
}

func TestAListenerThatDoesNotReturnIsLoggedAndCalledAgain(t *testing.T) {
	defer slog.SetDefault(slog.Default())
	for _, leave := range []func(){func() { panic(errScene) }, runtime.Goexit} {
		var e ear
		var log bytes.Buffer
		slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
		o := rowcache.TableOptions{OnEvict: func(ev rowcache.Eviction) {
			e.hear(ev)
			leave()
		}}
		eachBubble(t, []sceneKind{scenePlain}, o, func(t *testing.T, s *scene) {
			s.seed("a", "b", "c")
			evictAll(s.cache)
			require.ElementsMatch(t, []string{"p/a=olda false", "p/b=oldb false", "p/c=oldc false"}, e.news())
			require.Equal(t, 3, strings.Count(log.String(), `OnEvict did not return" table=t`))
		})
	}
}

func TestAListenerMayCallTheCacheEvenToEndIt(t *testing.T) {
	for name, end := range map[string]func(*scene) error{
		"Drop":  func(s *scene) error { return s.table.Drop(ctx) },
		"Close": func(s *scene) error { return s.cache.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const last = 500
				var s *scene
				calls := 0 // not atomic, since there is one call at a time
				s = sceneWith(t, newCache(t, twoShards), scenePlain, rowcache.TableOptions{OnEvict: func(e rowcache.Eviction) {
					// Putting a row back evicts the next, so the listener keeps itself going.
					assert.NoError(t, s.table.Put(ctx, e.Partition, e.Key, e.Value))
					evictRows(s.cache, 1)
					calls++
					if calls == last {
						assert.NoError(t, end(s))
					}
				}})
				s.seed("a", "b", "c")
				s.write(scenePut("d", "v"))
				evictRows(s.cache, 1)
				synctest.Wait()
				require.Equal(t, last, calls)
			})
		})
	}
}

func TestAListenerThatRefersToItsCacheKeepsNeitherAlive(t *testing.T) {
	var collected, heard atomic.Bool
	goroutines := runtime.NumGoroutine()
	func() {
		c, err := rowcache.New(smallest)
		require.NoError(t, err)
		runtime.AddCleanup(c, func(flag *atomic.Bool) { flag.Store(true) }, &collected)
		s := sceneWith(t, c, scenePlain, rowcache.TableOptions{OnEvict: func(rowcache.Eviction) { heard.Store(c.Stats().Evictions == 1) }})
		s.seed("k")
		runtime.GC()
		evictAll(c)
		require.Eventually(t, heard.Load, scenePatience, time.Millisecond)
		runtime.KeepAlive(c)
	}()
	awaitCollection(t, func() bool { return collected.Load() && runtime.NumGoroutine() <= goroutines+1 })
}

func TestAnExpiredRowThatIsEvictedBeforeTheSweepCountsAsExpired(t *testing.T) {
	var e ear
	o := rowcache.TableOptions{TTL: time.Minute, StaleIfError: time.Hour, OnEvict: e.hear}
	eachBubble(t, []sceneKind{scenePlain}, o, func(t *testing.T, s *scene) {
		s.seed("a")
		pass(time.Minute)
		s.seed("b")
		evictAll(s.cache)
		require.ElementsMatch(t, []string{"p/a=olda true", "p/b=oldb false"}, e.news())
	})
}
