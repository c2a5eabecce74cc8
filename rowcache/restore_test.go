package rowcache_test

import (
	"bytes"
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/savefile"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// restarted returns the scene with an empty cache, on the same source.
func (s *scene) restarted(o rowcache.TableOptions) *scene {
	again := &scene{t: s.t, kind: s.kind, cache: newCache(s.t, smallest), source: s.source}
	again.open(o)
	return again
}

func TestWhatWasAHitBeforeARestartIsOneAfterItAndNothingIsStale(t *testing.T) {
	reads := map[string]span{
		"long bounds":  sceneSpan("b"+strings.Repeat("x", 70_000), "d"+strings.Repeat("x", 70_000)),
		"many rows":    sceneSpan("m", "n"),
		"newest":       {Reverse: true, Limit: 3},
		"beyond all":   sceneSpan("zz", ""),
		"before all":   sceneSpan("", "0"),
		"after a row":  sceneSpan("c\x00", "e"),
		"up to a row":  sceneSpan("b", "c\x00"),
		"only the gap": sceneSpan("c\x00", "d"),
	}
	for name, read := range hotReads {
		reads[name] = read.r
	}
	for name, r := range reads {
		t.Run(name, func(t *testing.T) {
			for _, o := range []rowcache.TableOptions{noOptions, {TTL: time.Hour}} {
				s := sceneWith(t, newCache(t, twoShards), sceneMirror, o)
				keys := []string{"a", "c", "e", "g", "x", "y", "z"}
				for _, key := range sceneKeys(1200) {
					keys = append(keys, "m"+key)
				}
				s.source.Commit(scenePuts("secret", keys...)...)
				s.scan(r)
				file := saved(t, s.cache)
				require.NotContains(t, string(file), "secret")

				s.source.Commit(append(scenePuts("new", keys...), scenePut("caa", "new"), scenePut("zzz", "new"))...)
				again, before := s.restarted(o), s.source.RowsRead.Load()
				require.Positive(t, again.load(file).Ranges)
				require.Zero(t, again.scan(r))
				require.LessOrEqual(t, int(s.source.RowsRead.Load()-before), len(s.truth(r))+2)
			}
		})
	}
}

func TestAnEmptyPartitionIsKnownAfterARestart(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	s.scan(span{})
	again := s.restarted(noOptions)
	again.load(saved(t, s.cache))
	require.Zero(t, again.scan(span{}))
}

func TestOfARangeThatHasGrownLoadReadsTheNewest(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	latest := span{Reverse: true, Limit: 10}
	s.seed(sceneKeys(20)...)
	s.scan(latest)
	s.seed(sceneKeys(5000)...)
	again := s.restarted(noOptions)
	again.load(saved(t, s.cache))
	require.Zero(t, again.scan(latest))
	require.Less(t, s.source.RowsRead.Load(), int64(100))
}

func TestLoadReadsTheSourceAtABoundedRate(t *testing.T) {
	eachBubble(t, justMirror, noOptions, func(t *testing.T, s *scene) {
		const ranges = 50
		for n := range ranges {
			sceneCount(t, s.table.Scan(ctx, number(n), span{}))
		}
		file := saved(t, s.cache)
		for rate, pace := range map[int]time.Duration{0: time.Millisecond, 4: time.Second / 4} {
			var times []time.Time
			s.on(memsource.BeforeRead, func() error {
				times = append(times, time.Now())
				return nil
			})
			loaded, err := s.restarted(noOptions).cache.Load(ctx, bytes.NewReader(file), rowcache.LoadOptions{ReadsPerSecond: rate})
			require.NoError(t, err)
			require.Equal(t, rowcache.Loaded{Ranges: ranges}, loaded)
			require.Len(t, times, ranges)
			for i := 1; i < ranges; i++ {
				require.Equal(t, pace, times[i].Sub(times[i-1]))
			}
		}
		s.source.SetHook(nil)
		hasty, cancel := context.WithTimeout(ctx, 2500*time.Millisecond)
		defer cancel()
		loaded, err := s.restarted(noOptions).cache.Load(hasty, bytes.NewReader(file), rowcache.LoadOptions{ReadsPerSecond: 1})
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.EqualValues(t, 3, loaded.Ranges)
		_, err = s.cache.Load(ctx, bytes.NewReader(file), rowcache.LoadOptions{ReadsPerSecond: -1})
		require.ErrorContains(t, err, "ReadsPerSecond is -1")
	})
}

func TestLoadStopsAtASourcesErrorAndDoesNotUndoAWrite(t *testing.T) {
	eachBubble(t, sceneSourced, noOptions, func(t *testing.T, s *scene) {
		s.seed("a", "k")
		s.scan(span{})
		file, again := saved(t, s.cache), s.restarted(noOptions)
		s.on(memsource.BetweenRows, func() error { return errScene })
		_, err := again.cache.Load(ctx, bytes.NewReader(file), rowcache.LoadOptions{})
		require.ErrorIs(t, err, errScene)
		require.NotErrorIs(t, err, rowcache.ErrBadFile)

		reached, resume := s.pause(memsource.AfterRead)
		loading := sceneStart(func() rowcache.Loaded { return again.load(file) })
		<-reached
		again.write(scenePut("k", "new"))
		again.flush()
		resume()
		<-loading
		again.scan(span{})
	})
}

func TestLoadedRowsHaveWhatIsLeftOfTheirTime(t *testing.T) {
	eachBubble(t, []sceneKind{scenePlain}, noOptions, func(t *testing.T, s *scene) {
		s.seed("lasting")
		for key, ttl := range map[string]time.Duration{"expired": 1, "expires": time.Minute, "hour": time.Hour} {
			require.NoError(t, s.table.PutFor(ctx, scenePart, []byte(key), nil, ttl))
		}
		pass(time.Second)
		file := saved(t, s.cache)
		pass(time.Minute)
		again := s.restarted(noOptions)
		require.Equal(t, rowcache.Loaded{Rows: 2, Skipped: 1}, again.load(file))
		pass(time.Hour - time.Minute - time.Second - 1)
		require.Equal(t, []string{"hour", "lasting"}, again.cached("hour", "lasting"))
		pass(1)
		require.Equal(t, []string{"lasting"}, again.cached("hour", "lasting"))
	})
}

func TestAWallClockThatHasGoneBackRevivesNoRowThatWasToExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var file bytes.Buffer
		w := savefile.NewWriter(&file, time.Now().Add(time.Hour))
		w.Add(savefile.Record{Kind: savefile.Table, Name: "t"})
		w.Add(savefile.Record{Kind: savefile.Row, Partition: scenePart, Key: []byte("mortal"), Life: time.Minute})
		w.Add(savefile.Record{Kind: savefile.Row, Partition: scenePart, Key: []byte("lasting")})
		require.NoError(t, w.Close())
		s := newScene(t, smallest, scenePlain)
		s.load(file.Bytes())
		require.Equal(t, []string{"lasting"}, s.cached("mortal", "lasting"))
	})
}

