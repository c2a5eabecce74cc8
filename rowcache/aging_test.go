package rowcache_test

import (
	"bytes"
	"cmp"
	"context"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// agingScene runs a test in a bubble, on a table of 100 rows.
func agingScene(t *testing.T, kind sceneKind, o rowcache.TableOptions, test func(*testing.T, *scene)) {
	synctest.Test(t, func(t *testing.T) {
		s := &scene{t: t, kind: kind, cache: newCache(t, rowcache.Options{}), source: new(memsource.Source)}
		if kind != scenePlain {
			o.Source = s.source
		}
		var err error
		s.table, err = s.cache.OpenTable(scenePlace.Table, o)
		require.NoError(t, err)
		s.seed(sceneKeys(100)...)
		test(t, s)
		require.NoError(t, s.cache.Check())
	})
}

func (s *scene) timeLeft(n int) time.Duration {
	left, found, err := s.table.TimeLeft(scenePart, []byte(sceneKey(n)))
	require.NoError(s.t, err)
	require.True(s.t, found)
	return left
}

func TestEachRowOfALoadedRangeHasItsOwnTTL(t *testing.T) {
	byLastDigit := func(_, _, value []byte) time.Duration {
		return cmp.Or(time.Duration(value[len(value)-1]-'0')*time.Minute, rowcache.Forever)
	}
	sceneEachDirection(t, func(t *testing.T, reverse bool) {
		agingScene(t, sceneMirror, rowcache.TableOptions{TTLOf: byLastDigit}, func(t *testing.T, s *scene) {
			assert.Equal(t, 1, s.scan(span{Reverse: reverse}))
			assert.Equal(t, []time.Duration{rowcache.Forever, time.Minute, 9 * time.Minute}, []time.Duration{s.timeLeft(50), s.timeLeft(51), s.timeLeft(99)})
			time.Sleep(time.Minute - 1)
			assert.Zero(t, s.scan(span{}))
			s.source.Commit(scenePut(sceneKey(51), "new5"))
			time.Sleep(time.Nanosecond)
			assert.Positive(t, s.scan(span{}))
			assert.Equal(t, 5*time.Minute, s.timeLeft(51))
		})
	})
}

func TestARangeIsKnownToHaveNoOtherRowsForNotFoundTTL(t *testing.T) {
	agingScene(t, sceneMirror, rowcache.TableOptions{TTL: time.Hour, NotFoundTTL: time.Minute}, func(t *testing.T, s *scene) {
		s.scan(span{})
		s.source.Commit(scenePut(sceneKey(50)+"a", "new"))
		time.Sleep(time.Minute)
		assert.Zero(t, s.get(sceneKey(50)))
		assert.Equal(t, 59*time.Minute, s.timeLeft(50))
		assert.Positive(t, s.scan(span{}))
	})
}

func TestAScanKeepsItsRowsFromIdling(t *testing.T) {
	for _, kind := range []sceneKind{scenePlain, sceneMirror} {
		agingScene(t, kind, rowcache.TableOptions{IdleTTL: time.Minute}, func(t *testing.T, s *scene) {
			s.scan(span{})
			for range 3 {
				time.Sleep(time.Minute)
				assert.Zero(t, s.scan(span{Limit: 40}))
			}
			assert.EqualValues(t, 40, s.cache.Stats().Rows)
			time.Sleep(time.Minute)
			assert.Equal(t, 40, sceneCount(t, s.table.Scan(rowcache.Bypass(ctx), scenePart, span{Limit: 40})))
			time.Sleep(2 * time.Second)
			assert.Zero(t, s.cache.Stats().Rows)
		})
	}
}

func TestARangeIsRefreshedWithNoTTL(t *testing.T) {
	for _, none := range []time.Duration{0, math.MaxInt64} {
		agingScene(t, sceneMirror, rowcache.TableOptions{TTL: none, RefreshAfter: time.Minute}, func(t *testing.T, s *scene) {
			var expires time.Time
			tracked := rowcache.TrackExpiry(ctx, func(at time.Time) { expires = at })
			count := func() int {
				defer synctest.Wait()
				return sceneCount(t, s.table.Scan(tracked, scenePart, span{}))
			}
			count()
			assert.Equal(t, time.Minute, time.Until(expires), "what is derived from the rows must follow their refreshes")
			s.source.Commit(scenePut("new", "new"))
			time.Sleep(time.Minute - 1)
			assert.Equal(t, [2]int{100, 100}, [2]int{count(), count()})
			time.Sleep(1000 * time.Hour)
			assert.Equal(t, [3]int{100, 101, 101}, [3]int{count(), count(), count()})
			stats := s.cache.Stats()
			assert.Equal(t, [2]int64{1, 2}, [2]int64{stats.ScanMisses, stats.SourceReads})
		})
	}
}

func TestAnExpiredRangeStandsInForAFailingSource(t *testing.T) {
	agingScene(t, sceneMirror, rowcache.TableOptions{TTL: time.Minute, StaleIfError: time.Hour}, func(t *testing.T, s *scene) {
		s.scan(span{})
		s.write(sceneDelete(sceneKey(7)))
		require.NoError(t, s.table.Invalidate(ctx, scenePart, pointOf([]byte(sceneKey(90)))))
		time.Sleep(30 * time.Minute)
		s.source.SetHook(func(context.Context, memsource.Moment) error { return errScene })
		var causes []error
		tracked := rowcache.TrackStale(ctx, func(cause error) { causes = append(causes, cause) })
		assert.Equal(t, 89, sceneCount(t, s.table.Scan(tracked, scenePart, sceneSpan("", sceneKey(90)))))
		require.Len(t, causes, 1)
		require.ErrorIs(t, causes[0], errScene)

		_, err := newest(s.table).read(ctx, byScan, scenePart, span{})
		require.ErrorIs(t, err, errScene, "what was invalidated is gone")
		require.ErrorIs(t, s.cache.View(ctx, func(snap *rowcache.Snapshot) error {
			_, _, err := snap.Get(ctx, s.table, scenePart, []byte(sceneKey(1)), nil)
			return err
		}), errScene)
		require.ErrorIs(t, s.table.Update(ctx, scenePart, []byte(sceneKey(1)), func([]byte, bool) (rowcache.Edit, error) { return rowcache.Edit{}, nil }), errScene)
	})
}

func TestRefreshTellsObservers(t *testing.T) {
	agingScene(t, sceneMirror, rowcache.TableOptions{}, func(t *testing.T, s *scene) {
		s.scan(span{})
		var keys []string
		_, err := s.table.Observe(ctx, func(m []rowcache.Mutation) func() { return func() { keys = append(keys, string(m[0].Key)) } })
		require.NoError(t, err)
		s.source.Commit(sceneDelete(sceneKey(3)))
		require.NoError(t, s.table.Refresh(ctx, []rowcache.Lookup{{Partition: scenePart, Key: []byte(sceneKey(3))}}))
		assert.Equal(t, []string{sceneKey(3)}, keys)
		assert.Zero(t, s.scan(span{}))
	})
}

func TestARestoredRowIdlesFromTheSave(t *testing.T) {
	o := rowcache.TableOptions{IdleTTL: 64 * time.Second}
	agingScene(t, scenePlain, o, func(t *testing.T, s *scene) {
		var file bytes.Buffer
		time.Sleep(time.Minute)
		require.NoError(t, s.cache.Save(ctx, &file))
		time.Sleep(time.Second)
		again := s.restarted(o)
		again.load(file.Bytes())
		assert.Equal(t, 64*time.Second, again.timeLeft(1))
	})
}

func TestAScanThatLeavesNoTraceSeesTheRowsThatHitsKeepAlive(t *testing.T) {
	agingScene(t, scenePlain, rowcache.TableOptions{IdleTTL: 64 * time.Millisecond}, func(t *testing.T, s *scene) {
		for range 40 { // far more often than sweeps, which also apply renewals
			time.Sleep(40 * time.Millisecond)
			s.get(sceneKey(0))
			time.Sleep(40 * time.Millisecond)
			require.Equal(t, 1, sceneCount(t, s.table.Scan(rowcache.Bypass(ctx), scenePart, span{})))
			s.get(sceneKey(0))
		}
	})
}
