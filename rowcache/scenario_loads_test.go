package rowcache_test

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func sceneEachTableRead(t *testing.T, test func(*testing.T, readKind)) {
	for _, how := range []readKind{byGet, byGetMany, byScan} {
		t.Run(how.String(), func(t *testing.T) { test(t, how) })
	}
}

func TestBoundsOfALoadMayBeEvictedWhileItRuns(t *testing.T) {
	sceneEachDirection(t, func(t *testing.T, reverse bool) {
		// Under LRU, the bound that was read first goes first.
		for _, bounds := range [][]string{{"c", "e"}, {"e", "c"}} {
			for lost := 1; lost <= 2; lost++ {
				s := newScene(t, rowcache.Options{Memory: mib, Shards: 1, Policy: rowcache.LRU}, sceneMirror)
				s.seed("a", "b", "c", "d", "e", "f", "g")
				s.get(bounds[0])
				s.get(bounds[1])
				reached, resume := s.pause(memsource.AfterRead)
				r := span{Start: []byte("c\x00"), End: []byte("e"), Reverse: reverse}
				result := sceneStartRead(ctx, newest(s.table), byScan, r)
				sceneAwait(t, reached)
				for s.cache.Stats().Rows > int64(2-lost) {
					s.cache.Evict(1)
				}
				resume()

				require.Equal(t, sceneResult{rows: s.truth(r)}, sceneAwait(t, result))
				assert.Empty(t, s.known(append([]string{"", "b", "e\x00", "f", "z"}, bounds[:lost]...)...))
				assert.Zero(t, s.scan(r))
				s.scan(span{})
			}
		}
	})
}

// A sceneLiar yields the given keys and then the error, until keys is nil.
type sceneLiar struct {
	*memsource.Source
	keys []string
	err  error
}

func (l *sceneLiar) Read(ctx context.Context, table string, partition []byte, r span) iter.Seq2[rowcache.Row, error] {
	if l.keys == nil {
		return l.Source.Read(ctx, table, partition, r)
	}
	return func(yield func(rowcache.Row, error) bool) {
		for _, key := range l.keys {
			if !yield(rowcache.Row{Key: []byte(key), Value: []byte("false")}, nil) {
				return
			}
		}
		if l.err != nil {
			yield(rowcache.Row{}, l.err)
		}
	}
}

func TestFaultySourceGivesAnErrorAndNothingIsCached(t *testing.T) {
	for name, c := range map[string]struct {
		keys    []string
		err     error
		reverse bool
		message string
	}{
		"fails at once":     {[]string{}, errScene, false, errScene.Error()},
		"fails halfway":     {[]string{"c", "d"}, errScene, false, errScene.Error()},
		"out of order":      {[]string{"d", "c"}, nil, false, "out of order"},
		"a key twice":       {[]string{"c", "c"}, nil, false, "out of order"},
		"ignores Reverse":   {[]string{"c", "d"}, nil, true, "out of order"},
		"below the start":   {[]string{"a", "c"}, nil, false, "out of range"},
		"includes the end":  {[]string{"c", "f"}, nil, false, "out of range"},
		"an impossible key": {[]string{strings.Repeat("c", 1<<16)}, nil, false, "too large"},
	} {
		t.Run(name, func(t *testing.T) {
			s := &scene{t: t, kind: sceneMirror, cache: newCache(t, smallest), source: new(memsource.Source)}
			liar := &sceneLiar{s.source, c.keys, c.err}
			s.table = openTable(t, s.cache, "t", liar)
			s.seed("a", "c", "d", "e", "f")

			_, err := collect(s.table.Scan(ctx, scenePart, span{Start: []byte("b"), End: []byte("f"), Reverse: c.reverse}))
			require.ErrorContains(t, err, c.message)
			assert.ErrorContains(t, err, `table "t"`)
			if c.err != nil {
				assert.ErrorIs(t, err, c.err)
			}
			_, found, err := s.table.Get(ctx, scenePart, []byte("e"), nil)
			assert.Error(t, err)
			assert.False(t, found)
			requireEmpty(t, s.cache)

			liar.keys = nil
			assert.Equal(t, 1, s.scan(span{}))
			assert.NoError(t, s.cache.CheckIdle())
		})
	}
}

// sceneChanges are the ways in which the row "k" can stop being what a load read.
var sceneChanges = map[string]func(*scene){
	"Put":         func(s *scene) { s.write(scenePut("k", "new")) },
	"Delete":      func(s *scene) { s.write(sceneDelete("k")) },
	"DeleteRange": func(s *scene) { s.write(sceneDeleteRange("j", "l")) },
	"Apply":       func(s *scene) { s.write(sceneDelete("a"), scenePut("k", "new")) },
	"Invalidate": func(s *scene) {
		s.source.Commit(scenePut("k", "new"))
		require.NoError(s.t, s.table.Invalidate(ctx, scenePart, pointOf([]byte("k"))))
	},
	"InvalidateAll": func(s *scene) {
		s.source.Commit(scenePut("k", "new"))
		require.NoError(s.t, s.table.InvalidateAll(ctx))
	},
}

