package nats_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
	"github.com/shoal/shoal/test/nats/natstest"
)

func commit(source *memsource.Source, key, value string) {
	source.Commit(rowcache.Mutation{Op: rowcache.OpPut, Table: "t", Partition: partition, Key: []byte(key), Value: []byte(value)})
}

// withEachSource runs a test on a source that has "old" for a and b, with and without source snapshots.
func withEachSource(t *testing.T, test func(*testing.T, *memsource.Source, rowcache.Source)) {
	t.Parallel()
	for _, name := range []string{"plain", "snapshotter"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			data := new(memsource.Source)
			commit(data, "a", "old")
			commit(data, "b", "old")
			if name == "plain" {
				test(t, data, data)
			} else {
				test(t, data, memsource.Snapshotting{Source: data})
			}
		})
	}
}

func (n *node) table(cache *rowcache.Cache, source rowcache.Source) *rowcache.Table {
	table, err := cache.OpenTable("t", rowcache.TableOptions{Source: source, Backplane: n.Plane})
	require.NoError(n.t, err)
	return table
}

func snapshotOf(t *testing.T, cache *rowcache.Cache, table *rowcache.Table) func(key string) (string, error) {
	s, err := cache.Snapshot(t.Context())
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return func(key string) (string, error) {
		value, _, err := s.Get(t.Context(), table, partition, []byte(key), nil)
		return string(value), err
	}
}

func TestAMessageIsAnInvalidationToAnOpenSnapshot(t *testing.T) {
	withEachSource(t, func(t *testing.T, _ *memsource.Source, source rowcache.Source) {
		n := newNode(t, natstest.NewServer(t), longLag)
		cache := newCache(t)
		get := snapshotOf(t, cache, n.table(cache, source))
		require.NoError(t, n.table(newCache(t), source).Put(t.Context(), partition, []byte("a"), []byte("new")))
		n.sync()
		_, err := get("a")
		require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
		value, err := get("b")
		require.NoError(t, err)
		assert.Equal(t, "old", value)
	})
}

func TestASnapshotThatOpensInASuspensionReadsTheSourceAndNoLaterWrite(t *testing.T) {
	withEachSource(t, func(t *testing.T, data *memsource.Source, source rowcache.Source) {
		n := newNode(t, natstest.NewServer(t), longLag)
		cache := newCache(t)
		table := n.table(cache, source)
		_, _, err := table.Get(t.Context(), partition, []byte("a"), nil)
		require.NoError(t, err)
		require.NoError(t, n.Close())
		commit(data, "a", "new")

		get := snapshotOf(t, cache, table)
		require.ErrorIs(t, table.Put(t.Context(), partition, []byte("b"), []byte("later")), rowcache.ErrNotPublished)
		value, err := get("a")
		require.NoError(t, err)
		assert.Equal(t, "new", value)
		value, err = get("b")
		if _, snapshots := source.(rowcache.Snapshotter); snapshots {
			require.NoError(t, err)
			assert.Equal(t, "old", value)
		} else {
			assert.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
		}
	})
}

func TestMemoFollowsMessagesAndSuspensions(t *testing.T) {
	withEachSource(t, func(t *testing.T, data *memsource.Source, source rowcache.Source) {
		s := natstest.NewServer(t)
		cache := newCache(t)
		a, b := newNode(t, s, longLag), newNode(t, s, shortLag)
		writer, table := a.table(newCache(t), source), b.table(cache, source)
		m, err := memo.New(cache, memo.Options{})
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, m.Close()) })
		query, err := memo.Define(m, "a", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
			value, _, err := r.Get(ctx, table, partition, []byte(key), nil)
			return string(value), err
		}, memo.QueryOptions[string]{})
		require.NoError(t, err)
		get := func() string {
			value, err := query.Get(t.Context(), "a")
			require.NoError(t, err)
			return value
		}
		suspended := func() bool { return cache.Stats().Feeds[streamName].Suspended }
		put := func(value string) { require.NoError(t, writer.Put(t.Context(), partition, []byte("a"), []byte(value))) }

		assert.Equal(t, "old", get())
		put("heard")
		b.sync()
		assert.Equal(t, "heard", get())

		b.cut()
		eventually(t, "it is suspended", suspended)
		for _, value := range []string{"unheard", "unheard again"} {
			put(value)
			assert.Equal(t, value, get())
		}

		put("last")
		b.proxy.Heal()
		b.sync()
		assert.Equal(t, "last", get())
		eventually(t, "it keeps values again", func() bool {
			reads := data.Reads.Load()
			return get() == "last" && data.Reads.Load() == reads
		})
	})
}

func TestAnObserverThatPanicsLeavesNoStaleRow(t *testing.T) {
	t.Parallel()
	p := newPair(t, "t", rowcache.TableOptions{})
	stop, err := p.reader.Observe(t.Context(), func([]rowcache.Mutation) func() { panic("a bug of mine") })
	require.NoError(t, err)
	defer stop()
	require.NoError(t, p.writer.Delete(t.Context(), partition, []byte("b")))
	assert.Equal(t, "acd", p.held())
}
