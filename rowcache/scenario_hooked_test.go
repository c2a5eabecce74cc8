//go:build shoal_invariants

package rowcache_test

import (
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// sceneBetweenSteps calls between before each message that work sends, and returns
// how often. between may use the cache. A limit of zero leaves the steps their size.
func sceneBetweenSteps(limit int, between, work func()) (steps int) {
	var mu sync.Mutex
	var inside atomic.Int64 // the goroutine that is in between, whose own messages pass
	over := false
	defer invariants.Install(invariants.Hooks{Limit: limit, Reach: func(p invariants.Point) {
		if p != invariants.BeforeMessage || inside.Load() == int64(goroutineID()) {
			return
		}
		mu.Lock()
		defer mu.Unlock()
		if !over {
			inside.Store(int64(goroutineID()))
			defer inside.Store(0)
			steps++
			between()
		}
	}})()
	work()
	// A merge may still be on its way to the hook.
	mu.Lock()
	defer mu.Unlock()
	over = true
	return steps
}

// A sceneWatch checks that each key has its old row or its new, and never goes back.
type sceneWatch struct {
	*scene
	keys          []string
	before, after memsource.Data
	changed       map[string]bool
}

func (s *scene) watch(keys []string, mutations ...rowcache.Mutation) *sceneWatch {
	w := &sceneWatch{s, keys, s.source.Data(), s.source.Data(), map[string]bool{}}
	w.after.Apply(mutations...)
	return w
}

func (w *sceneWatch) saw(key string, rows []row) {
	r := pointOf([]byte(key))
	if !w.changed[key] && slices.Equal(rows, w.before.Scan(scenePlace, r)) {
		return
	}
	w.changed[key] = true
	assert.Equal(w.t, w.after.Scan(scenePlace, r), rows, "key %q", key)
}

func (w *sceneWatch) getAll() {
	for _, key := range w.keys {
		rows, err := newest(w.table).read(ctx, byGet, scenePart, pointOf([]byte(key)))
		assert.NoError(w.t, err)
		w.saw(key, rows)
	}
}

func (w *sceneWatch) scanAll() {
	rows, err := collect(w.table.Scan(ctx, scenePart, span{}))
	assert.NoError(w.t, err)
	for _, key := range w.keys {
		w.saw(key, memsource.Data{scenePlace: rows}.Scan(scenePlace, pointOf([]byte(key))))
	}
}

// sceneShows is requireView for any goroutine.
func sceneShows(t *testing.T, v sceneView) {
	rows, err := collect(v.scan(ctx, scenePart, span{}))
	assert.NoError(t, err)
	assert.Equal(t, v.rows, rows)
}

func TestHookedReadsBetweenTheStepsOfAWrite(t *testing.T) {
	keys := sceneKeys(24)
	for name, mutations := range map[string][]rowcache.Mutation{
		"range delete": {sceneDeleteRange(keys[2], keys[22])},
		"batch": slices.Concat(
			scenePuts("overwritten in the batch", keys[:6]...),
			[]rowcache.Mutation{sceneDeleteRange(keys[4], keys[16]), sceneDelete(keys[20])},
			scenePuts("new", keys[:10]...),
		),
	} {
		t.Run(name, func(t *testing.T) {
			sceneEachKind(t, func(t *testing.T, kind sceneKind) {
				s := newScene(t, smallest, kind)
				s.seed(keys[1:]...)
				s.scan(span{})
				w, old := s.watch(keys, mutations...), s.snapshot()
				var opened []<-chan *rowcache.Snapshot
				steps := sceneBetweenSteps(1, func() {
					w.getAll()
					w.scanAll()
					sceneShows(t, old)
					if len(opened) > 25 { // below the cap on source snapshots
						return
					}
					// Opening may wait for the write.
					opened = append(opened, sceneStart(func() *rowcache.Snapshot {
						snap, err := s.cache.Snapshot(ctx)
						assert.NoError(t, err)
						return snap
					}))
					runtime.Gosched()
				}, func() { s.write(mutations...) })

				assert.Greater(t, steps, 5)
				assert.Zero(t, s.scan(span{}))
				for _, result := range opened {
					snap := sceneAwait(t, result)
					rows, err := collect(snap.Scan(ctx, s.table, scenePart, span{}))
					require.NoError(t, err)
					assert.Contains(t, [][]row{old.rows, s.truth(span{})}, rows)
					require.NoError(t, snap.Close())
				}
			})
		})
	}
}

func TestHookedReadsBetweenTheStepsOfAMerge(t *testing.T) {
	keys := sceneKeys(24)
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, smallest, kind)
		s.seed(keys[:20]...)
		s.scan(span{})
		views := s.layer(
			append(scenePuts("1", keys[:8]...), sceneDeleteRange(keys[6], keys[14])),
			append([]rowcache.Mutation{sceneDeleteRange(keys[2], keys[18])}, scenePuts("2", keys[4], keys[10], keys[22])...),
		)
		w := s.watch(keys)
		steps := sceneBetweenSteps(1, func() {
			w.getAll()
			w.scanAll()
			sceneShows(t, views[2])
			assert.NoError(t, s.cache.Check())
		}, func() {
			require.NoError(t, views[1].snap.Close())
			require.NoError(t, views[0].snap.Close())
			require.Eventually(t, func() bool { return !s.cache.HasLayers() }, scenePatience, time.Millisecond)
		})
		assert.Greater(t, steps, 10)
		assert.Zero(t, s.scan(span{}))
		assert.LessOrEqual(t, s.source.Reads.Load(), int64(1))
	})
}

