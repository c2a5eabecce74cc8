package link

import (
	"context"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/table"
)

type result struct {
	value string
	err   error
}

type group struct{ *Table }

func newGroup(maxReads int) group {
	return group{&Table{link: new(Set).newLink(new(status), maxReads), Table: changeset.Table{Info: new(table.Info)}}}
}

func (g group) read(ctx context.Context, read func() (string, error)) (string, error) {
	page, err := g.Shared(ctx, ReadKey{}, func() (*memtable.Page, error) {
		value, err := read()
		return &memtable.Page{Partition: []byte(value)}, err
	})
	if err != nil {
		return "", err
	}
	return string(page.Partition), nil
}

// start has a caller read for a time, or until it gives up.
func (g group) start(ctx context.Context, value string, takes time.Duration) <-chan result {
	done := make(chan result, 1)
	go func() {
		got, err := g.read(ctx, func() (string, error) {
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
		g := newGroup(0)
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
			g := newGroup(1)
			hasty, cancel := context.WithTimeout(t.Context(), after)
			defer cancel()
			g.start(t.Context(), "first", time.Second)
			leader, follower := g.start(hasty, "leader", time.Hour), g.start(t.Context(), "follower", 0)
			require.ErrorIs(t, (<-leader).err, context.DeadlineExceeded)
			require.Equal(t, result{value: "follower"}, <-follower)
			require.Empty(t, g.link.policy.Load().reads)
		})
	}
}

func TestAReadThatEndsItsGoroutineIsAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(0)
		g.start(t.Context(), "first", time.Millisecond)
		go func() {
			_, _ = g.read(t.Context(), func() (string, error) {
				runtime.Goexit()
				return "", nil
			})
		}()
		synctest.Wait()
		require.ErrorIs(t, (<-g.start(t.Context(), "", 0)).err, call.ErrExited)
	})
}
