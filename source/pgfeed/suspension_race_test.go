package pgfeed

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sqlsource"
)

// A suspension comes at any step of the table's way back, while a counter in it grows.
func TestSuspensionsBesideReadsAndWrites(t *testing.T) {
	const grow = "UPDATE t SET n = n + 1"
	f := prepare(t, sharedServer.Cluster(t).Database(t), secondTable+`
		CREATE TABLE t (p int PRIMARY KEY, n bigint, v text); INSERT INTO t VALUES (1, 0, '');`+publishBoth,
		sqlsource.Options{Tables: map[string]sqlsource.Mapping{"t": {Partition: columns("p"), Value: columns("n")}}}).follow(both)
	f.warm("u", 1)
	table := f.table("t")
	// The timeout is for each call. On a busy machine, all of them together can take longer.
	read := func() (n int64, err error) {
		ctx, cancel := context.WithTimeout(t.Context(), timeout)
		defer cancel()
		value, _, err := table.Get(ctx, number(1), nil, nil)
		if err == nil {
			_, err = fmt.Sscanf(key.Format(value), "(%d)", &n)
		}
		return n, err
	}
	var stop atomic.Bool
	defer stop.Store(true)
	reader, _ := inBackground(func() (last int64, err error) {
		for ; !stop.Load(); time.Sleep(100 * time.Microsecond) {
			n, err := read()
			if err != nil || n < last {
				return 0, fmt.Errorf("read %d after %d: %w", n, last, err)
			}
			last = n
		}
		return last, nil
	})
	writer, _ := inBackground(func() (_ struct{}, err error) {
		for ; !stop.Load() && err == nil; time.Sleep(time.Millisecond) {
			ctx, cancel := context.WithTimeout(t.Context(), timeout)
			_, err = f.db.ExecContext(ctx, grow)
			cancel()
		}
		return struct{}{}, err
	})
	scripts := []string{
		"ALTER PUBLICATION pub SET TABLE u", "ALTER PUBLICATION pub SET TABLE u, t", "ALTER PUBLICATION pub SET TABLE u, t",
		"ALTER TABLE t ALTER n TYPE bigint USING n + 1000", "ALTER TABLE t ADD extra int; ALTER TABLE t DROP extra", grow, grow,
	}
	for range rounds(60) {
		script := scripts[rand.N(len(scripts))]
		f.exec(script)
		time.Sleep(rand.N(60 * time.Millisecond))
		committed := ask[int64](f, "SELECT n FROM t")
		f.sync()
		n, err := read()
		require.NoError(t, err)
		require.GreaterOrEqual(t, n, committed, script)
	}
	stop.Store(true)
	_, err := writer()
	require.NoError(t, err)
	_, err = reader()
	require.NoError(t, err)
	f.commit("ALTER PUBLICATION pub SET TABLE u, t")
	f.requireRecovers()
	f.requireSpared()
}
