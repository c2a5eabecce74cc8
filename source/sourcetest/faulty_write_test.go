package sourcetest_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/test/memsource"
)

// writing replaces Write.
func writing(write func(context.Context, *fake, mutations) error) func(*fake) {
	return func(f *fake) { f.write = func(ctx context.Context, ms mutations) error { return write(ctx, f, ms) } }
}

// refusing fails the writes that have a certain kind of mutation.
func refusing(op rowcache.Op, ifExists bool) func(*fake) {
	return writing(func(ctx context.Context, f *fake, ms mutations) error {
		for _, m := range ms {
			if _, exists := f.store.Data().Get(memsource.Place{Table: m.Table, Partition: string(m.Partition)}, m.Key); m.Op == op && exists == ifExists {
				return errors.New("refused")
			}
		}
		return f.soundWrite(ctx, ms)
	})
}

// refusingOn wraps ErrRefused in the errors that have a certain cause.
func refusingOn(cause error) func(*fake) {
	return writing(func(ctx context.Context, f *fake, ms mutations) error {
		err := ctx.Err()
		if err == nil {
			err = f.soundWrite(ctx, ms)
		}
		if errors.Is(err, cause) {
			return errors.Join(rowcache.ErrRefused, err)
		}
		return err
	})
}

// panickingOn panics in place of certain errors. A clause that allows an error allows no panic.
func panickingOn(chosen func(error) bool) func(*fake) {
	return writing(func(ctx context.Context, f *fake, ms mutations) error {
		err := f.soundWrite(ctx, ms)
		if chosen(err) {
			panic(err)
		}
		return err
	})
}

var writeFaults = []fault{
	{"Sample", "refuses every insert", refusing(rowcache.OpPut, false)},
	{"Write/delete", "deletes to the end of the partition", rewriting(func(m *rowcache.Mutation) {
		if m.Op == rowcache.OpDelete {
			m.Op = rowcache.OpDeleteRange
		}
	})},
	{"Write/delete", "fails if the row is absent", refusing(rowcache.OpDelete, false)},
	{"Write/put", "only inserts", refusing(rowcache.OpPut, true)},
	{"Write/range", "includes End", rewriting(func(m *rowcache.Mutation) {
		if len(m.End) > 0 {
			m.End = after(m.End)
		}
	})},
	{"Write/range", "takes an empty End for the least key", rewriting(func(m *rowcache.Mutation) {
		if len(m.End) == 0 {
			m.End = []byte{0}
		}
	})},
	{"Write/range", "takes an End that is no key for an open one", rewriting(func(m *rowcache.Mutation) {
		if !isTuple[int64](m.End) {
			m.End = nil
		}
	})},
	{"Write/order", "groups by kind", writing(func(ctx context.Context, f *fake, ms mutations) error {
		return f.soundWrite(ctx, slices.SortedStableFunc(slices.Values(ms), func(a, b rowcache.Mutation) int { return cmp.Compare(a.Op, b.Op) }))
	})},
	{"Write/exact", "drops what follows the value's last column", rewriting(func(m *rowcache.Mutation) {
		if _, rest, err := key.Decode[string](m.Value); err == nil {
			m.Value = m.Value[:len(m.Value)-len(rest)]
		}
	})},
	{"Write/exact", "skips a bad row in silence", writing(func(ctx context.Context, f *fake, ms mutations) error {
		_ = f.soundWrite(ctx, ms)
		return nil
	})},
	{"Write/exact", "panics on a bad row", panickingOn(func(err error) bool { return err != nil })},
	{"Write/atomic", "has no transaction", writing(func(ctx context.Context, f *fake, ms mutations) error {
		for m := range slices.Chunk(ms, 1) {
			if err := f.soundWrite(ctx, m); err != nil {
				return err
			}
		}
		return nil
	})},
	{"Write/unchanged", "appends to a key", rewriting(func(m *rowcache.Mutation) { m.Key = append(m.Key, 0)[:len(m.Key)] })},
	{"Write/unchanged", "reorders the slice", writing(func(ctx context.Context, f *fake, ms mutations) error {
		defer slices.Reverse(ms)
		return f.soundWrite(ctx, ms)
	})},
	{"Write/kept", "stores the slice of a value", func(f *fake) {
		var kept sync.Map
		rewriting(func(m *rowcache.Mutation) {
			if m.Op == rowcache.OpPut {
				kept.Store(string(m.Value), m.Value)
			}
		})(f)
		answering(func(_ request, all []rowcache.Row) []rowcache.Row {
			for i, r := range all {
				value, _ := kept.Load(string(r.Value))
				all[i].Value = bytes.Clone(value.([]byte))
			}
			return all
		})(f)
	}},
	{"Write/cancel", "gives up in silence", writing(func(ctx context.Context, f *fake, ms mutations) error {
		select {
		case <-ctx.Done():
			return nil
		default:
			return f.soundWrite(ctx, ms)
		}
	})},
	{"Write/cancel", "gives up halfway", writing(func(ctx context.Context, f *fake, ms mutations) error {
		if ctx.Err() != nil {
			ms = ms[:len(ms)/2]
		}
		return errors.Join(f.soundWrite(ctx, ms), ctx.Err())
	})},
	{"Write/cancel", "calls a cancellation a refusal", refusingOn(context.Canceled)},
	{"Write/concurrent", "shares its buffer", func(f *fake) {
		var shared atomic.Pointer[mutations]
		f.write = func(ctx context.Context, ms mutations) error {
			shared.Store(&ms)
			time.Sleep(time.Millisecond)
			return f.soundWrite(ctx, *shared.Load())
		}
	}},
	{"Errors", "drops the error of a read", answering(func(_ request, all []rowcache.Row) []rowcache.Row { return all })},
	{"Errors", "calls an outage a refusal", refusingOn(errDown)},
	{"Errors", "panics in a write that fails", panickingOn(func(err error) bool { return errors.Is(err, errDown) })},
	{"Errors", "drops the error of a write", writing(func(ctx context.Context, f *fake, ms mutations) error {
		if err := f.soundWrite(ctx, ms); !errors.Is(err, errDown) {
			return err
		}
		return nil
	})},
}
