package rowcache_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// layer makes each list of writes, with a snapshot before each and after the last.
func (s *scene) layer(layers ...[]rowcache.Mutation) []sceneView {
	views := []sceneView{s.snapshot()}
	for _, mutations := range layers {
		for _, m := range mutations {
			s.write(m)
		}
		views = append(views, s.snapshot())
	}
	return views
}

// requireEvictedView checks what each kind of table promises once rows are evicted.
func (s *scene) requireEvictedView(v sceneView, keys ...string) {
	s.t.Helper()
	check := func(how readKind, r span) {
		want := memsource.Data{scenePlace: v.rows}.Scan(scenePlace, r)
		rows, err := v.read(ctx, how, scenePart, r)
		switch {
		case s.kind == scenePlain:
			require.NoError(s.t, err)
			require.Subset(s.t, want, rows)
		case s.kind == sceneMirror && v.snap != nil && errors.Is(err, rowcache.ErrSnapshotTooOld):
			require.Subset(s.t, want, rows)
		default:
			require.NoError(s.t, err)
			require.Equal(s.t, want, rows)
		}
	}
	for _, key := range keys {
		check(byGet, pointOf([]byte(key)))
	}
	check(byScan, span{Reverse: true})
	check(byScanMany, span{})
}

func (s *scene) now() sceneView { return sceneView{newest(s.table), s.truth(span{})} }

// sceneAtEachEviction builds a state, evicts so many steps and checks it, for each
// number of steps. It starts afresh each time, since checking loads rows again.
func sceneAtEachEviction(t *testing.T, build func(*scene) (check func())) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		sceneEachKind(t, func(t *testing.T, kind sceneKind) {
			for steps, more := 0, true; more; steps++ {
				s := newScene(t, rowcache.Options{Memory: mib, Shards: 1, Policy: policy}, kind)
				check := build(s)
				s.cache.Evict(steps)
				require.NoError(t, s.cache.Check())
				more = s.cache.Stats().Bytes > 0
				check()
				require.NoError(t, s.cache.Close())
			}
		})
	})
}

func TestSnapshotsKeepTheirViewsAtEachStepOfEviction(t *testing.T) {
	keys := []string{"", "a", "b", "c", "d", "e", "f"}
	sceneAtEachEviction(t, func(s *scene) func() {
		s.seed("", "a", "c", "e")
		s.scan(span{})
		views := s.layer(
			[]rowcache.Mutation{scenePut("a", "1"), scenePut("b", "1"), sceneDelete("e")},
			[]rowcache.Mutation{sceneDeleteRange("b", "d"), scenePut("", "2"), scenePut("e", "2")},
			[]rowcache.Mutation{scenePut("c", "3"), sceneDelete("a"), scenePut("f", "3")},
		)
		for _, v := range views {
			s.requireView(v)
		}
		return func() {
			for _, v := range append(views, s.now()) {
				s.requireEvictedView(v, keys...)
			}
		}
	})
}

func TestOldSnapshotsReadsDoNotBringOverwrittenRowsBack(t *testing.T) {
	keys := []string{"", "a", "b", "c"}
	sceneAtEachEviction(t, func(s *scene) func() {
		s.seed(keys...)
		s.scan(span{})
		old := s.layer(append(scenePuts("new", keys[:3]...), sceneDelete("c")))[0]
		// If these counted as use, the new rows would be evicted first.
		for range 3 {
			s.requireView(old)
			s.requireEvictedView(old, keys...)
		}
		return func() {
			s.requireEvictedView(old, keys...)
			s.requireEvictedView(s.now(), keys...)
		}
	})
}

func sceneOrders(n int) (all [][]int) {
	if n == 0 {
		return [][]int{nil}
	}
	for _, order := range sceneOrders(n - 1) {
		for at := range n {
			all = append(all, slices.Insert(slices.Clone(order), at, n-1))
		}
	}
	return all
}

func TestOverlappingRangeDeletesStayDeletedInAnyOrderOfClosing(t *testing.T) {
	keys := []string{"", "a", "b", "c", "d", "e", "f", "g", "h"}
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		for _, order := range sceneOrders(sceneSize(5, 4)) {
			s := newScene(t, smallest, kind)
			s.seed(keys...)
			s.scan(span{})
			views := s.layer(
				[]rowcache.Mutation{sceneDeleteRange("b", "f"), scenePut("c", "1")},
				[]rowcache.Mutation{sceneDeleteRange("d", "h"), scenePut("e", "2"), scenePut("g", "2")},
				[]rowcache.Mutation{sceneDeleteRange("", "e\x00"), scenePut("b", "3")},
				[]rowcache.Mutation{sceneDeleteRange("c", "g"), scenePut("d", "4")},
			)
			for _, spare := range views[len(order):] {
				require.NoError(t, spare.snap.Close())
			}
			for i, closing := range order {
				require.NoError(t, views[closing].snap.Close())
				s.cache.MergeAll()
				require.NoError(t, s.cache.Check())
				for _, open := range order[i+1:] {
					s.requireView(views[open])
				}
				s.scan(span{})
				for _, key := range keys {
					s.get(key)
				}
			}
			require.LessOrEqual(t, s.source.Reads.Load(), int64(1), "all along, the partition was continuous")
			require.EqualValues(t, 1, s.cache.Stats().Versions)
			require.NoError(t, s.cache.Close())
		}
	})
}

