package rowcache_test

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

var (
	refreshing = rowcache.TableOptions{TTL: time.Minute, RefreshAfter: 20 * time.Second}
	justMirror = []sceneKind{sceneMirror}
)

func (s *scene) misses() int64 {
	stats := s.cache.Stats()
	return stats.Misses + stats.ScanMisses
}

// hotReads are reads of a partition with the rows a, c, e and g.
var hotReads = map[string]struct {
	how readKind
	r   span
}{
	"row":          {byGet, pointOf([]byte("c"))},
	"many rows":    {byGetMany, pointOf([]byte("c"))},
	"absent key":   {byGet, pointOf([]byte("d"))},
	"static key":   {byGet, pointOf(nil)},
	"partition":    {byScan, span{}},
	"latest":       {byScan, span{Reverse: true, Limit: 2}},
	"first":        {byScan, span{Limit: 2}},
	"inner range":  {byScan, sceneSpan("b", "f")},
	"between rows": {byScan, sceneSpan("c", "g")},
	"empty range":  {byScan, sceneSpan("ca", "cb")},
}

func TestWhatIsInUseIsRefreshedOnceAPeriodAndNeverMisses(t *testing.T) {
	for name, read := range hotReads {
		for state, prepare := range map[string]func(*scene){
			"alone":         func(*scene) {},
			"within a scan": func(s *scene) { s.scan(span{}) },
			"above a snapshot's version": func(s *scene) {
				s.scan(span{})
				s.snapshot()
				s.write(scenePut("e", "new"))
				s.flush()
			},
		} {
			t.Run(name+" "+state, func(t *testing.T) {
				eachBubble(t, sceneSourced[1:], refreshing, func(t *testing.T, s *scene) {
					s.seed("a", "c", "e", "g")
					prepare(s)
					look := func() {
						rows, err := newest(s.table).read(ctx, read.how, scenePart, read.r)
						require.NoError(t, err)
						require.Equal(t, s.truth(read.r), rows)
					}
					look()
					misses, reads := s.misses(), s.source.Reads.Load()
					for range 50 {
						pass(4 * time.Second)
						look()
					}
					synctest.Wait()
					require.Equal(t, misses, s.misses())
					require.EqualValues(t, 10, s.source.Reads.Load()-reads)
					require.EqualValues(t, 10, s.cache.Stats().Refreshes)
				})
			})
		}
	}
}

func TestOverlappingReadsInUseNeverMiss(t *testing.T) {
	for first, one := range hotReads {
		for second, another := range hotReads {
			synctest.Test(t, func(t *testing.T) {
				s := sceneWith(t, newCache(t, smallest), sceneMirror, refreshing)
				s.seed("a", "c", "e", "g")
				s.scan(span{})
				for range 20 {
					pass(5 * time.Second)
					_, err := newest(s.table).read(ctx, one.how, scenePart, one.r)
					require.NoError(t, err)
					synctest.Wait()
					_, err = newest(s.table).read(ctx, another.how, scenePart, another.r)
					require.NoError(t, err)
				}
				require.EqualValues(t, 1, s.misses(), "%s, then %s", first, second)
			})
		}
	}
}

func TestHitsGoOnDuringARefreshAndStartNoOther(t *testing.T) {
	eachBubble(t, sceneSourced, refreshing, func(t *testing.T, s *scene) {
		s.seed("k")
		s.get("k")
		s.source.Commit(scenePut("k", "new"))
		pass(refreshing.RefreshAfter - 1)
		require.Equal(t, "oldk", s.value("k"))
		pass(1)
		require.EqualValues(t, 1, s.source.Reads.Load())

		_, resume := s.pause(memsource.BeforeRead)
		ended, cancel := context.WithCancel(ctx)
		cancel()
		for range 100 {
			value, _, err := s.table.Get(ended, scenePart, []byte("k"), nil)
			require.NoError(t, err)
			require.Equal(t, "oldk", string(value))
			synctest.Wait()
		}
		resume()
		synctest.Wait()
		require.Equal(t, "new", s.value("k"))
		require.EqualValues(t, 2, s.source.Reads.Load())
	})
}

func TestARefreshDoesNotUndoAWrite(t *testing.T) {
	eachBubble(t, sceneSourced, refreshing, func(t *testing.T, s *scene) {
		s.seed("a", "k")
		s.scan(span{})
		pass(refreshing.RefreshAfter)
		reached, resume := s.pause(memsource.AfterRead)
		s.scan(span{})
		<-reached
		s.write(scenePut("k", "new"), sceneDelete("a"))
		s.flush()
		resume()
		synctest.Wait()
		require.Zero(t, s.scan(span{}))
	})
}