func TestAnOutdatedLoadUndoesNoChange(t *testing.T) {
	sceneEachTableRead(t, func(t *testing.T, how readKind) {
		for name, change := range sceneChanges {
			for variant := range 4 {
				evict, readBetween := variant&1 != 0, variant&2 != 0
				t.Run(fmt.Sprintf("%s/evict=%v/read=%v", name, evict, readBetween), func(t *testing.T) {
					s := newScene(t, smallest, sceneMirror)
					s.seed("a", "k", "z")
					r := sceneRangeFor(how)
					old := s.truth(r)
					reached, resume := s.pause(memsource.AfterRead)
					first := sceneStartRead(ctx, newest(s.table), how, r)
					sceneAwait(t, reached)

					change(s)
					if evict {
						evictAll(s.cache)
						requireEmpty(t, s.cache)
					}
					if readBetween {
						later := sceneStartRead(ctx, newest(s.table), how, r)
						// A write is laid over the paused load, which can so be joined.
						// After an invalidation, nobody may wait for it.
						if !strings.HasPrefix(name, "Invalidate") {
							require.Eventually(t, func() bool { return len(later) > 0 || s.cache.LoadWaiters() == 2 }, scenePatience, time.Millisecond)
							resume()
						}
						require.Equal(t, sceneResult{rows: s.truth(r)}, sceneAwait(t, later))
					}
					resume()

					assert.Contains(t, []sceneResult{{rows: old}, {rows: s.truth(r)}}, sceneAwait(t, first))
					s.get("k")
					s.scan(span{})
					assert.NoError(t, s.cache.CheckIdle())
				})
			}
		}
	})
}

func TestWriteElsewhereDoesNotSpoilALoad(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	s.seed("a", "k")
	reached, resume := s.pause(memsource.AfterRead)
	result := sceneStartRead(ctx, newest(s.table), byScan, sceneSpan("a", "m"))
	sceneAwait(t, reached)
	s.write(scenePut("m", "new"))
	require.NoError(t, s.table.Put(ctx, []byte("q"), []byte("k"), nil))
	resume()
	require.NoError(t, sceneAwait(t, result).err)
	assert.Zero(t, s.scan(sceneSpan("a", "m")))
}

func TestConcurrentMissesMakeOneSourceRead(t *testing.T) {
	sceneEachTableRead(t, func(t *testing.T, how readKind) {
		s := newScene(t, smallest, sceneMirror)
		s.seed("a", "k", "z")
		r := sceneRangeFor(how)
		_, resume := s.pause(memsource.AfterRead)
		results := make([]<-chan sceneResult, 20)
		for i := range results {
			results[i] = sceneStartRead(ctx, newest(s.table), how, r)
		}
		s.awaitWaiters(len(results))
		resume()
		for _, result := range results {
			assert.Equal(t, sceneResult{rows: s.truth(r)}, sceneAwait(t, result))
		}
		assert.EqualValues(t, 1, s.source.Reads.Load())
	})
}

// A sceneShared is two callers that wait for one paused load of the row "k".
type sceneShared struct {
	*scene
	r             span
	first, second <-chan sceneResult
	resume        func()
}

func newSceneShared(first context.Context, t *testing.T, how readKind) sceneShared {
	s := sceneShared{scene: newScene(t, smallest, sceneMirror), r: sceneRangeFor(how)}
	s.seed("k")
	var reached <-chan struct{}
	reached, s.resume = s.pause(memsource.AfterRead)
	s.first = sceneStartRead(first, newest(s.table), how, s.r)
	sceneAwait(t, reached)
	s.second = sceneStartRead(ctx, newest(s.table), how, s.r)
	s.awaitWaiters(2)
	return s
}

// The write leaves the snapshot only its own key of the load's range.
func TestSnapshotGetThatJoinsAScanTakesNoOtherRow(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	s.seed("m")
	view := s.snapshot()
	reached, resume := s.pause(memsource.AfterRead)
	scan := sceneStartRead(ctx, newest(s.table), byScan, sceneSpan("k", ""))
	sceneAwait(t, reached)
	s.write(scenePut("k\x00", "new"))
	get := sceneStartRead(ctx, view.view, byGet, pointOf([]byte("k")))
	s.awaitWaiters(2)
	resume()
	assert.Equal(t, sceneResult{}, sceneAwait(t, get))
	assert.Len(t, sceneAwait(t, scan).rows, 2)
}

