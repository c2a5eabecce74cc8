package memo_test

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// A hang stalls the next n calls of wait until their contexts end, as a dead connection does.
type hang struct{ n, stalled atomic.Int64 }

func newHang(n int64) *hang {
	h := new(hang)
	h.n.Store(n)
	return h
}

func (h *hang) wait(ctx context.Context) error {
	if h.n.Add(-1) < 0 {
		return nil
	}
	h.stalled.Add(1)
	defer h.stalled.Add(-1)
	<-ctx.Done()
	return ctx.Err()
}

func (h *hang) hook(ctx context.Context, _ memsource.Moment) error { return h.wait(ctx) }

func (h *hang) before(compute function) function {
	return func(ctx context.Context, r *memo.Reader, key string) (string, error) {
		if err := h.wait(ctx); err != nil {
			return "", err
		}
		return compute(ctx, r, key)
	}
}

func (f *fixture) within(d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(f.Context(), d)
	f.Cleanup(cancel)
	return ctx
}

// traffic makes ten calls a second for a minute, and returns how many of them failed.
func (q *query) traffic(key string, newContext func() context.Context) int64 {
	var failed atomic.Int64
	var wg sync.WaitGroup
	for range 600 {
		ctx := newContext()
		wg.Go(func() {
			if _, err := q.Get(ctx, key); err != nil {
				failed.Add(1)
			}
		})
		time.Sleep(101 * time.Millisecond)
	}
	wg.Wait()
	synctest.Wait()
	return failed.Load()
}

func TestOneStuckComputationFailsOnlyItsOwnCallers(t *testing.T) {
	for name, newContext := range map[string]func(*fixture) context.Context{
		"deadline": func(f *fixture) context.Context { return f.within(time.Second) },
		"hang-up": func(f *fixture) context.Context {
			ctx, cancel := context.WithCancel(f.Context())
			time.AfterFunc(time.Second, cancel)
			return ctx
		},
	} {
		for depth := range 3 {
			t.Run(fmt.Sprint(name, "/depth=", depth), func(t *testing.T) {
				inBubble(t, func(f *fixture) {
					h := newHang(1)
					row := f.define("row", h.before(f.read))
					q := row
					for i := range depth {
						q = q.over(fmt.Sprint("level ", i), "a")
					}
					assert.EqualValues(f, 10, q.traffic("a", func() context.Context { return newContext(f) }))
					assert.Zero(f, h.stalled.Load(), "it was cancelled")
					assert.EqualValues(f, 2, row.counts().Computations)
				})
			})
		}
	}
}

func TestASlowComputationGoesOnForTheCallersThatStay(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.warm("a", "1")
		g := make(gate)
		q := f.define("row", after(g.holdFirst(), f.read))
		hasty, patient := q.start(f.within(time.Second), "a"), q.start(f.Context(), "a")
		assert.ErrorIs(f, (<-hasty).err, context.DeadlineExceeded)
		q.expect("a", "1", 2)
		g.open()
		assert.Equal(f, result{value: "1"}, <-patient)
		q.expect("a", "1", 2)
	})
}

func TestStuckComputationsDoNotUseUpAKeysShare(t *testing.T) {
	inBubble(t, func(f *fixture) {
		const stuck = 5
		q := f.define("row", newHang(stuck).before(f.read))
		ctx, leave := context.WithCancel(f.Context())
		defer leave()
		for range stuck {
			q.start(ctx, "a")
			assert.ErrorIs(f, (<-q.start(f.within(time.Second), "a")).err, context.DeadlineExceeded)
		}
		q.expect("a", "", stuck+1)
	})
}

func TestAComputationThatIgnoresItsContextKeepsNothing(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.warm("a", "1")
		g := make(gate)
		defer g.open()
		row := f.define("row", f.read)
		q := f.define("stuck", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
			_, _ = f.read(ctx, r, key)
			_, _ = row.Get(ctx, key)
			g.pass()
			_, err := f.read(context.WithoutCancel(ctx), r, key)
			assert.ErrorIs(f, err, context.Canceled)
			return "too late", nil
		})
		for i := range 10 {
			assert.ErrorIs(f, (<-q.start(f.within(time.Second), "a")).err, context.DeadlineExceeded)
			f.put("a", strconv.Itoa(i))
		}
		synctest.Wait()
		history, _ := f.memo.HistoryBytes()
		assert.Zero(f, history)
		assert.Zero(f, f.cache.Stats().Snapshots)
		assert.Zero(f, f.memo.Stats().Records)
	})
}

