package inflight_test

import (
	"context"
	"io"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/mutation"
)

func TestWritesDuringALoadAreLaidOverIt(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		leader, s := f.lead("a=0 b=0 c=0 d=0 e=0")
		f.write(f.put("a", "1"), f.mutation(mutation.Delete, "b", ""))
		f.write(f.mutation(mutation.DeleteRange, "c", "e"))
		f.write(f.put("d", "1"), f.put("f", "1"))
		follower := f.join(t.Context())
		require.Same(t, leader.Load, follower.Load)

		close(s.release)
		const want = "a=1 d=1 e=0 f=1"
		require.Equal(t, want, f.answer(leader))
		require.Equal(t, want, f.answer(follower))
		require.Equal(t, want, f.cached(keyspan.Span{}))
	})
}

func TestALoadStoresAroundAPendingWrite(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.write(f.put("b", "0"))
		p := f.begin(f.put("b", "1"))
		f.load("a=0 b=1 c=0")
		require.Equal(t, "a=0?", f.cached(keyspan.Span{}), "a reader has seen the write, so the old row must go")
		f.land(p, inflight.Written)
		require.Equal(t, "a=0 b=1 c=0", f.cached(keyspan.Span{}))
	})
}

func TestALoadThatAReaderLeftTakesNoNewcomer(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		leader, stuck := f.lead("a=old")
		follower := f.join(t.Context())
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		_, err := leader.Wait(ended)
		require.ErrorIs(t, err, context.Canceled)
		require.NoError(t, stuck.ctx.Err(), "it has a reader left")

		f.load("a=new")
		follower.Leave()
		require.ErrorIs(t, stuck.ctx.Err(), context.Canceled)

		close(stuck.release)
		synctest.Wait()
		require.Equal(t, "a=new", f.cached(keyspan.Span{}))
	})
}

func TestAnInvalidationKeepsALoadFromStoringItsKeys(t *testing.T) {
	for name, c := range map[string]struct {
		invalidate func(*fixture)
		want       string
	}{
		"range": {func(f *fixture) { f.invalidate("b", "c") }, "a=0?"},
		"table": {func(f *fixture) { f.InvalidateTable(f.table.ID) }, "?"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *testing.T, f *fixture) {
				early, stale := f.lead("a=0 b=0")
				c.invalidate(f)
				late, fresh := f.lead("a=0 b=1")
				close(stale.release)
				f.answer(early)
				require.Equal(t, c.want, f.cached(keyspan.Span{}))
				close(fresh.release)
				f.answer(late)
				require.Equal(t, "a=0 b=1", f.cached(keyspan.Span{}))
			})
		})
	}
}

func TestAFailedLoadStoresNothing(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		k, s := f.lead("a=0")
		l := k.Load
		s.err = io.ErrUnexpectedEOF
		close(s.release)
		answers, err := k.Wait(t.Context())
		require.NoError(t, err)
		require.True(t, answers)
		require.ErrorIs(t, l.Err, io.ErrUnexpectedEOF)
		require.Equal(t, "?", f.cached(keyspan.Span{}))
	})
}

func TestALoadThatWaitsForItselfEndsWithItsCaller(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		caller, s := f.lead("")
		nested := f.join(s.ctx)
		require.Same(t, caller.Load, nested.Load)
		caller.Leave()
		_, err := nested.Wait(s.ctx)
		require.ErrorIs(t, err, context.Canceled)
		close(s.release)
	})
}

func TestASharedCallIsCancelledWithItsLastLoad(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		var a, b inflight.Ticket
		f.asOwner(func() {
			a = f.tracker.Join(t.Context(), f.request([]byte("a")))
			b = f.tracker.Join(t.Context(), f.request([]byte("b")))
		})
		cancelled := make(chan int, 1)
		inflight.StartTogether(t.Context(), []*inflight.Ticket{&a, &b}, func(ctx context.Context, pages []*memtable.Page) error {
			<-ctx.Done()
			cancelled <- len(pages)
			return ctx.Err()
		})
		a.Leave()
		synctest.Wait()
		require.Empty(t, cancelled)
		b.Leave()
		require.Equal(t, 2, <-cancelled)
	})
}