func TestHookedEachAllocationOfEachOperationFailsInTurn(t *testing.T) {
	keys := sceneKeys(130) // the even ones below 120 are rows, which just fill a leaf
	var seeded []string
	for i := 0; i < 120; i += 2 {
		seeded = append(seeded, keys[i])
	}
	large := strings.Repeat("x", 3000)
	for name, mutations := range map[string][]rowcache.Mutation{
		"insert that splits a leaf": {scenePut(keys[31], "new")},
		"overwrite":                 {scenePut(keys[30], large)},
		"static row":                {scenePut("", "new")},
		"delete":                    {sceneDelete(keys[30])},
		"range delete":              {sceneDeleteRange(keys[11], keys[101])},
		"batch":                     {scenePut(keys[1], large), sceneDeleteRange(keys[5], keys[9]), scenePut(keys[125], "new")},
	} {
		t.Run(name, func(t *testing.T) {
			sceneEachKind(t, func(t *testing.T, kind sceneKind) {
				for _, layered := range []bool{false, true} {
					sceneFailEachAllocation(t, kind, func(s *scene) (work, atFailure, check func()) {
						s.seed(seeded...)
						s.scan(span{})
						var old sceneView
						if layered {
							old = s.snapshot()
						}
						w := s.watch(append(keys, ""), mutations...)
						atFailure = w.getAll
						if kind != scenePlain {
							atFailure = func() {} // a Get of an absent key would need the owner
						}
						work = func() {
							s.write(mutations...)
							if layered {
								s.requireView(old)
								require.NoError(t, old.snap.Close())
								s.cache.MergeAll()
							}
						}
						return work, atFailure, func() {
							w.getAll()
							s.scan(span{})
						}
					})
				}
			})
		})
	}
	t.Run("load and invalidation", func(t *testing.T) {
		sceneFailEachAllocation(t, sceneMirror, func(s *scene) (work, atFailure, check func()) {
			s.seed(keys[:20]...)
			work = func() {
				s.scan(sceneSpan("0", keys[15]))
				s.source.Commit(scenePut(keys[5], "new"))
				require.NoError(t, s.table.Invalidate(ctx, scenePart, sceneSpan(keys[3]+"+", keys[7]+"+")))
			}
			return work, func() {}, func() {
				s.get(keys[5])
				s.scan(span{})
			}
		})
	})
}

// sceneFailEachAllocation repeats some work, failing its first allocation, then its
// second, and so on. atFailure runs as the owner, at the moment of the failure.
func sceneFailEachAllocation(t *testing.T, kind sceneKind, build func(*scene) (work, atFailure, check func())) {
	for failing := int64(1); ; failing++ {
		s := newScene(t, smallest, kind)
		work, atFailure, check := build(s)
		var seen atomic.Int64
		func() {
			defer invariants.Install(invariants.Hooks{Fail: func(p invariants.Point) bool {
				fails := seen.Add(1) == failing
				// An optional allocation falls back on the reserve, in the midst of a change.
				if fails && p == invariants.Reserve {
					assert.NoError(t, s.cache.CheckAsOwner())
					atFailure()
				}
				return fails
			}})()
			work()
		}()
		require.NoError(t, s.cache.Check())
		check()
		require.NoError(t, s.cache.Close())
		if seen.Load() < failing {
			require.Greater(t, failing, int64(1), "the work allocates nothing")
			return
		}
	}
}

func TestHookedLongWorkLetsOthersInBetweenItsSteps(t *testing.T) {
	rows := 1_000_000
	if testing.Short() {
		rows = 40_000
	}
	for name, work := range map[string]func(*rowcache.Cache, *rowcache.Table) error{
		"DeleteRange":   func(_ *rowcache.Cache, t *rowcache.Table) error { return t.DeleteRange(ctx, scenePart, span{}) },
		"Invalidate":    func(_ *rowcache.Cache, t *rowcache.Table) error { return t.Invalidate(ctx, scenePart, span{}) },
		"InvalidateAll": func(_ *rowcache.Cache, t *rowcache.Table) error { return t.InvalidateAll(ctx) },
		"SetMemory":     func(c *rowcache.Cache, _ *rowcache.Table) error { return c.SetMemory(mib) },
	} {
		t.Run(name, func(t *testing.T) {
			c := newCache(t, rowcache.Options{Memory: int64(rows) * 80, Shards: 1})
			table, other := openTable(t, c, "t", sceneSeries{rows: rows, stride: 1}), openTable(t, c, "other", nil)
			sceneCount(t, table.Scan(ctx, scenePart, span{}))
			held := c.Stats().Rows
			require.EqualValues(t, rows, held)

			var largestStep int64
			between := func() {
				now := c.Stats().Tables["t"].Rows
				largestStep, held = max(largestStep, held-now), now
				require.NoError(t, other.Put(ctx, scenePart, nil, nil))
			}
			sceneBetweenSteps(0, between, func() { require.NoError(t, work(c, table)) })
			between()
			assert.LessOrEqual(t, largestStep, int64(4096), "rows removed in one step")
			if name == "SetMemory" {
				assert.Less(t, held, int64(rows*2/3))
			} else {
				assert.Zero(t, held)
			}
		})
	}
}