func TestCloseDoesNotWaitForWhatIsStuck(t *testing.T) {
	inBubble(t, func(f *fixture) {
		g := make(gate)
		defer g.open()
		f.source.SetHook(func(context.Context, memsource.Moment) error {
			g.pass()
			return nil
		})
		go f.put("a", "1")
		synctest.Wait()
		calls := []<-chan result{
			f.define("stuck", after(g.pass, f.read)).start(f.Context(), "a"),
			f.define("row", f.read).start(f.Context(), "a"),
		}
		start := time.Now()
		require.NoError(f, f.memo.Close())
		for _, call := range calls {
			assert.ErrorIs(f, (<-call).err, memo.ErrClosed)
		}
		synctest.Wait()
		assert.Zero(f, time.Since(start))
		assert.Zero(f, f.cache.Stats().Snapshots)
	})
}

func TestAStuckWriteDoesNotHoldUpTheFirstQueriesOfItsTable(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.put("a", "1")
		f.source.SetHook(newHang(1).hook)
		ctx, endWrite := context.WithCancel(f.Context())
		go func() { assert.Error(f, f.table.Put(ctx, []byte("elsewhere"), nil, nil)) }()
		synctest.Wait()

		q := f.define("row", f.read)
		start := time.Now()
		q.expect("a", "1", 1)
		f.put("a", "2")
		q.expect("a", "2", 2)
		q.expect("a", "2", 3) // the Memo cannot know what that write will change
		assert.Equal(f, 100*time.Millisecond, time.Since(start))

		endWrite()
		synctest.Wait()
		q.expect("a", "2", 4)
		q.expect("a", "2", 4)
	})
}

// The table comes to be observed between two reads, by the end of a write that the Memo never saw.
func TestAQueryThatReadAnUnobservedTableKeepsItsPointInTime(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.put("a", "old")
		f.put("b", "old")
		write, read := make(gate), make(gate)
		hold := write.holdFirst()
		f.source.SetHook(func(context.Context, memsource.Moment) error {
			hold()
			return nil
		})
		other := f.open("other", rowcache.TableOptions{})
		go func() {
			var b rowcache.Batch
			b.Put(f.table, p, []byte("a"), []byte("new"))
			b.Put(f.table, p, []byte("b"), []byte("new"))
			assert.NoError(f, f.cache.Apply(f.Context(), &b))
		}()
		synctest.Wait()
		q := f.define("both", func(ctx context.Context, r *memo.Reader, _ string) (string, error) {
			a, _ := f.read(ctx, r, "a")
			read.pass()
			_, _, _ = r.Get(ctx, other, p, nil, nil)
			b, err := f.read(ctx, r, "b")
			return a + b, err
		})
		call := q.start(f.Context(), "")
		time.Sleep(time.Second)
		write.open()
		synctest.Wait()
		read.open()
		assert.Equal(f, result{value: "oldold"}, <-call)
		q.expect("", "newnew", 2)
	})
}

func TestValidationDoesNotWaitForAQueryThatIsOptional(t *testing.T) {
	for _, byDeadline := range []bool{true, false} {
		inBubble(t, func(f *fixture) {
			f.warm("a", "1")
			h := newHang(0)
			extra := f.define("extra", h.before(f.read))
			page := f.define("page", func(ctx context.Context, _ *memo.Reader, key string) (string, error) {
				var cancel context.CancelFunc
				if byDeadline {
					ctx, cancel = context.WithTimeout(ctx, time.Second)
				} else {
					ctx, cancel = context.WithCancel(ctx)
					time.AfterFunc(time.Second, cancel)
				}
				defer cancel()
				value, _ := extra.Get(ctx, key)
				return "page " + value, nil
			})
			page.expect("a", "page 1", 1)
			h.n.Store(1000)
			f.put("a", "2")
			if !byDeadline { // the Memo cannot see a timer, so it learns from one caller
				assert.ErrorIs(f, (<-page.start(f.within(time.Minute), "a")).err, context.DeadlineExceeded)
				synctest.Wait()
			}
			assert.Equal(f, result{value: "page "}, <-page.start(f.within(time.Minute), "a"))
		})
	}
}
