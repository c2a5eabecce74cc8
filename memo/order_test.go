package memo_test

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// after returns a function that waits and then computes, and before the reverse.
func after(wait func(), compute function) function {
	return func(ctx context.Context, r *memo.Reader, key string) (string, error) {
		wait()
		return compute(ctx, r, key)
	}
}

func before(wait func(), compute function) function {
	return func(ctx context.Context, r *memo.Reader, key string) (string, error) {
		defer wait()
		return compute(ctx, r, key)
	}
}

// warm has the table observed, and a row of it cached.
func (f *fixture) warm(key, value string) {
	f.put(key, value)
	f.define("warm "+key, f.read).expect(key, value, 1)
}

// call is Get as a query's function.
func (q *query) call(ctx context.Context, _ *memo.Reader, key string) (string, error) {
	return q.Get(ctx, key)
}

// holdWrites stops writes at the source, at a moment.
func (f *fixture) holdWrites(at memsource.Moment) gate {
	g := make(gate)
	f.source.SetHook(func(_ context.Context, m memsource.Moment) error {
		if m == at {
			g.pass()
		}
		return nil
	})
	return g
}

func TestACallAfterAWriteGetsNothingFromBeforeIt(t *testing.T) {
	for name, order := range map[string]func(func(), function) function{"read, write": before, "write, read": after} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(f *fixture) {
				f.warm("a", "old")
				g := make(gate)
				q := f.define("row", order(g.holdFirst(), f.read))
				early := q.start(f.Context(), "a")
				f.put("a", "new")
				late := q.start(f.Context(), "a")
				assert.Equal(f, name == "read, write", len(late) == 1, "it waits only for what might serve it")
				g.open()
				assert.Equal(f, result{value: "old"}, <-early)
				assert.Equal(f, result{value: "new"}, <-late)
				q.expect("a", "new", 2)
			})
		})
	}
}

func TestCallersShareAComputationAcrossUnrelatedWrites(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.warm("a", "1")
		g := make(gate)
		q := f.define("row", after(g.pass, f.read))
		var calls []<-chan result
		for i := range 10 {
			calls = append(calls, q.start(f.Context(), "a"), q.over(fmt.Sprint("top", i), "a").start(f.Context(), ""))
			f.put("b", "")
		}
		g.open()
		for _, call := range calls {
			assert.Equal(f, result{value: "1"}, <-call)
		}
		q.expect("a", "1", 1)
	})
}

func TestCallersShareTheFirstReadOfATable(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.put("a", "1")
		g := make(gate)
		q := f.define("row", after(g.pass, f.read))
		left, right := q.over("left", "a").start(f.Context(), ""), q.over("right", "a").start(f.Context(), "")
		g.open()
		assert.Equal(f, result{value: "1"}, <-left)
		assert.Equal(f, result{value: "1"}, <-right)
		q.expect("a", "1", 1)
	})
}

func TestAnOldViewTakesANewValueOnlyIfNothingChanged(t *testing.T) {
	for written, computations := range map[string]int64{"a": 2, "b": 1} {
		inBubble(t, func(f *fixture) {
			f.warm("a", "old")
			g := make(gate)
			row := f.define("row", f.read)
			old := f.define("top", after(g.pass, row.call)).start(f.Context(), "a")
			f.put(written, "new")
			now := map[string]string{"a": "new", "b": "old"}[written]
			row.expect("a", now, 1)
			g.open()
			assert.Equal(f, result{value: "old"}, <-old)
			row.expect("a", now, computations)
		})
	}
}

// Each part of the early value is right at some time of the late call, but never both.
func TestACallTakesNoValueWhosePartsWereRightAtDifferentTimes(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.warm("a", "0")
		f.put("b", "x")
		g := make(gate)
		row := f.define("row", f.read)
		both := f.define("both", func(ctx context.Context, r *memo.Reader, _ string) (string, error) {
			b, _ := before(g.pass, f.read)(ctx, r, "b")
			a, err := row.Get(ctx, "a")
			return a + b, err
		})
		early := both.start(f.Context(), "")
		f.put("a", "1")
		late := both.start(f.Context(), "")
		f.put("b", "y")
		f.put("a", "0")
		row.expect("a", "0", 1)
		g.open()
		assert.Equal(f, result{value: "0x"}, <-early)
		assert.Equal(f, result{value: "0y"}, <-late)
	})
}

func TestAValueFromDuringAWriteIsNotStored(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.warm("a", "old")
		f.put("b", "other")
		q, g := f.define("row", f.read), f.holdWrites(memsource.BeforeWrite)
		go f.put("a", "new")
		synctest.Wait()
		q.expect("a", "old", 1)
		q.expect("b", "other", 2)
		g.open()
		synctest.Wait()
		q.expect("a", "new", 3)
		q.expect("b", "other", 3)
	})
}