func TestCancellingTheFirstCallerOfALoadFailsNoOther(t *testing.T) {
	sceneEachTableRead(t, func(t *testing.T, how readKind) {
		first, cancel := context.WithCancel(ctx)
		s := newSceneShared(first, t, how)
		cancel()
		assert.ErrorIs(t, sceneAwait(t, s.first).err, context.Canceled)
		s.resume()
		assert.Equal(t, sceneResult{rows: s.truth(s.r)}, sceneAwait(t, s.second))
		assert.EqualValues(t, 1, s.source.Reads.Load())
	})
}

func TestInvalidatingASharedLoadLeavesBothCallersATrueAnswer(t *testing.T) {
	sceneEachTableRead(t, func(t *testing.T, how readKind) {
		s := newSceneShared(ctx, t, how)
		old := s.truth(s.r)
		sceneChanges["Invalidate"](s.scene)
		s.resume()
		either := []sceneResult{{rows: old}, {rows: s.truth(s.r)}}
		assert.Contains(t, either, sceneAwait(t, s.first))
		assert.Contains(t, either, sceneAwait(t, s.second))
		s.get("k")
	})
}

func TestWaiterOnALoadKeepsItsOwnDeadline(t *testing.T) {
	sceneEachTableRead(t, func(t *testing.T, how readKind) {
		s := newSceneShared(ctx, t, how)
		hurried, cancel := context.WithTimeout(ctx, 5*time.Millisecond)
		defer cancel()
		assert.ErrorIs(t, sceneAwait(t, sceneStartRead(hurried, newest(s.table), how, s.r)).err, context.DeadlineExceeded)
		s.resume()
		assert.Equal(t, sceneResult{rows: s.truth(s.r)}, sceneAwait(t, s.first))
		assert.Equal(t, sceneResult{rows: s.truth(s.r)}, sceneAwait(t, s.second))
	})
}

func TestLoadIsCancelledWhenItsLastCallerLeaves(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	s.seed("k")
	reached, _ := s.pause(memsource.BeforeRead)
	only, cancel := context.WithCancel(ctx)
	result := sceneStartRead(only, newest(s.table), byScan, span{})
	sceneAwait(t, reached)
	cancel()
	assert.ErrorIs(t, sceneAwait(t, result).err, context.Canceled)
	require.Eventually(t, func() bool { return s.cache.CheckIdle() == nil }, scenePatience, time.Millisecond)
	assert.Equal(t, 1, s.scan(span{}))
}

func TestChangesToRowsThatAScanHasYetToReachRepeatAndSkipNothing(t *testing.T) {
	for name, disturb := range map[string]func(s *scene, key string){
		"load":       func(s *scene, key string) { s.get(key) },
		"overwrite":  func(s *scene, key string) { s.write(scenePut(key, "new"+key)) },
		"insert":     func(s *scene, key string) { s.write(scenePut(key+"+", "new"+key+"+")) },
		"delete":     func(s *scene, key string) { s.write(sceneDeleteRange(key+"\x00", key+"~")) },
		"evict some": func(s *scene, _ string) { s.cache.Evict(3) },
		"evict all":  func(s *scene, _ string) { evictAll(s.cache) },
		"invalidate": func(s *scene, key string) {
			require.NoError(s.t, s.table.Invalidate(ctx, scenePart, pointOf([]byte(key))))
		},
	} {
		t.Run(name, func(t *testing.T) {
			sceneEachDirection(t, func(t *testing.T, reverse bool) {
				s := newScene(t, smallest, sceneMirror)
				keys := sceneKeys(sceneSize(600, 200))
				s.seed(keys...)
				// Cached runs and gaps take turns, so the scan has many pages of both kinds.
				for i := 0; i < len(keys); i += 50 {
					s.scan(sceneSpan(keys[i], keys[i+40]))
				}
				if reverse {
					slices.Reverse(keys)
				}
				var all, lasting []string
				for r, err := range s.table.Scan(ctx, scenePart, span{Reverse: reverse}) {
					require.NoError(t, err)
					key := string(r.Key)
					require.Contains(t, []string{"old" + key, "new" + key}, string(r.Value))
					all = append(all, key)
					if !strings.HasSuffix(key, "+") {
						lasting = append(lasting, key)
					}
					disturb(s, keys[min(len(lasting), len(keys)-1)])
				}
				assert.Equal(t, keys, lasting)
				if reverse {
					slices.Reverse(all)
				}
				assert.IsIncreasing(t, all)
			})
		})
	}
}
