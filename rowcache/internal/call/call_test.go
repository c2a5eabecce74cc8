package call_test

import (
	"context"
	"io"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/internal/call"
)

func TestGoHasAResultHoweverTheCallEnds(t *testing.T) {
	assert.NoError(t, <-call.Go(func() error { return nil }))
	assert.Equal(t, io.EOF, <-call.Go(func() error { return io.EOF }))
	assert.ErrorIs(t, <-call.Go(func() error { panic(io.EOF) }), io.EOF)
	assert.ErrorIs(t, <-call.Go(func() error {
		runtime.Goexit()
		return nil
	}), call.ErrExited)

	err := <-call.Go(func() error { panic("out of range") })
	assert.ErrorContains(t, err, "out of range")
	assert.ErrorContains(t, err, "call_test.go", "the stack")
}

func TestAWaitEndsWithItsContextOrTheLife(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		life := call.NewLife(time.Minute)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		require.NoError(t, life.Sleep(ctx, 40*time.Second))
		require.ErrorIs(t, life.Sleep(ctx, 40*time.Second), context.DeadlineExceeded)

		time.AfterFunc(time.Second, life.End)
		require.ErrorIs(t, life.Await(t.Context(), nil), call.ErrClosed)
		require.ErrorIs(t, life.Ready(ctx), call.ErrClosed, "which comes before the context's error")
	})
}

func TestADetachedContextHasOnlyTheValuesOfItsCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type key struct{}
		life := call.NewLife(time.Minute)
		caller, cancel := context.WithCancelCause(context.WithValue(t.Context(), key{}, "trace"))
		detached := life.Detach(caller)
		bounded, release := life.Bounded(caller)
		defer release()

		cancel(io.EOF)
		require.Equal(t, "trace", bounded.Value(key{}))
		time.Sleep(life.Timeout - time.Second)
		require.NoError(t, bounded.Err())
		time.Sleep(2 * time.Second)
		require.ErrorIs(t, bounded.Err(), context.DeadlineExceeded)

		require.NoError(t, context.Cause(detached))
		life.End()
		require.ErrorIs(t, context.Cause(detached), context.Canceled)
	})
}
