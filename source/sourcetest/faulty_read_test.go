package sourcetest_test

import (
	"bytes"
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// A fault breaks one clause.
type fault struct {
	clause, name string
	inject       func(*fake)
}

var readFaults = []fault{
	{"Read/rows", "stops after one page", answering(func(_ request, all []rowcache.Row) []rowcache.Row { return all[:min(32, len(all))] })},
	{"Read/rows", "repeats the row between two pages", answering(func(_ request, all []rowcache.Row) []rowcache.Row {
		if len(all) > 32 {
			return slices.Insert(all, 32, all[31])
		}
		return all
	})},
	{"Read/rows", "ignores the table", asking(func(q *request) { q.table = "posts" })},
	{"Read/rows", "never ends", func(f *fake) {
		f.readFunc = func(ctx context.Context, q request) rows {
			all := collect(f.soundRead(ctx, q))
			return func(yield func(rowcache.Row, error) bool) {
				for more := len(all) > 0; more; {
					more = yield(all[0], nil)
				}
			}
		}
	}},
	{"Read/order", "sorts by value", answering(func(_ request, all []rowcache.Row) []rowcache.Row {
		slices.SortFunc(all, func(a, b rowcache.Row) int { return bytes.Compare(a.Value, b.Value) })
		return all
	})},
	{"Read/reverse", "ignores Reverse", asking(func(q *request) { q.Reverse = false })},
	{"Read/start", "leaves out Start", asking(func(q *request) { q.Start = after(q.Start) })},
	{"Read/end", "includes End", asking(func(q *request) {
		if len(q.End) > 0 {
			q.End = after(q.End)
		}
	})},
	{"Read/key", "drops the zero byte of End", asking(func(q *request) {
		if bytes.Equal(q.End, after(q.Start)) && len(q.Start) > 0 {
			q.End = q.Start
		}
	})},
	{"Read/bounds", "takes a Start that is no key for an open one", asking(func(q *request) {
		if !isTuple[int64](q.Start) {
			q.Start = nil
		}
	})},
	{"Read/bounds", "panics on a Start that is no key", asking(func(q *request) {
		if len(q.Start) > 0 && !isTuple[int64](q.Start) {
			panic("no key")
		}
	})},
	{"Read/limit", "ignores Limit", asking(func(q *request) { q.Limit = 0 })},
	{"Read/limit", "limits before it reverses", func(f *fake) {
		f.readFunc = func(ctx context.Context, q request) rows {
			reverse := q.Reverse
			q.Reverse = false
			all := collect(f.soundRead(ctx, q))
			if reverse {
				slices.Reverse(all)
			}
			return yielding(all)
		}
	}},
	{"Read/limit", "ends its goroutine", asking(func(q *request) {
		if q.Limit > 0 {
			runtime.Goexit()
		}
	})},
	{"Read/partition", "trims spaces", asking(func(q *request) { q.partition = bytes.TrimRight(q.partition, " ") })},
	{"Read/partition", "panics on a partition key that is no tuple", asking(func(q *request) {
		if !isTuple[string](q.partition) {
			panic("no tuple")
		}
	})},
	{"Read/stop", "goes on after the loop has ended", func(f *fake) {
		f.readFunc = func(ctx context.Context, q request) rows {
			return func(yield func(rowcache.Row, error) bool) {
				for r, err := range f.soundRead(ctx, q) {
					yield(r, err)
				}
			}
		}
	}},
	{"Read/stop", "leaks a connection of a pool of 100", func(f *fake) {
		var leaked atomic.Int32
		f.readFunc = func(ctx context.Context, q request) rows {
			return func(yield func(rowcache.Row, error) bool) {
				if leaked.Load() == 100 {
					<-ctx.Done()
					return
				}
				for r, err := range f.soundRead(ctx, q) {
					if !yield(r, err) {
						leaked.Add(1)
						return
					}
				}
			}
		}
	}},
	{"Read/unchanged", "appends to the partition key", asking(func(q *request) { q.partition = append(q.partition, '/')[:len(q.partition)] })},
	{"Read/unchanged", "uses End as scratch space", answering(func(q request, all []rowcache.Row) []rowcache.Row {
		clear(q.End)
		return all
	})},
	{"Read/kept", "remembers the last partition key by its slice", func(f *fake) {
		var mu sync.Mutex
		var last, decoded []byte
		asking(func(q *request) {
			mu.Lock()
			defer mu.Unlock()
			if !bytes.Equal(q.partition, last) {
				last, decoded = q.partition, bytes.Clone(q.partition)
			}
			q.partition = decoded
		})(f)
	}},
	{"Read/cancel", "loses its only connection", func(f *fake) {
		var lost atomic.Bool
		f.readFunc = func(ctx context.Context, q request) rows {
			lost.CompareAndSwap(false, ctx.Err() != nil)
			if lost.Load() {
				return failing(errors.New("bad connection"))
			}
			return f.soundRead(ctx, q)
		}
	}},
	{"Read/concurrent", "shares its cursor", func(f *fake) {
		var shared atomic.Pointer[request]
		f.readFunc = func(ctx context.Context, q request) rows {
			shared.Store(&q)
			time.Sleep(time.Millisecond)
			return f.soundRead(ctx, *shared.Load())
		}
	}},
}
