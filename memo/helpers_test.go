package memo_test

import (
	"context"
	"strconv"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// A fixture is a Memo over a cache with one table that mirrors a source.
type fixture struct {
	*testing.T
	cache  *rowcache.Cache
	source *memsource.Source
	table  *rowcache.Table
	memo   *memo.Memo
}

func newFixture(t *testing.T, o memo.Options) *fixture {
	cache, err := rowcache.New(rowcache.Options{Memory: 2 << 20, Shards: 2})
	require.NoError(t, err)
	f := &fixture{T: t, cache: cache, source: new(memsource.Source)}
	f.table = f.open("rows", rowcache.TableOptions{Source: f.source})
	f.memo, err = memo.New(cache, o)
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, f.memo.Check())
		assert.NoError(t, f.memo.Close())
		assert.NoError(t, f.memo.Check())
		assert.Zero(t, f.memo.Stats().Records)
		assert.NoError(t, cache.Close())
	})
	return f
}

// inBubble runs a test on synctest's clock.
func inBubble(t *testing.T, test func(f *fixture)) {
	synctest.Test(t, func(t *testing.T) {
		test(newFixture(t, memo.Options{}))
		synctest.Wait()
	})
}

func (f *fixture) open(name string, o rowcache.TableOptions) *rowcache.Table {
	table, err := f.cache.OpenTable(name, o)
	require.NoError(f, err)
	return table
}

// The helpers below work on partition "p" of the fixture's table.
var p = []byte("p")

func (f *fixture) put(key, value string) {
	assert.NoError(f, f.table.Put(f.Context(), p, []byte(key), []byte(value)))
}

func (f *fixture) read(ctx context.Context, r *memo.Reader, key string) (string, error) {
	value, _, err := r.Get(ctx, f.table, p, []byte(key), nil)
	return string(value), err
}

// evictRows pushes the rows out of the cache, by filling a table that no query reads.
func (f *fixture) evictRows() {
	junk := f.open("junk", rowcache.TableOptions{})
	value := make([]byte, 2000)
	for i := 0; i < 3000 || f.cache.Stats().Tables["rows"].Rows > 0; i++ {
		require.Less(f, i, 100_000, "the rows are still cached")
		for _, name := range []int{i % 3000, i % 3000} {
			require.NoError(f, junk.Put(f.Context(), strconv.AppendInt(nil, int64(name), 10), nil, value))
			_, _, err := junk.Get(f.Context(), strconv.AppendInt(nil, int64(name), 10), nil, value[:0])
			require.NoError(f, err)
		}
	}
}

// A query is from string to string, as is enough for most tests.
type query struct {
	*memo.Query[string, string]
	f    *fixture
	name string
}

type function = func(ctx context.Context, r *memo.Reader, key string) (string, error)

func (f *fixture) define(name string, compute function) *query {
	return f.defineWith(name, compute, memo.QueryOptions[string]{})
}

func (f *fixture) defineWith(name string, compute function, o memo.QueryOptions[string]) *query {
	q, err := memo.Define(f.memo, name, compute, o)
	require.NoError(f, err)
	return &query{q, f, name}
}

// over defines a query that joins the values of q for some keys.
func (q *query) over(name string, keys ...string) *query {
	return q.f.define(name, func(ctx context.Context, _ *memo.Reader, _ string) (all string, _ error) {
		for _, key := range keys {
			value, err := q.Get(ctx, key)
			if err != nil {
				return "", err
			}
			all += value
		}
		return all, nil
	})
}

func (q *query) counts() memo.Counts { return q.f.memo.Stats().Queries[q.name] }

// expect asserts a key's value, and how often the query has been computed in all.
func (q *query) expect(key, value string, computations int64) {
	q.f.Helper()
	got, err := q.Get(q.f.Context(), key)
	require.NoError(q.f, err)
	require.Equal(q.f, value, got)
	require.Equal(q.f, computations, q.counts().Computations, "computations of %s", q.name)
}

type result struct {
	value string
	err   error
}

// start calls the query on a goroutine, and returns once the bubble is at rest.
func (q *query) start(ctx context.Context, key string) <-chan result {
	done := make(chan result, 1)
	go func() {
		value, err := q.Get(ctx, key)
		done <- result{value, err}
	}()
	synctest.Wait()
	return done
}

// A gate holds up whoever passes until it is opened.
type gate chan struct{}

func (g gate) pass() { <-g }
func (g gate) open() { close(g) }

// holdFirst returns a function that waits at the gate the first time only.
func (g gate) holdFirst() func() {
	first := make(chan gate, 1)
	first <- g
	return func() {
		select {
		case g := <-first:
			g.pass()
		default:
		}
	}
}