func TestAFailingRefreshBacksOffAndTheRowStillExpires(t *testing.T) {
	for name, fail := range map[string]func() error{"error": func() error { return errScene }, "panic": func() error { panic(errScene) }} {
		t.Run(name, func(t *testing.T) {
			eachBubble(t, justMirror, refreshing, func(t *testing.T, s *scene) {
				s.seed("k")
				s.get("k")
				s.on(memsource.BeforeRead, fail)
				for range 600 {
					require.Equal(t, "oldk", s.value("k"))
					pass(time.Second / 10)
				}
				// In 40 seconds, with pauses of about 1, 2, 4, 8 and 16.
				require.Contains(t, []int64{5, 6}, s.cache.Stats().SourceErrors)
				_, _, err := s.table.Get(ctx, scenePart, []byte("k"), nil)
				require.ErrorIs(t, err, errScene)

				s.source.SetHook(nil)
				require.Equal(t, 1, s.get("k"))
				pass(refreshing.RefreshAfter)
				s.value("k")
				synctest.Wait()
				require.EqualValues(t, 1, s.cache.Stats().Refreshes)
			})
		})
	}
}

func TestFewRefreshesAreAtTheSourceAtOnceAndCloseEndsThem(t *testing.T) {
	eachBubble(t, justMirror, refreshing, func(t *testing.T, s *scene) {
		keys := sceneKeys(3000)
		s.seed(keys...)
		s.scan(span{})
		pass(refreshing.RefreshAfter)
		var waiting atomic.Int32
		s.source.SetHook(func(ctx context.Context, _ memsource.Moment) error {
			waiting.Add(1)
			<-ctx.Done()
			return ctx.Err()
		})
		for _, key := range keys {
			s.value(key)
		}
		synctest.Wait()
		require.EqualValues(t, 16, waiting.Load())
	})
}

func TestQuietReadsStartNoRefresh(t *testing.T) {
	eachBubble(t, justMirror, refreshing, func(t *testing.T, s *scene) {
		s.seed("k")
		s.scan(span{})
		pass(refreshing.RefreshAfter)
		for how := range readKinds {
			_, err := newest(s.table).read(rowcache.Bypass(ctx), how, scenePart, sceneRangeFor(how))
			require.NoError(t, err)
		}
		require.Len(t, s.cached("k"), 1)
		require.Len(t, held(t, s.table), 1)
		pass(time.Hour)
		require.EqualValues(t, 1, s.source.Reads.Load())
		require.Zero(t, s.cache.Stats().Rows)
	})
}

func TestARefreshReadsNoFurtherThanTheScanThatWasBrokenOff(t *testing.T) {
	eachBubble(t, justMirror, refreshing, func(t *testing.T, s *scene) {
		s.seed(sceneKeys(2000)...)
		s.scan(span{})
		pass(refreshing.RefreshAfter)
		for _, err := range s.table.Scan(ctx, scenePart, span{}) {
			require.NoError(t, err)
			break
		}
		synctest.Wait()
		require.InDelta(t, 2100, s.source.RowsRead.Load(), 99)
	})
}

// Whatever reads, writes and snapshots have left, a read that has just been made, and
// refreshed if it was due, needs the source no more.
func TestARepeatedReadSettles(t *testing.T) {
	for seed := range uint64(fewerIfShort(60)) {
		synctest.Test(t, func(t *testing.T) {
			random, o := rand.New(rand.NewPCG(seed, 0)), []rowcache.TableOptions{forAMinute, refreshing}[seed%2]
			s := sceneWith(t, newCache(t, smallest), sceneSnapshotting, o)
			key := func() string { return string(rune('a' + random.IntN(8))) }
			var open []sceneView
			for step := range 150 {
				switch random.IntN(10) {
				case 0:
					s.write(scenePut(key(), "v"))
				case 1:
					s.write([]rowcache.Mutation{sceneDelete(key()), sceneDeleteRange(key(), key())}[random.IntN(2)])
				case 2:
					if open = append(open, s.snapshot()); len(open) > 2 {
						s.requireView(open[0])
						require.NoError(t, open[0].snap.Close())
						open = open[1:]
					}
				case 3, 4:
					pass(time.Duration(random.IntN(30_000)) * time.Millisecond)
				default:
					r := []span{{}, pointOf([]byte(key())), sceneSpan(key(), key()), sceneSpan(key(), "")}[random.IntN(4)]
					r.Reverse, r.Limit = random.IntN(2) == 0, random.IntN(3)
					for range 2 { // one that misses starts no refresh
						s.scan(r)
						synctest.Wait()
					}
					reads := s.source.Reads.Load()
					s.scan(r)
					synctest.Wait()
					require.Equal(t, reads, s.source.Reads.Load(), "seed %d, step %d: %+v", seed, step, r)
				}
			}
		})
	}
}

func TestARefreshForgetsARowThatHasOutgrownTheCache(t *testing.T) {
	eachBubble(t, justMirror, refreshing, func(t *testing.T, s *scene) {
		s.seed("k")
		s.get("k")
		s.source.Commit(scenePut("k", string(make([]byte, twoShards.Memory/8))))
		pass(refreshing.RefreshAfter)
		require.Equal(t, "oldk", s.value("k"))
		synctest.Wait()
		for range 10 {
			require.Equal(t, 1, s.get("k"))
		}
		require.EqualValues(t, 12, s.source.Reads.Load())
	})
}