func TestOneLongSnapshotUnderEndlessRewritesCostsOneVersion(t *testing.T) {
	const keys, partitions = 10_000, 10
	// The smaller cache has no room for both versions.
	for _, memory := range []int64{8 * mib, mib} {
		t.Run(fmt.Sprint(memory/mib, "MiB"), func(t *testing.T) {
			s := newScene(t, rowcache.Options{Memory: memory, Shards: 1}, scenePlain)
			rewrite := func(round int) {
				for i := range keys {
					require.NoError(t, s.table.Put(ctx, number(i%partitions), number(i), number(round)))
				}
			}
			count := func(v view, round int) (found int) {
				for i := range keys {
					value, ok, err := v.get(ctx, number(i%partitions), number(i))
					require.NoError(t, err)
					if ok {
						found++
						require.Equal(t, number(round), value)
					}
				}
				return found
			}
			rewrite(0)
			old := s.snapshot()
			rewrite(1)
			first := s.cache.Stats()
			rounds := sceneSize(20, 3)
			for round := 2; round <= rounds; round++ {
				rewrite(round)
				stats := s.cache.Stats()
				require.LessOrEqual(t, stats.Bytes, memory)
				require.LessOrEqual(t, stats.Versions, int64(2*partitions))
			}
			newFound, oldFound := count(newest(s.table), rounds), count(old.view, 0)
			if memory == mib {
				assert.Positive(t, first.Evictions)
				assert.Greater(t, newFound, keys*9/10, "the old version must not crowd out the new")
				return
			}
			assert.Equal(t, [2]int{keys, keys}, [2]int{newFound, oldFound})
			assert.Equal(t, first.Bytes, s.cache.Stats().Bytes)
		})
	}
}

func TestOverlappingShortSnapshotsKeepChainsShort(t *testing.T) {
	for _, writes := range []int{1, 10, 200} {
		s := newScene(t, smallest, scenePlain)
		var open []*rowcache.Snapshot
		var longest int64
		for round := range sceneSize(300, 40) {
			snap, err := s.cache.Snapshot(ctx)
			require.NoError(t, err)
			for i := range writes {
				require.NoError(t, s.table.Put(ctx, scenePart, number((round*writes+i)%500), number(round)))
			}
			if open = append(open, snap); len(open) == 3 {
				require.NoError(t, open[0].Close())
				open = open[1:]
			}
			longest = max(longest, s.cache.Stats().Versions)
		}
		assert.LessOrEqual(t, longest, int64(5), "three snapshots, the newest, and one being merged; %d writes to each", writes)
	}
}

func TestNothingRemainsAfterClosingAndEvictingAll(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		sceneEachKind(t, func(t *testing.T, kind sceneKind) {
			s := newScene(t, rowcache.Options{Memory: 2 * mib, Shards: 2, Policy: policy}, kind)
			s.seed(sceneKeys(500)...)
			s.scan(span{})
			views := s.layer(
				scenePuts("new", sceneKeys(100)...),
				[]rowcache.Mutation{sceneDeleteRange(sceneKey(50), sceneKey(300)), scenePut("", "static"), sceneDelete("absent")},
			)
			for p := range 200 {
				partition := fmt.Appendf(nil, "%0*d", p%50, p)
				require.NoError(t, s.table.Put(ctx, partition, number(p)[:p%2*8], nil))
				sceneCount(t, s.table.Scan(ctx, partition, sceneSpan("a", "b")))
			}
			for _, v := range views {
				require.NoError(t, v.snap.Close())
			}
			evictAll(s.cache)
			requireEmpty(t, s.cache)
			assert.NoError(t, s.cache.CheckIdle())
			assert.Zero(t, s.source.OpenSnapshots.Load())
		})
	})
}

func TestSnapshotReadsManyPartitionsAtOneTime(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, rowcache.Options{Memory: 8 * mib, Shards: 4}, kind)
		var partitions [][]byte
		var lookups []rowcache.Lookup
		for p := range 1100 { // more than one call gathers at once
			partitions, lookups = append(partitions, number(p)), append(lookups, rowcache.Lookup{Partition: number(p), Key: []byte("b")})
			require.NoError(t, s.table.Put(ctx, number(p), []byte("a"), nil))
			require.NoError(t, s.table.Put(ctx, number(p), []byte("b"), number(p)))
			sceneCount(t, s.table.Scan(ctx, number(p), span{}))
		}
		v := s.snapshot()
		for _, p := range partitions {
			require.NoError(t, s.table.DeleteRange(ctx, p, span{}))
		}
		all, err := v.snap.ScanMany(ctx, s.table, partitions, span{Reverse: true, Limit: 1})
		require.NoError(t, err)
		require.NoError(t, v.getMany(ctx, lookups))
		for p, l := range lookups {
			require.Equal(t, []rowcache.Row{{Key: []byte("b"), Value: number(p)}}, all[p])
			require.Equal(t, rowcache.Lookup{Partition: number(p), Key: []byte("b"), Value: number(p), Found: true}, l)
		}
	})
}
