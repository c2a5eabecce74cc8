package memo_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func TestAFailureIsSharedAndNotStored(t *testing.T) {
	for message, fail := range map[string]func() error{
		"EOF":                 func() error { return io.EOF },
		`"row" panicked: EOF`: func() error { panic(io.EOF) },
		`"row" panicked: 7`:   func() error { panic(7) },
		`"row" ended its goroutine`: func() error {
			runtime.Goexit()
			return nil
		},
	} {
		inBubble(t, func(f *fixture) {
			g := make(gate)
			failing := true
			row := f.define("row", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
				g.pass()
				if failing {
					return "", fail()
				}
				return f.read(ctx, r, key)
			})
			top := row.over("top", "a")
			calls := []<-chan result{row.start(f.Context(), "a"), row.start(f.Context(), "a"), top.start(f.Context(), "")}
			g.open()
			for _, call := range calls {
				err := (<-call).err
				assert.ErrorContains(f, err, message)
				assert.Equal(f, strings.Contains(message, "EOF"), errors.Is(err, io.EOF))
			}
			failing = false
			top.expect("", "", 2)
			row.expect("a", "", 2)
			assert.Zero(f, f.cache.Stats().Snapshots)
		})
	}
}

func TestAPanicInAnOptionIsAnError(t *testing.T) {
	f := newFixture(t, memo.Options{})
	q := f.defineWith("row", f.read, memo.QueryOptions[string]{Size: func(string) int { panic("no size") }})
	_, err := q.Get(t.Context(), "a")
	assert.ErrorContains(t, err, "no size")
}

func TestAValueMadeFromAnErrorIsNotStored(t *testing.T) {
	f := newFixture(t, memo.Options{})
	f.source.SetHook(func(context.Context, memsource.Moment) error { return io.EOF })
	top := f.define("fallback", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
		if _, err := f.read(ctx, r, key); err != nil {
			return "unknown", nil //nolint:nilerr // that is the test
		}
		return "known", nil
	}).over("top", "a")
	top.expect("", "unknown", 1)
	f.source.SetHook(nil)
	top.expect("", "known", 2)
	top.expect("", "known", 2)
}

func TestAnErrorFromBeforeAWriteIsNotGivenAfterIt(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.warm("a", "")
		g := make(gate)
		q := f.define("row", after(g.pass, func(ctx context.Context, r *memo.Reader, key string) (string, error) {
			if value, err := f.read(ctx, r, key); value != "" {
				return value, err
			}
			return "", io.EOF
		}))
		early := q.start(f.Context(), "a")
		f.put("a", "1")
		late := q.start(f.Context(), "a")
		g.open()
		assert.ErrorIs(f, (<-early).err, io.EOF)
		assert.Equal(f, result{value: "1"}, <-late)
	})
}

type userKey struct{}

func TestOneCallersCancellationFailsNoOther(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.warm("a", "1")
		g := make(gate)
		row := f.define("row", after(g.pass, func(ctx context.Context, r *memo.Reader, key string) (string, error) {
			value, err := f.read(ctx, r, key)
			return fmt.Sprint(ctx.Value(userKey{}), value), errors.Join(err, ctx.Err())
		}))
		ctx, cancel := context.WithCancel(context.WithValue(f.Context(), userKey{}, "first:"))
		first, second := row.over("top", "a").start(ctx, ""), row.start(f.Context(), "a")
		cancel()
		assert.ErrorIs(f, (<-first).err, context.Canceled)
		synctest.Wait()
		g.open()
		assert.Equal(f, result{value: "first:1"}, <-second)
		row.expect("a", "first:1", 1)
	})
}

func TestAComputationEndsWhenNobodyWantsIt(t *testing.T) {
	for _, byClose := range []bool{false, true} {
		inBubble(t, func(f *fixture) {
			ended := 0
			slow := f.define("slow", func(ctx context.Context, _ *memo.Reader, _ string) (string, error) {
				<-ctx.Done()
				ended++
				return "half done", nil
			})
			ctx, cancel := context.WithCancel(f.Context())
			defer cancel()
			call := slow.over("top", "").start(ctx, "")
			want := context.Canceled
			if byClose {
				want = memo.ErrClosed
				require.NoError(f, f.memo.Close())
			} else {
				cancel()
			}
			assert.ErrorIs(f, (<-call).err, want)
			synctest.Wait()
			assert.Equal(f, 1, ended)
			assert.Zero(f, f.memo.Stats().Records)
			assert.Zero(f, f.cache.Stats().Snapshots)
		})
	}
}

