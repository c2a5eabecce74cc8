package rowcache_test

import (
	"context"
	"math"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

var forAMinute = rowcache.TableOptions{TTL: time.Minute}

// eachRead returns every way to read one key, by name. The snapshots open at the read.
func (s *scene) eachRead(partition, key []byte) map[string]func() ([]row, error) {
	reads := map[string]func() ([]row, error){}
	for how := range readKinds {
		for name, r := range map[string]span{"": pointOf(key), " all": {}, " reverse": {Reverse: true}} {
			if how.single() && name != "" {
				continue
			}
			read := func(v view) (found []row, err error) {
				rows, err := v.read(ctx, how, partition, r)
				for _, r := range rows {
					if r.Key == string(key) {
						found = append(found, r)
					}
				}
				return found, err
			}
			reads["Table."+how.String()+name] = func() ([]row, error) { return read(newest(s.table)) }
			reads["Snapshot."+how.String()+name] = func() (rows []row, err error) {
				err = s.cache.View(ctx, func(snap *rowcache.Snapshot) (err error) {
					rows, err = read(asOf(snap, s.table))
					return err
				})
				return rows, err
			}
		}
	}
	return reads
}

// restSweeper has the sweeper make its first run, so that it keeps out of the next 250 ms.
func (s *scene) restSweeper() {
	require.NoError(s.t, openTable(s.t, s.cache, "bait", nil).PutFor(ctx, scenePart, nil, nil, 1))
	pass(1)
	require.EqualValues(s.t, 1, s.cache.Stats().Expirations)
}

func TestARowIsServedUntilItsDeadlineAndNoLongerThoughNoSweepHasRun(t *testing.T) {
	const ttl = time.Millisecond
	eachBubble(t, []sceneKind{scenePlain}, rowcache.TableOptions{TTL: ttl}, func(t *testing.T, s *scene) {
		s.restSweeper()
		rows := append(liveRows(8), liveRow{partition: []byte("bare")})
		for _, r := range rows {
			require.NoError(t, s.table.Put(ctx, r.partition, r.key, []byte("v")))
		}
		for _, served := range []int{1, 0} {
			pass(max(1, time.Duration(served)*(ttl-1)))
			for _, r := range rows {
				for name, read := range s.eachRead(r.partition, r.key) {
					got, err := read()
					require.NoError(t, err)
					require.Len(t, got, served, "%s of %q", name, r)
				}
				value, found, err := s.table.GetCached(r.partition, r.key, []byte("dst"))
				require.NoError(t, err)
				require.Equal(t, served == 1, found)
				require.Equal(t, "dstv"[:3+served], string(value))
			}
			require.Len(t, held(t, s.table), 3*served)
		}
		require.EqualValues(t, len(rows), s.cache.Stats().Rows, "the sweeper has yet to come")
	})
}

func TestTTLBoundsTheStalenessOfRowsAbsentKeysAndEmptyRanges(t *testing.T) {
	const ttl = time.Millisecond
	key := []byte("k")
	changes := map[string]struct {
		before []string
		change rowcache.Mutation
	}{
		"changed":          {[]string{"a", "k", "z"}, scenePut("k", "new")},
		"deleted":          {[]string{"a", "k", "z"}, sceneDelete("k")},
		"between two rows": {[]string{"a", "z"}, scenePut("k", "new")},
		"after all rows":   {[]string{"a"}, scenePut("k", "new")},
		"before all rows":  {[]string{"z"}, scenePut("k", "new")},
		"first of all":     {nil, scenePut("k", "new")},
	}
	for name, c := range changes {
		t.Run(name, func(t *testing.T) {
			eachBubble(t, sceneSourced, rowcache.TableOptions{TTL: ttl}, func(t *testing.T, s *scene) {
				s.restSweeper()
				for name, read := range s.eachRead(scenePart, key) {
					for _, warm := range []span{{}, pointOf(key)} {
						s.source.Commit(sceneDeleteRange("", ""))
						s.seed(c.before...)
						require.NoError(t, s.table.InvalidateAll(ctx))
						s.scan(warm)
						old := s.truth(pointOf(key))
						s.source.Commit(c.change)
						pass(ttl - 1)
						got, err := read()
						require.NoError(t, err)
						require.Equal(t, old, got, name)
						pass(1)
						got, err = read()
						require.NoError(t, err)
						require.Equal(t, s.truth(pointOf(key)), got, name)
						require.Zero(t, s.get("k"), "%s has cached it again", name)
					}
				}
			})
		})
	}
}

func TestWhatAWriteMadeKnownExpiresToo(t *testing.T) {
	eachBubble(t, sceneSourced, forAMinute, func(t *testing.T, s *scene) {
		s.write(scenePut("a", "mine"), sceneDelete("b"), sceneDeleteRange("c", "e"))
		s.flush()
		s.source.Commit(scenePuts("theirs", "a", "b", "d")...)
		pass(time.Minute - 1)
		require.Equal(t, []string{"mine", "none", "none"}, []string{s.value("a"), s.value("b"), s.value("d")})
		pass(1)
		require.Equal(t, 3, s.get("a")+s.get("b")+s.get("d"))
	})
}

func TestALoadsTTLRunsFromBeforeItAskedTheSource(t *testing.T) {
	eachBubble(t, []sceneKind{sceneMirror}, forAMinute, func(t *testing.T, s *scene) {
		s.seed("k")
		reached, resume := s.pause(memsource.AfterRead)
		slow := sceneStart(func() string { return s.value("k") })
		<-reached
		s.source.Commit(scenePut("k", "new"))
		pass(time.Minute)
		require.Equal(t, "new", s.value("k"), "a load as old as the TTL is not joined")
		resume()
		require.Equal(t, "oldk", <-slow)
		require.Zero(t, s.get("k"))
	})
}

func TestEachWriteSetsItsRowsDeadline(t *testing.T) {
	for name, o := range map[string]rowcache.TableOptions{"no TTL": {}, "TTL": forAMinute} {
		t.Run(name, func(t *testing.T) {
			eachBubble(t, sceneKinds, o, func(t *testing.T, s *scene) {
				putFor := func(key string, ttl time.Duration) {
					require.NoError(t, s.table.PutFor(ctx, scenePart, []byte(key), []byte("v"), ttl))
				}
				putFor("short", time.Second)
				putFor("long", time.Hour)
				putFor("longest", math.MaxInt64)
				putFor("shortened", time.Hour)
				putFor("shortened", time.Second)
				putFor("reset", time.Second)
				s.write(scenePut("reset", "v"))
				var b rowcache.Batch
				b.PutFor(s.table, scenePart, []byte("batch"), []byte("v"), time.Second)
				require.NoError(t, s.cache.Apply(ctx, &b))
				require.NoError(t, s.table.Update(ctx, scenePart, []byte("edit"), func([]byte, bool) (rowcache.Edit, error) {
					return rowcache.Edit{Op: rowcache.OpPut, TTL: time.Second}, nil
				}))
				s.flush()
				keys := []string{"batch", "edit", "short", "shortened", "long", "longest", "reset"}
				pass(time.Second - 1)
				require.Equal(t, keys, s.cached(keys...))
				pass(1)
				require.Equal(t, keys[4:], s.cached(keys...))
				pass(time.Hour)
				require.Equal(t, keys[5:7-o.TTL/time.Minute], s.cached(keys...))
				if s.kind != scenePlain {
					require.Equal(t, "v", s.value("short"), "only the cache's copy expires")
				}
			})
		})
	}
}

// cached returns those of the keys that GetCached finds.
func (s *scene) cached(keys ...string) (cached []string) {
	for _, key := range keys {
		_, found, err := s.table.GetCached(scenePart, []byte(key), nil)
		require.NoError(s.t, err)
		if found {
			cached = append(cached, key)
		}
	}
	return cached
}

func TestAnExpiredRowLeavesNoHoleInAContinuousRange(t *testing.T) {
	eachBubble(t, sceneSourced, rowcache.TableOptions{}, func(t *testing.T, s *scene) {
		s.seed("a", "z")
		s.scan(span{})
		for _, ttl := range []time.Duration{time.Second, 1} { // the second ends before a sweep
			require.NoError(t, s.table.PutFor(ctx, scenePart, []byte("k"), []byte("v"), ttl))
			s.flush()
			pass(ttl)
			require.Equal(t, 1, s.scan(span{}))
			require.Zero(t, s.scan(span{}))
		}
	})
}

func TestAnExpiredRowDoesNotUncoverTheOneItOverwrote(t *testing.T) {
	eachBubble(t, []sceneKind{scenePlain, sceneSnapshotting}, rowcache.TableOptions{}, func(t *testing.T, s *scene) {
		s.seed("", "k")
		s.scan(span{})
		before := s.snapshot()
		for _, key := range []string{"", "k"} {
			require.NoError(t, s.table.PutFor(ctx, scenePart, []byte(key), []byte("new"), time.Second))
		}
		after := s.snapshot()
		pass(time.Minute)
		require.GreaterOrEqual(t, s.cache.Stats().Expirations, int64(2))
		s.requireView(before)
		if s.kind == scenePlain {
			s.source.Commit(sceneDeleteRange("", ""))
			after.rows = nil // a snapshot does not stop the clock
		}
		s.requireView(after)
		s.scan(span{})
		require.NoError(t, before.snap.Close())
		require.NoError(t, after.snap.Close())
		s.cache.MergeAll()
		s.scan(span{})
	})
}

func TestAnUnflushedWriteOutlastsItsTTL(t *testing.T) {
	withBehind(t, func(t *testing.T, b *behind) {
		require.NoError(t, b.PutFor(ctx, behindKey, []byte("k"), []byte("v"), time.Second))
		pass(time.Minute)
		requireRows(t, newest(b.Table), row{Key: "k", Value: "v"})
		b.down.Store(false)
		require.NoError(t, b.cache.Flush(ctx))
		pass(time.Minute)
		require.Zero(t, b.cache.Stats().Rows)
		requireRows(t, newest(b.Table), row{Key: "k", Value: "v"})
	})
}

func TestExpiredMemoryComesBackWithNoRead(t *testing.T) {
	eachBubble(t, sceneKinds, forAMinute, func(t *testing.T, s *scene) {
		const rounds, rows = 3, 400
		var open []sceneView
		for round := range rounds {
			for n, r := range liveRows(rows) {
				require.NoError(t, s.table.Put(ctx, append(r.partition, byte(round)), r.key, nil))
				require.NoError(t, s.table.Put(ctx, number(round*rows+n), nil, nil))
				require.NoError(t, s.table.Put(ctx, scenePart, number(n*rounds+round), nil))
			}
			s.flush()
			sceneCount(t, s.table.Scan(ctx, []byte{byte(round)}, sceneSpan("empty", "range")))
			s.value("absent")
			open = append(open, s.snapshot())
			pass(10 * time.Second)
		}
		pass(time.Minute - rounds*10*time.Second - 1)
		for left := rounds; left >= 0; left-- {
			require.EqualValues(t, 3*rows*left, s.cache.Stats().Rows)
			pass(10 * time.Second)
		}
		for _, v := range open {
			require.NoError(t, v.snap.Close())
		}
		synctest.Wait()
		stats := s.cache.Stats().Tables["t"]
		require.Equal(t, [3]int64{0, 0, 3 * rows * rounds}, [3]int64{stats.Bytes, stats.Partitions, stats.Expirations})
		require.Equal(t, stats.Expirations, stats.Removals)
	})
}

func TestOnlyRowsThatExpireHaveBytesForIt(t *testing.T) {
	const rows = 1000
	c := newCache(t, smallest)
	bytesOf := func(name string, o rowcache.TableOptions, ttl time.Duration) int64 {
		table, err := c.OpenTable(name, o)
		require.NoError(t, err)
		require.NoError(t, table.PutFor(ctx, scenePart, nil, nil, time.Hour))
		before := c.Stats().Tables[name].Bytes
		for n := range rows {
			if ttl == 0 {
				require.NoError(t, table.Put(ctx, number(n), nil, make([]byte, 28)))
			} else {
				require.NoError(t, table.PutFor(ctx, number(n), nil, make([]byte, 28), ttl))
			}
		}
		return (c.Stats().Tables[name].Bytes - before) / rows
	}
	const header, payload = 28, 8 + 28
	assert.EqualValues(t, header+payload, bytesOf("plain", rowcache.TableOptions{}, 0))
	assert.EqualValues(t, header+payload, bytesOf("mirror", rowcache.TableOptions{Source: sceneSeries{stride: 1}}, 0))
	assert.EqualValues(t, header+payload+8, bytesOf("by write", rowcache.TableOptions{}, time.Hour))
	assert.EqualValues(t, header+payload+8, bytesOf("by table", rowcache.TableOptions{TTL: time.Hour}, 0))
	assert.EqualValues(t, header+payload+8, bytesOf("dated", rowcache.TableOptions{TTL: time.Hour, Source: sceneSeries{stride: 1}}, 0))
}

func TestARowThatIsRewrittenInTimeIsNeverMissed(t *testing.T) {
	s := sceneWith(t, newCache(t, smallest), scenePlain, rowcache.TableOptions{TTL: time.Hour})
	s.write(scenePut("k", string(liveValue(0))))
	defer meanwhile(func(n int) {
		assert.NoError(t, s.table.PutFor(ctx, scenePart, []byte("k"), liveValue(n/3), time.Hour))
		assert.NoError(t, s.table.PutFor(ctx, scenePart, []byte("gone"), liveValue(n/3), 1))
	})()
	for range fewerIfShort(20_000) {
		require.GreaterOrEqual(t, liveID([]byte(s.value("k"))), 0)
	}
}

func TestTrackExpiryTellsTheSoonestDeadlineThatAReadReliedOn(t *testing.T) {
	eachBubble(t, sceneKinds, forAMinute, func(t *testing.T, s *scene) {
		start := time.Now()
		s.seed("a", "k")
		s.scan(span{})
		pass(time.Second)
		s.write(scenePut("k", "new"))
		s.flush()
		for how := range readKinds {
			var notes []time.Duration
			tracked := rowcache.TrackExpiry(ctx, func(at time.Time) { notes = append(notes, at.Sub(start)) })
			_, err := s.snapshot().read(rowcache.Bypass(tracked), how, scenePart, sceneRangeFor(how))
			require.NoError(t, err)
			want := map[bool]time.Duration{true: time.Minute + time.Second, false: time.Minute}[how.single()]
			require.Equal(t, []time.Duration{want}, notes, how)
		}

		var noted time.Time
		tracked := rowcache.TrackExpiry(ctx, func(at time.Time) { noted = at })
		lasting := openTable(t, s.cache, "lasting", s.source)
		require.NoError(t, lasting.Put(ctx, scenePart, nil, nil))
		sceneCount(t, lasting.Scan(tracked, scenePart, span{}))
		require.Zero(t, noted)
		if s.kind != scenePlain {
			sceneCount(t, s.table.Scan(tracked, []byte("empty and cold"), span{}))
			require.Equal(t, time.Minute, time.Until(noted))
			pass(time.Second)
			_, _, err := s.table.Get(tracked, []byte("cold too"), []byte("k"), nil)
			require.NoError(t, err)
			require.Equal(t, time.Minute, time.Until(noted))
		}
	})
}

func TestBadTTLsAreRefusedByName(t *testing.T) {
	s := newScene(t, smallest, scenePlain)
	for want, o := range map[string]rowcache.TableOptions{
		"TTL is -1s":          {TTL: -time.Second},
		"RefreshAfter -1s":    {RefreshAfter: -time.Second},
		"needs a source":      {TTL: 2, RefreshAfter: 1},
		"longer TTL than 1ns": {Source: s.source, RefreshAfter: 1, TTL: 1},
		"or other options":    forAMinute,
		"already open":        {OnEvict: func(rowcache.Eviction) {}},
	} {
		_, err := s.cache.OpenTable("t", o)
		assert.ErrorContains(t, err, want)
	}
	s.seed("k")
	for _, ttl := range []time.Duration{0, -1} {
		assert.ErrorContains(t, s.table.PutFor(ctx, scenePart, []byte("k"), nil, ttl), "TTL")
	}
	s.scan(span{})
}

func TestAPendingSweepKeepsNoUnclosedCacheAlive(t *testing.T) {
	var collected atomic.Bool
	c, err := rowcache.New(smallest)
	require.NoError(t, err)
	runtime.AddCleanup(c, func(flag *atomic.Bool) { flag.Store(true) }, &collected)
	require.NoError(t, openTable(t, c, "t", nil).PutFor(ctx, scenePart, nil, nil, time.Hour))
	awaitCollection(t, collected.Load)
}

func TestAScanThatOutlastsTheTTLStillEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := sceneWith(t, newCache(t, smallest), sceneMirror, rowcache.TableOptions{TTL: time.Second})
		s.seed(sceneKeys(300)...)
		s.source.SetHook(func(context.Context, memsource.Moment) error {
			time.Sleep(time.Second)
			return nil
		})
		require.Equal(t, 1, s.scan(span{}))
		require.Equal(t, 1, s.get(sceneKey(7)))
	})
}
