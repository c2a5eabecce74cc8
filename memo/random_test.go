package memo_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

var seeds = flag.Int("graph.seeds", 40, "how many random graphs each test tries")

func eachSeed(t *testing.T, test func(t *testing.T, random *rand.Rand)) {
	count := *seeds
	if testing.Short() {
		count = min(count, 10)
	}
	for seed := range uint64(count) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { test(t, rand.New(rand.NewPCG(seed, 0))) })
	}
}

// exercise makes random calls and changes. Each value must be the one from scratch.
func exercise(t *testing.T, random *rand.Rand, o memo.Options, afterEach func(*cachedGraph, *model)) {
	f := newFixture(t, o)
	ctx := t.Context()
	c := f.cacheGraph(randomGraph(random, true), rowcache.TableOptions{Source: f.source})
	m := &model{graph: c.graph, data: f.source.Data, records: map[int]*modelRecord{}, observed: map[string]bool{}, runs: make([]int64, len(c.nodes))}
	for i := range 400 {
		batch, mutations := c.randomWrite(random)
		switch random.IntN(20) {
		case 0, 1, 2, 3:
			require.NoError(t, f.cache.Apply(ctx, batch))
			m.change(mutations...)
		case 4:
			changed := mutations[0]
			f.source.Commit(changed)
			changed.Op, changed.End = rowcache.OpInvalidate, nil
			if random.IntN(4) == 0 {
				changed.Op = rowcache.OpInvalidateAll
				require.NoError(t, c.tables[changed.Table].InvalidateAll(ctx))
			} else {
				require.NoError(t, c.tables[changed.Table].Invalidate(ctx, changed.Partition, rowcache.Range{Start: changed.Key}))
			}
			m.change(changed)
		case 5:
			q := random.IntN(graphQueries)
			m.capacities[q] = random.IntN(6)
			require.NoError(t, c.queries[q].SetCapacity(m.capacities[q]))
			m.makeRoom(q)
		case 6:
			c.outside.Add(1)
			f.memo.Advance()
			m.advance()
		default:
			node := random.IntN(len(c.nodes))
			value, err := c.get(ctx, node)
			require.NoError(t, err)
			require.Equal(t, c.fromScratch(f.source.Data())[node], value, "node %d at step %d", node, i)
			m.get(node, true)
		}
		if i == 200 {
			f.evictRows()
		}
		require.NoError(t, f.memo.Check())
		afterEach(c, m)
	}
}

func TestRandomGraphsComputeExactlyWhatTheModelDoes(t *testing.T) {
	eachSeed(t, func(t *testing.T, random *rand.Rand) {
		exercise(t, random, memo.Options{}, func(c *cachedGraph, m *model) {
			runs := make([]int64, len(c.runs))
			for node := range runs {
				runs[node] = c.runs[node].Load()
			}
			require.Equal(t, m.runs, runs, "computations by node")
			for q := range graphQueries {
				values, records, _ := m.count(q)
				counts := c.memo.Stats().Queries[fmt.Sprint("q", q)]
				require.Equal(t, [2]int64{values, records}, [2]int64{counts.Values, counts.Records}, "values and records of q%d", q)
			}
		})
	})
}

func tightLimits(random *rand.Rand) memo.Options {
	return memo.Options{Memory: 2000 + random.Int64N(20_000), EvictedMemory: 1 + random.Int64N(8000)}
}

func TestRandomGraphsUnderTightLimits(t *testing.T) {
	eachSeed(t, func(t *testing.T, random *rand.Rand) {
		o := tightLimits(random)
		exercise(t, random, o, func(c *cachedGraph, _ *model) {
			require.LessOrEqual(t, c.memo.Stats().EvictedBytes, o.EvictedMemory)
		})
	})
}

// Each value must be that of one state of the rows, between the last write that had
// returned before the call and the last that had begun before it returned.
func TestRandomGraphsBesideAWriter(t *testing.T) {
	eachSeed(t, func(t *testing.T, random *rand.Rand) {
		f := newFixture(t, pick(random, []memo.Options{{}, tightLimits(random)}))
		o := pick(random, []rowcache.TableOptions{{}, {Source: f.source}, {Source: memsource.Snapshotting{Source: f.source}}, {Source: f.source, WriteBehind: true}})
		f.table = f.open("other rows", o)
		t.Logf("source %T, write-behind %v", o.Source, o.WriteBehind)
		f.source.SetHook(func(context.Context, memsource.Moment) error {
			runtime.Gosched()
			return nil
		})
		c := f.cacheGraph(randomGraph(random, false), o)
		c.onStep = runtime.Gosched
		c.modulus = max(c.modulus, 5)

		data := memsource.Data{}
		batches := make([]*rowcache.Batch, 150)
		states := [][]int{c.fromScratch(data)}
		for i := range batches {
			var mutations []rowcache.Mutation
			batches[i], mutations = c.randomWrite(random)
			data.Apply(mutations...)
			states = append(states, c.fromScratch(data))
		}
		var begun, returned atomic.Int64
		var readers sync.WaitGroup
		calls := make(chan struct{}) // paces the writer
		for range 4 {
			random := rand.New(rand.NewPCG(random.Uint64(), 0))
			readers.Go(func() {
				for range calls {
					node := random.IntN(len(c.nodes))
					first := returned.Load()
					ctx, cancel := context.WithCancel(t.Context())
					if random.IntN(10) == 0 {
						go cancel()
					}
					value, err := c.get(ctx, node)
					if !errors.Is(err, context.Canceled) && !errors.Is(err, rowcache.ErrSnapshotTooOld) || ctx.Err() == nil && errors.Is(err, context.Canceled) {
						assert.NoError(t, err)
						assert.True(t, slices.ContainsFunc(states[first:begun.Load()+1], func(s []int) bool { return s[node] == value }),
							"node %d is %d, which it was at no time from write %d to %d", node, value, first, begun.Load())
					}
					cancel()
				}
			})
		}
		for _, batch := range batches {
			for range random.IntN(12) {
				calls <- struct{}{}
			}
			begun.Add(1)
			assert.NoError(t, f.cache.Apply(t.Context(), batch))
			returned.Add(1)
			if random.IntN(10) == 0 {
				assert.NoError(t, pick(random, c.queries[:]).SetCapacity(random.IntN(6)))
			}
		}
		close(calls)
		readers.Wait()
		for node, want := range states[len(batches)] {
			value, err := c.get(t.Context(), node)
			require.NoError(t, err)
			require.Equal(t, want, value)
		}
		// Abandoned computations end in their own time.
		assert.Eventually(t, func() bool { return f.memo.Check() == nil }, time.Minute, time.Millisecond)
	})
}