func TestMisuseIsAnError(t *testing.T) {
	f := newFixture(t, memo.Options{})
	other := newFixture(t, memo.Options{})
	ctx := t.Context()
	second := func(_ any, err error) error { return err }
	var none memo.QueryOptions[string]
	var kept *memo.Reader
	var keptCtx context.Context
	row := f.define("row", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
		kept = r
		keptCtx = context.WithoutCancel(ctx)
		return f.read(ctx, r, key)
	})
	row.expect("a", "", 1)
	floats, err := memo.Define(f.memo, "floats", func(context.Context, *memo.Reader, float64) (string, error) { return "", nil }, none)
	require.NoError(t, err)
	for message, err := range map[string]error{
		"the cache is nil":           second(memo.New(nil, memo.Options{})),
		"Memory is -1":               second(memo.New(f.cache, memo.Options{Memory: -1})),
		"EvictedMemory is -2":        second(memo.New(f.cache, memo.Options{EvictedMemory: -2})),
		"VolatileTTL is -3":          second(memo.New(f.cache, memo.Options{VolatileTTL: -3})),
		"needs a name":               second(memo.Define(f.memo, "", f.read, none)),
		`query "nil" is nil`:         second(memo.Define(f.memo, "nil", function(nil), none)),
		`"row" is already defined`:   second(memo.Define(f.memo, "row", f.read, none)),
		`query "row" is -1`:          row.SetCapacity(-1),
		"not equal to itself":        second(floats.Get(ctx, math.NaN())),
		"after its query had":        second(f.read(ctx, kept, "a")),
		"belongs to another cache":   second(f.define("foreign", other.read).Get(ctx, "")),
		"belongs to another Memo":    second(other.define("across", row.call).Get(ctx, "a")),
		"Limit is -1":                second(f.define("scan", f.scanner(rowcache.Range{Limit: -1})).Get(ctx, "")),
		rowcache.ErrTooLarge.Error(): second(f.define("long", f.read).Get(ctx, strings.Repeat("k", 1<<16))),
	} {
		assert.ErrorContains(t, err, message)
	}
	_, err = row.Get(keptCtx, "a")
	require.NoError(t, err, "a context may outlive its query")

	require.NoError(t, f.memo.Close())
	assert.ErrorIs(t, second(row.Get(ctx, "a")), memo.ErrClosed)
	assert.ErrorIs(t, second(memo.Define(f.memo, "late", f.read, none)), memo.ErrClosed)
	f.put("a", "the cache stays open")
}

func TestErrorsShowNoKey(t *testing.T) {
	type key struct {
		number int
		text   string
		ratio  float64
	}
	f, other := newFixture(t, memo.Options{}), newFixture(t, memo.Options{})
	foreign := other.define("foreign", other.read)
	var q *memo.Query[key, string]
	q, err := memo.Define(f.memo, "secretive", func(ctx context.Context, _ *memo.Reader, k key) (string, error) {
		switch k.ratio {
		case 0:
			panic("bug")
		case 1:
			runtime.Goexit()
		case 2:
			return foreign.Get(ctx, k.text)
		}
		return q.Get(ctx, k)
	}, memo.QueryOptions[string]{})
	require.NoError(t, err)
	for _, ratio := range []float64{0, 1, 2, 3, math.NaN()} {
		_, err := q.Get(t.Context(), key{0x7654321, "hunter2", ratio})
		require.ErrorContains(t, err, "secretive")
		assert.NotRegexp(t, fmt.Sprint("hunter2|7654321|", 0x7654321), err.Error())
	}
}

// A closed cache hears of no more changes.
func TestNoValueOutlastsItsCache(t *testing.T) {
	f := newFixture(t, memo.Options{})
	f.warm("a", "1")
	q := f.define("row", f.read)
	q.expect("a", "1", 1)
	require.NoError(t, f.cache.Close())
	_, err := q.Get(t.Context(), "a")
	assert.ErrorIs(t, err, rowcache.ErrClosed)
}
