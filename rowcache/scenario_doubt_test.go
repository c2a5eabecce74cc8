package rowcache_test

import (
	"context"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func TestAGetIsNotBehindAnEarlierSnapshotRead(t *testing.T) {
	c := newCache(t, smallest)
	source := new(memsource.Source)
	table := openTable(t, c, "t", memsource.Snapshotting{Source: source})
	p := []byte("p")
	require.NoError(t, table.Put(ctx, p, nil, []byte("old")))
	var inSnapshot, later []byte
	source.SetHook(func(_ context.Context, m memsource.Moment) error {
		if m != memsource.AfterWrite {
			return nil
		}
		return c.View(ctx, func(s *rowcache.Snapshot) (err error) {
			inSnapshot, _, _ = s.Get(ctx, table, p, nil, nil)
			later, _, err = table.Get(ctx, p, nil, nil)
			return err
		})
	})
	require.NoError(t, table.Put(ctx, p, nil, []byte("new")))
	require.Equal(t, string(inSnapshot), string(later))
}

func TestGetManyReportsASourceThatEndsItsGoroutine(t *testing.T) {
	c := newCache(t, smallest)
	source := new(memsource.Source)
	table := openTable(t, c, "t", source)
	lookups := []rowcache.Lookup{{Partition: number(1)}, {Partition: number(2)}}
	for _, l := range lookups {
		source.Commit(rowcache.Mutation{Op: rowcache.OpPut, Table: "t", Partition: l.Partition})
	}
	source.SetHook(func(context.Context, memsource.Moment) error {
		runtime.Goexit()
		return nil
	})
	require.Error(t, table.GetMany(ctx, lookups), "%+v", lookups)
}