func TestCallersShareWhileEveryComputationIsOutdated(t *testing.T) {
	inBubble(t, func(f *fixture) {
		g := make(gate)
		q := f.define("row", before(g.pass, f.read))
		var calls []<-chan result
		for i := range 50 {
			f.put("a", fmt.Sprintf("%02d", i))
			calls = append(calls, q.start(f.Context(), "a"))
		}
		g.open()
		for i, call := range calls {
			assert.GreaterOrEqual(f, (<-call).value, fmt.Sprintf("%02d", i))
		}
		q.expect("a", "49", 3)
	})
}

func TestAWriteBeforeTheFirstReadOfATable(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.put("a", "old")
		g := make(gate)
		q := f.define("row", after(g.pass, f.read))
		call := q.start(f.Context(), "a")
		f.put("a", "new") // which nobody observes
		g.open()
		assert.Equal(f, result{value: "new"}, <-call)
		q.expect("a", "new", 1)
	})
}

func TestABatchBeforeTheFirstReadOfOneOfItsTables(t *testing.T) {
	inBubble(t, func(f *fixture) {
		other := f.open("other", rowcache.TableOptions{Source: f.source})
		g := make(gate)
		write := func(value string) {
			var b rowcache.Batch
			b.Put(f.table, p, nil, []byte(value))
			b.Put(other, p, nil, []byte(value))
			require.NoError(f, f.cache.Apply(f.Context(), &b))
		}
		write("0")
		second := f.define("second", func(ctx context.Context, r *memo.Reader, _ string) (string, error) {
			value, _, err := r.Get(ctx, other, p, nil, nil)
			return string(value), err
		})
		both := f.define("both", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
			a, _ := before(g.pass, f.read)(ctx, r, key)
			b, err := second.Get(ctx, key)
			return a + b, err
		})
		call := both.start(f.Context(), "")
		write("1")
		g.open()
		assert.Equal(f, result{value: "00"}, <-call)
		second.expect("", "1", 2)
		both.expect("", "11", 2)
	})
}

func TestAFullHistoryStaysBoundedAndRight(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.table = f.open("plain", rowcache.TableOptions{})
		f.warm("a", "old")
		g := make(gate)
		q := f.define("row", after(g.pass, f.read))
		call := q.start(f.Context(), "a")
		f.put("a", "new")
		for range 300 {
			require.NoError(f, f.table.Delete(f.Context(), []byte("busy"), make([]byte, 30_000)))
		}
		bytes, limit := f.memo.HistoryBytes()
		assert.InDelta(f, limit-50_000, bytes, 50_000)
		g.open()
		assert.Equal(f, result{value: "old"}, <-call)
		q.expect("a", "new", 2)
	})
}

func TestATransferTotalIsNeverTorn(t *testing.T) {
	const accounts, each = 8, 100
	f := newFixture(t, memo.Options{})
	f.table = f.open("accounts", rowcache.TableOptions{Source: memsource.Snapshotting{Source: f.source}})
	balances := make([]int, accounts)
	for i := range balances {
		balances[i] = each
		require.NoError(t, f.table.Put(t.Context(), []byte{byte(i)}, nil, fmt.Append(nil, each)))
	}
	type span struct{ from, to int }
	var sum *memo.Query[span, int]
	sum, err := memo.Define(f.memo, "sum", func(ctx context.Context, r *memo.Reader, s span) (int, error) {
		if s.to-s.from == 1 {
			value, _, err := r.Get(ctx, f.table, []byte{byte(s.from)}, nil, nil)
			assert.NoError(t, err)
			return strconv.Atoi(string(value))
		}
		var total atomic.Int64
		var halves sync.WaitGroup
		for _, half := range []span{{s.from, (s.from + s.to) / 2}, {(s.from + s.to) / 2, s.to}} {
			halves.Go(func() {
				n, err := sum.Get(ctx, half)
				assert.NoError(t, err)
				total.Add(int64(n))
			})
		}
		halves.Wait()
		return int(total.Load()), nil
	}, memo.QueryOptions[int]{Capacity: 12})
	require.NoError(t, err)

	var readers sync.WaitGroup
	calls := make(chan int)
	for range 4 {
		readers.Go(func() {
			for i := range calls {
				_, err := sum.Get(t.Context(), span{i % accounts, i%accounts + 1})
				assert.NoError(t, err)
				total, err := sum.Get(t.Context(), span{0, accounts})
				assert.NoError(t, err)
				assert.Equal(t, accounts*each, total)
			}
		})
	}
	for i := range 3000 {
		calls <- i
		var b rowcache.Batch
		for delta, account := range map[int]int{-1: i * 7 % accounts, +1: (i*7 + 1 + i%5) % accounts} {
			balances[account] += delta
			b.Put(f.table, []byte{byte(account)}, nil, fmt.Append(nil, balances[account]))
		}
		require.NoError(t, f.cache.Apply(t.Context(), &b))
	}
	close(calls)
	readers.Wait()
}
