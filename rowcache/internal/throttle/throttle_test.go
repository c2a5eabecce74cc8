package throttle_test

import (
	"context"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/throttle"
)

type result struct {
	value string
	err   error
}

type group struct {
	throttle.Group[int, string]
	limit throttle.Limit
}

// start has a caller read for a time, or until it gives up.
func (g *group) start(ctx context.Context, value string, takes time.Duration) <-chan result {
	done := make(chan result, 1)
	go func() {
		got, err := g.Do(ctx, g.limit, 0, func() (string, error) {
			select {
			case <-time.After(takes):
				return value, nil
			case <-ctx.Done():
				return "", ctx.Err()
			}
		})
		done <- result{got, err}
	}()
	synctest.Wait()
	return done
}

func TestAReadThatHangsHoldsUpTheNextOnlyBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := new(group)
		began := time.Now()
		stuck := g.start(t.Context(), "stuck", time.Hour)
		second, third := g.start(t.Context(), "second", 0), g.start(t.Context(), "third", 0)
		require.Equal(t, result{value: "second"}, <-second)
		require.Equal(t, result{value: "second"}, <-third)
		require.Less(t, time.Since(began), time.Second)
		require.Equal(t, result{value: "stuck"}, <-stuck)
	})
}

func TestALeaderThatGivesUpFailsNobodyElse(t *testing.T) {
	for _, after := range []time.Duration{time.Millisecond, 150 * time.Millisecond, 2 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			g := &group{limit: make(throttle.Limit, 1)}
			hasty, cancel := context.WithTimeout(t.Context(), after)
			defer cancel()
			g.start(t.Context(), "first", time.Second)
			leader, follower := g.start(hasty, "leader", time.Hour), g.start(t.Context(), "follower", 0)
			require.ErrorIs(t, (<-leader).err, context.DeadlineExceeded)
			require.Equal(t, result{value: "follower"}, <-follower)
			require.Empty(t, g.limit)
		})
	}
}

func TestAReadThatEndsItsGoroutineIsAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := new(group)
		g.start(t.Context(), "first", time.Millisecond)
		go func() {
			_, _ = g.Do(t.Context(), nil, 0, func() (string, error) {
				runtime.Goexit()
				return "", nil
			})
		}()
		synctest.Wait()
		require.ErrorIs(t, (<-g.start(t.Context(), "", 0)).err, call.ErrExited)
	})
}