func TestLoadSkipsWhatHasNoPlace(t *testing.T) {
	s := newScene(t, rowcache.Options{Memory: 4 * mib, Shards: 1}, scenePlain)
	s.write(scenePut("written", "old"), scenePut("large", string(make([]byte, sceneMaxRow))), scenePut("fits", "old"))
	for _, name := range []string{"not open", "gains a source"} {
		require.NoError(t, openTable(t, s.cache, name, nil).Put(ctx, scenePart, []byte("k"), []byte("stale")))
	}
	require.NoError(t, openTable(t, s.cache, "loses its source", new(memsource.Source)).Put(ctx, scenePart, nil, nil))

	again := newScene(t, smallest, scenePlain)
	again.write(scenePut("written", "new"), scenePut("large", "new"))
	again.source.Commit(inTable("gains a source", scenePut("k", "true")))
	gains, loses := openTable(t, again.cache, "gains a source", again.source), openTable(t, again.cache, "loses its source", nil)
	require.Equal(t, rowcache.Loaded{Rows: 1, Ranges: 1, Skipped: 4}, again.load(saved(t, s.cache)))
	require.Equal(t, []row{{Key: "fits", Value: "old"}, {Key: "large", Value: "new"}, {Key: "written", Value: "new"}}, held(t, again.table)["p"])
	require.Equal(t, []row{{Key: "k", Value: "true"}}, held(t, gains)["p"])
	require.Empty(t, held(t, loses))
}

