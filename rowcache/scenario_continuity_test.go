package rowcache_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func TestAbsenceIsReadFromTheSourceOnce(t *testing.T) {
	for name, c := range map[string]struct {
		partition string
		how       readKind
		r         span
	}{
		"empty range":              {"p", byScan, sceneSpan("b", "y")},
		"absent key":               {"p", byGet, pointOf([]byte("m"))},
		"absent key of a GetMany":  {"p", byGetMany, pointOf([]byte("m"))},
		"absent static row":        {"p", byGet, pointOf(nil)},
		"absent partition":         {"q", byScan, span{}},
		"absent key-value entry":   {"q", byGet, pointOf(nil)},
		"absent partition, by key": {strings.Repeat("q", 100), byGet, pointOf([]byte("m"))},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, smallest, sceneMirror)
			s.seed("a", "z")
			for range 2 {
				rows, err := newest(s.table).read(ctx, c.how, []byte(c.partition), c.r)
				require.NoError(t, err)
				assert.Empty(t, rows)
				assert.EqualValues(t, 1, s.source.Reads.Load())
			}
		})
	}
}

func TestContinuousRangeAnswersForEveryKeyInIt(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	s.seed("a", "m", "z")
	s.scan(sceneSpan("b", "y"))
	assert.Zero(t, s.get("b")+s.get("m")+s.get("x")+s.scan(sceneSpan("c", "l")))
	assert.Equal(t, 1, s.get("y"), "the end is excluded")
}

func TestOverlappingScansLoadOnlyWhatIsUnknown(t *testing.T) {
	sceneEachDirection(t, func(t *testing.T, reverse bool) {
		s := newScene(t, smallest, sceneMirror)
		s.seed(sceneKeys(100)...)
		for _, step := range []struct{ from, to, reads, rows int }{
			{20, 40, 1, 20}, {30, 50, 1, 10}, {10, 30, 1, 10}, {15, 45, 0, 0}, {70, 80, 1, 10}, {0, 100, 3, 50}, {0, 100, 0, 0},
		} {
			r := sceneSpan(sceneKey(step.from), sceneKey(step.to))
			r.Reverse = reverse
			s.source.RowsRead.Store(0)
			assert.Equal(t, step.reads, s.scan(r), "%+v", step)
			assert.EqualValues(t, step.rows, s.source.RowsRead.Load(), "%+v", step)
		}
	})
}

func TestLimitedScanClaimsOnlyWhatItSaw(t *testing.T) {
	sceneEachDirection(t, func(t *testing.T, reverse bool) {
		s := newScene(t, smallest, sceneMirror)
		s.seed("b", "d", "f", "h")
		assert.Equal(t, 1, s.scan(span{Limit: 2, Reverse: reverse}))
		assert.Zero(t, s.scan(span{Limit: 2, Reverse: reverse}))
		want := map[bool]string{false: "abcd", true: "fghi"}[reverse]
		assert.Equal(t, want, strings.Join(s.known(strings.Split("abcdefghi", "")...), ""))
		assert.Equal(t, 1, s.scan(span{}))
		assert.EqualValues(t, 4, s.source.RowsRead.Load())
	})
}

func TestBrokenScanClaimsOnlyWhatTheSourceGave(t *testing.T) {
	sceneEachDirection(t, func(t *testing.T, reverse bool) {
		const rows = 20_000 // more than one read of a source takes
		s := newScene(t, rowcache.Options{Memory: 8 * mib, Shards: 1}, sceneMirror)
		keys := sceneKeys(rows)
		s.seed(keys...)
		for _, err := range s.table.Scan(ctx, scenePart, span{Reverse: reverse}) {
			require.NoError(t, err)
			break
		}
		if reverse {
			slices.Reverse(keys)
		}
		given := int(s.source.RowsRead.Load())
		require.Less(t, given, rows)
		assert.Equal(t, keys[given-1:given], s.known(keys[given-1:]...))
		assert.Equal(t, 1, s.scan(span{}))
	})
}

func TestEveryCachedStateAndBoundGivesExactRowsAndContinuity(t *testing.T) {
	all := []string{"b", "d", "f"}
	for n := range sceneSize(3, 2) + 1 {
		s := newScene(t, smallest, sceneMirror)
		s.seed(all[:n]...)
		// The rows and the gaps around them, each of which is cached or not.
		cuts := []string{""}
		// A bound is open, in a gap, at a row or just after one.
		bounds := []string{"", "a"}
		for _, key := range all[:n] {
			cuts = append(cuts, key, key+"\x00")
			bounds = append(bounds, key, key+"\x00", string(key[0]+1))
		}
		cuts = append(cuts, "")
		probes := append(slices.Clone(bounds), "\x00", "a\x00", "z")

		for state := range 1 << (len(cuts) - 1) {
			var cached []span
			for i := range len(cuts) - 1 {
				if state>>i&1 != 0 {
					cached = append(cached, sceneSpan(cuts[i], cuts[i+1]))
				}
			}
			for i := range len(bounds) * len(bounds) * 4 {
				r := sceneSpan(bounds[i/4/len(bounds)], bounds[i/4%len(bounds)])
				r.Reverse, r.Limit = i&1 != 0, i&2
				s.requireExactContinuity(cached, r, probes)
			}
			require.NoError(t, s.cache.Check())
		}
	}
}

