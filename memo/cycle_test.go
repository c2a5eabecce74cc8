package memo_test

import (
	"context"
	"runtime"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache/typed"
)

// follow defines a query that follows rows as links, until one is empty.
func (f *fixture) follow(wait func()) (q *query) {
	q = f.define("follow", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
		next, err := f.read(ctx, r, key)
		wait()
		if next == "" {
			return key, err
		}
		return q.Get(ctx, next)
	})
	return q
}

func TestACycleNamesItsQueries(t *testing.T) {
	f := newFixture(t, memo.Options{})
	q := f.follow(func() {})
	f.put("a", "b")
	f.put("b", "c")
	q.expect("a", "c", 3)
	for next, want := range map[string]string{"b": "follow -> follow -> follow", "c": "follow -> follow"} {
		f.put("c", next)
		_, err := q.Get(t.Context(), "a")
		require.ErrorIs(t, err, memo.ErrCycle)
		assert.EqualError(t, err, "memo: cycle: "+want)
	}
	f.put("c", "")
	value, err := q.Get(t.Context(), "a")
	assert.Equal(t, result{value: "c"}, result{value, err})
}

func TestACycleAcrossGoroutines(t *testing.T) {
	inBubble(t, func(f *fixture) {
		g := make(gate)
		q := f.follow(g.pass)
		f.put("a", "b")
		f.put("b", "c")
		f.put("c", "a")
		calls := []<-chan result{q.start(f.Context(), "a"), q.start(f.Context(), "b"), q.start(f.Context(), "c")}
		g.open()
		for _, call := range calls {
			err := (<-call).err
			assert.ErrorIs(f, err, memo.ErrCycle)
			assert.EqualError(f, err, "memo: cycle: follow -> follow -> follow -> follow")
		}
	})
}

// a calls b at one time, and b calls a at another, while both are under way.
func TestCallsInOppositeDirectionsAtTwoTimesAreNoCycle(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.warm("caller", "a")
		gates := map[string]gate{"a": make(gate), "b": make(gate)}
		var q *query
		q = f.define("turn", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
			gates[key].pass()
			if caller, err := f.read(ctx, r, "caller"); caller != key {
				return key, err
			}
			return q.Get(ctx, map[string]string{"a": "b", "b": "a"}[key])
		})
		early := q.start(f.Context(), "a")
		f.put("caller", "b")
		late := q.start(f.Context(), "b")
		gates["b"].open()
		again := q.start(f.Context(), "b")
		gates["a"].open()
		assert.Equal(f, result{value: "b"}, <-early)
		assert.Equal(f, result{value: "a"}, <-late)
		assert.Equal(f, result{value: "a"}, <-again)
	})
}

// loaderCycle defines a query that reads a map, whose loader calls the query.
func (f *fixture) loaderCycle(wait func()) (q *query, m *typed.Map[string, string]) {
	m, err := typed.NewMap(typed.MapOptions[string, string]{Cache: f.cache, Name: "map", Load: func(ctx context.Context, key string) (string, error) {
		wait()
		return q.Get(ctx, key)
	}})
	require.NoError(f, err)
	q = f.define("mapped", func(ctx context.Context, _ *memo.Reader, key string) (string, error) {
		wait()
		value, _, err := m.Get(ctx, key)
		return value, err
	})
	return q, m
}

func TestACycleThroughALoader(t *testing.T) {
	inBubble(t, func(f *fixture) {
		q, _ := f.loaderCycle(func() {})
		_, err := q.Get(f.Context(), "a")
		assert.ErrorIs(f, err, memo.ErrCycle)
	})
}

// Each end is started by a caller of its own, so that no context shows the cycle.
func TestACycleThroughALoaderEndsWithItsCallers(t *testing.T) {
	inBubble(t, func(f *fixture) {
		g := make(gate)
		q, m := f.loaderCycle(g.pass)
		ctx, cancel := context.WithCancel(f.Context())
		go func() { _, _, _ = m.Get(ctx, "a") }()
		call := q.start(ctx, "a")
		g.open()
		synctest.Wait()
		cancel()
		assert.ErrorIs(f, (<-call).err, context.Canceled)
		synctest.Wait()
		_, err := q.Get(f.Context(), "a")
		assert.ErrorIs(f, err, memo.ErrCycle, "nothing is left to join")
		buffer := make([]byte, 1<<20)
		assert.NotContains(f, string(buffer[:runtime.Stack(buffer, true)]), "loaderCycle")
	})
}
