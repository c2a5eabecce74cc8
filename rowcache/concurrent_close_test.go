//go:build shoal_invariants

package rowcache_test

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func TestHookedNoStaleHitAfterAWriteThatRacedWithClose(t *testing.T) {
	c := newCache(t, rowcache.Options{Memory: 2 * mib, Shards: 2})
	source := new(memsource.Source)
	table := openTable(t, c, "t", source)
	n := 0
	for c.ShardOf(number(n)) != 0 || c.ShardOf(number(n+1)) != 1 {
		n++
	}
	both := func(value string) *rowcache.Batch {
		var b rowcache.Batch
		b.Put(table, number(n), nil, []byte(value))
		b.Put(table, number(n+1), nil, []byte(value))
		return &b
	}
	require.NoError(t, c.Apply(ctx, both("old")))
	between, resume := make(chan struct{}), make(chan struct{})
	defer close(resume)
	var messages atomic.Int32
	source.SetHook(func(_ context.Context, m memsource.Moment) error {
		if m == memsource.AfterWrite {
			t.Cleanup(invariants.Install(invariants.Hooks{Reach: func(p invariants.Point) {
				if p == invariants.BeforeMessage && messages.Add(1) == 2 {
					close(between) // shard 0 is closed, and shard 1 is not
					<-resume
				}
			}}))
			go func() { _ = c.Close() }()
			<-between
		}
		return nil
	})
	require.NoError(t, c.Apply(ctx, both("new")))
	_, _, err := table.Get(ctx, number(n+1), nil, nil)
	require.ErrorIs(t, err, rowcache.ErrClosed)
}