func (s *scene) requireExactContinuity(cached []span, r span, probes []string) {
	require.NoError(s.t, s.table.InvalidateAll(ctx))
	for _, part := range cached {
		sceneCount(s.t, s.table.Scan(ctx, scenePart, part))
	}
	reads := s.scan(r)

	seen := r
	if rows := s.truth(r); r.Limit > 0 && len(rows) == r.Limit {
		last := pointOf([]byte(rows[r.Limit-1].Key))
		if r.Reverse {
			seen.Start = last.Start
		} else {
			seen.End = last.End
		}
	}
	learned := false
	for _, key := range probes {
		holds := func(r span) bool { return key >= string(r.Start) && (len(r.End) == 0 || key < string(r.End)) }
		before := slices.ContainsFunc(cached, holds)
		learned = learned || holds(seen) && !before
		if got := s.table.Knows(scenePart, []byte(key)); got != (before || holds(seen)) {
			require.Failf(s.t, "wrong continuity", "knows %q: %v, after scanning %+v with %+v cached", key, got, r, cached)
		}
	}
	if learned != (reads > 0) {
		require.Failf(s.t, "wrong reads", "%d, scanning %+v with %+v cached", reads, r, cached)
	}
}

func TestAwkwardKeysReadTheSameColdAndWarm(t *testing.T) {
	keys := []string{""}
	for i := 0; len(keys[i]) < sceneSize(3, 2); i++ {
		keys = append(keys, keys[i]+"\x00", keys[i]+"a", keys[i]+"\xff")
	}
	// With all the keys there is often no room between two rows; with half, bounds fall in gaps.
	for _, every := range []int{1, 2} {
		s := newScene(t, smallest, sceneMirror)
		for i := 0; i < len(keys); i += every {
			s.seed(keys[i])
		}
		for _, start := range keys {
			ranges := []span{rowcache.Prefix([]byte(start))}
			for _, end := range keys {
				ranges = append(ranges, sceneSpan(start, end))
			}
			for _, r := range ranges {
				for _, r.Reverse = range []bool{false, true} {
					require.NoError(t, s.table.InvalidateAll(ctx))
					s.scan(r)
					require.Zero(t, s.scan(r))
					s.get(start)
					require.Zero(t, s.get(start))
					s.scan(span{})
					require.Zero(t, s.scan(r))
				}
			}
			for _, key := range keys {
				r := rowcache.Prefix([]byte(start))
				in := key >= string(r.Start) && (len(r.End) == 0 || key < string(r.End))
				require.Equal(t, strings.HasPrefix(key, start), in, "key %q, prefix %q", key, start)
			}
		}
	}
}

func TestWriteIntoAGapMakesOnlyItsOwnKeysKnown(t *testing.T) {
	probes := []string{"", "a", "l\xff", "m", "m\x00", "n", "n\x00", "z"}
	for name, c := range map[string]struct {
		m     rowcache.Mutation
		known []string
	}{
		"Put":         {scenePut("m", "new"), []string{"m"}},
		"static row":  {scenePut("", "new"), []string{""}},
		"Delete":      {sceneDelete("m"), []string{"m"}},
		"DeleteRange": {sceneDeleteRange("m", "n"), []string{"m", "m\x00"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, smallest, sceneMirror)
			s.seed("a", "m", "m\x00", "z")
			s.write(c.m)
			assert.Equal(t, c.known, s.known(probes...))
			assert.Zero(t, s.get(string(c.m.Key)))
			assert.Positive(t, s.scan(span{}))
		})
	}
}

func TestWriteKeepsARangeContinuous(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	s.seed("a", "c", "e", "g")
	s.scan(span{})
	for _, m := range []rowcache.Mutation{scenePut("b", "new"), scenePut("", "new"), sceneDelete("c"), sceneDeleteRange("d", "f")} {
		s.write(m)
		assert.Zero(t, s.scan(span{}))
	}
}

func TestScanJoinsManySmallGapsIntoFewReads(t *testing.T) {
	sceneEachDirection(t, func(t *testing.T, reverse bool) {
		s := newScene(t, smallest, sceneMirror)
		s.seed(sceneKeys(2000)...)
		for i := 0; i < 2000; i += 2 {
			s.get(sceneKey(i))
		}
		assert.LessOrEqual(t, s.scan(span{Reverse: reverse}), 3, "for 1,001 gaps")
		assert.Zero(t, s.scan(span{}))
	})
}

func TestScanDoesNotRereadALongRunBetweenGaps(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	s.seed(sceneKeys(2000)...)
	s.scan(span{})
	for i := 100; i < 2000; i += 200 {
		require.NoError(t, s.table.Invalidate(ctx, scenePart, pointOf([]byte(sceneKey(i)))))
	}
	s.source.RowsRead.Store(0)
	s.scan(span{})
	assert.EqualValues(t, 10, s.source.RowsRead.Load())
}

func TestStaticRowSortsFirstAndIsDeletedLikeAnyOther(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, smallest, kind)
		s.seed("\x00", "a")
		require.NoError(t, s.table.Put(ctx, scenePart, nil, []byte("static")))
		value, found, err := s.table.Get(ctx, scenePart, []byte{}, nil)
		require.NoError(t, err)
		assert.True(t, found)
		assert.Equal(t, "static", string(value))

		s.write(sceneDeleteRange("\x00", "a"))
		rows, err := collect(s.table.Scan(ctx, scenePart, span{}))
		require.NoError(t, err)
		assert.Equal(t, []row{{Key: "", Value: "static"}, {Key: "a", Value: "olda"}}, rows)

		s.write(sceneDeleteRange("", "a"))
		s.get("")
		s.scan(span{})
	})
}