func TestLoadGoesOnPastATableThatIsDroppedMeanwhile(t *testing.T) {
	s := newScene(t, smallest, scenePlain)
	s.seed("a", "b", "c")
	again := s.restarted(noOptions)
	again.observe(func(m []rowcache.Mutation) func() {
		if m[0].Op != rowcache.OpPut {
			return nil
		}
		return func() { require.NoError(t, again.table.Drop(ctx)) }
	})
	require.Equal(t, rowcache.Loaded{Rows: 1, Skipped: 2}, again.load(saved(t, s.cache)))
}

func TestLoadEndsAtARowThatAClosedCacheRefuses(t *testing.T) {
	s := newScene(t, smallest, scenePlain)
	s.seed("a", "b", "c")
	again := s.restarted(noOptions)
	again.observe(func(m []rowcache.Mutation) func() {
		if m[0].Op == rowcache.OpPut {
			require.NoError(t, again.cache.Close())
		}
		return nil
	})
	loaded, err := again.cache.Load(ctx, bytes.NewReader(saved(t, s.cache)), rowcache.LoadOptions{})
	require.ErrorIs(t, err, rowcache.ErrClosed)
	require.Zero(t, loaded, "the row is not counted as skipped")
}

func TestLoadUndoesNoWrite(t *testing.T) {
	for name, c := range map[string]struct {
		write func(*scene) error
		want  []string
	}{
		"a delete": {func(s *scene) error { return s.table.Delete(ctx, scenePart, []byte("a")) }, []string{"b"}},
		"a batch": {func(s *scene) error {
			s.write(sceneDelete("a"), sceneDelete("c"))
			return nil
		}, []string{"b"}},
		"a put that has expired": {
			func(s *scene) error { return s.table.PutFor(ctx, scenePart, []byte("a"), nil, time.Second) }, []string{"b"},
		},
		"a range":   {func(s *scene) error { return s.table.Invalidate(ctx, scenePart, span{}) }, nil},
		"the table": {func(s *scene) error { return s.table.InvalidateAll(ctx) }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			eachBubble(t, []sceneKind{scenePlain}, noOptions, func(t *testing.T, s *scene) {
				s.seed("a", "b")
				again := s.restarted(noOptions)
				require.NoError(t, c.write(again))
				pass(time.Minute)
				again.load(saved(t, s.cache))
				require.Equal(t, c.want, again.cached("a", "b"))
			})
		})
	}
}

func TestLoadUndoesNoDeleteAmongMoreThanItCanDistinguish(t *testing.T) {
	s := newScene(t, smallest, scenePlain)
	s.seed("early", "late")
	again := s.restarted(noOptions)
	again.write(sceneDelete("early"))
	for n := range 100_000 {
		require.NoError(t, again.table.Delete(ctx, number(n), nil))
	}
	again.write(sceneDelete("late"))
	require.Equal(t, rowcache.Loaded{Skipped: 2}, again.load(saved(t, s.cache)))
}

func TestTheTimeSinceTheSaveCountsAgainstTheTablesOptions(t *testing.T) {
	for _, o := range []rowcache.TableOptions{
		{TTL: 64 * time.Minute}, {IdleTTL: 64 * time.Minute * 64 / 65}, {TTLOf: func(_, _, _ []byte) time.Duration { return 64 * time.Minute }},
	} {
		for _, before := range []time.Duration{0, 1000 * time.Hour} {
			if before > 0 && o.TTLOf != nil {
				continue // it may have counted the time itself
			}
			eachBubble(t, []sceneKind{scenePlain}, rowcache.TableOptions{TTL: before}, func(t *testing.T, s *scene) {
				s.seed(sceneKey(1))
				file := saved(t, s.cache)
				pass(time.Hour)
				again := s.restarted(o)
				again.load(file)
				require.InDelta(t, 4*time.Minute, again.timeLeft(1), float64(time.Second))
				pass(4 * time.Minute)
				require.Equal(t, rowcache.Loaded{Skipped: 1}, s.restarted(o).load(file))
			})
		}
	}
}
