package rowcache_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"iter"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

const mib = 1 << 20

var (
	ctx      = context.Background()
	policies = []rowcache.Policy{rowcache.Adaptive, rowcache.SIEVE, rowcache.LRU}
	smallest = rowcache.Options{Memory: mib, Shards: 1}
)

type (
	row  = memsource.Row
	span = rowcache.Range
)

// newCache returns a cache whose structure is checked when the test ends.
func newCache(t testing.TB, o rowcache.Options) *rowcache.Cache {
	t.Helper()
	c, err := rowcache.New(o)
	require.NoError(t, err)
	t.Cleanup(func() {
		require.NoError(t, c.Check())
		require.NoError(t, c.Close())
	})
	return c
}

func openTable(t testing.TB, c *rowcache.Cache, name string, source rowcache.Source) *rowcache.Table {
	t.Helper()
	table, err := c.OpenTable(name, rowcache.TableOptions{Source: source})
	require.NoError(t, err)
	return table
}

func openBehind(t testing.TB, c *rowcache.Cache, name string, source rowcache.Source) *rowcache.Table {
	t.Helper()
	table, err := c.OpenTable(name, rowcache.TableOptions{Source: source, WriteBehind: true})
	require.NoError(t, err)
	return table
}

func eachPolicy(t *testing.T, test func(*testing.T, rowcache.Policy)) {
	for _, policy := range policies {
		t.Run(policy.String(), func(t *testing.T) { test(t, policy) })
	}
}

func collect(rows iter.Seq2[rowcache.Row, error]) (all []row, err error) {
	for r, err := range rows {
		if err != nil {
			return all, err
		}
		all = append(all, row{Key: string(r.Key), Value: string(r.Value)})
	}
	return all, nil
}

func evictAll(c *rowcache.Cache) {
	for c.Evict(1024) {
	}
}

func number(n int) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

func requireEmpty(t testing.TB, c *rowcache.Cache) {
	t.Helper()
	s := c.Stats()
	require.Equal(t, [4]int64{}, [4]int64{s.Rows, s.Partitions, s.Versions, s.Bytes}, "rows, partitions, versions, bytes")
	require.Equal(t, s.Insertions, s.Evictions+s.Removals)
}

func skipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("it has to fill a cache many times")
	}
}

// captureLog returns what package slog is given until the test ends.
func captureLog(t *testing.T) *bytes.Buffer {
	log := new(bytes.Buffer)
	old := slog.Default()
	slog.SetDefault(slog.New(slog.NewTextHandler(log, nil)))
	t.Cleanup(func() { slog.SetDefault(old) })
	return log
}
