package pgfeed

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

const benchChannels = 100

// chat returns channels of 1,000 messages on a server that flushes to disk, and a plain connection to it.
func chat(b *testing.B) (*fixture, *pgx.Conn) {
	cluster := pgtest.New(b, pgtest.Options{Settings: map[string]string{"fsync": "on", "shared_buffers": "128MB"}})
	f := prepare(b, cluster.URL("postgres"), `
		CREATE TABLE t (channel int, seq bigint, author bigint NOT NULL, body text NOT NULL, PRIMARY KEY (channel, seq));
		INSERT INTO t SELECT c, s, s % 17, repeat('m', 100) FROM generate_series(0, 99) c, generate_series(1, 1000) s;`+publishAll,
		sqlsource.Options{})
	f.exec("VACUUM ANALYZE")
	f.exec("CHECKPOINT")
	conn, err := pgx.Connect(b.Context(), f.url)
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, conn.Close(context.Background())) })
	return f.follow(Options{MaxLag: pglog.DefaultMaxLag}), conn
}

// BenchmarkLatest50 reads the newest messages of each channel in turn. The runs named
// "decoded" turn the columns into Go values; the others only get their bytes.
func BenchmarkLatest50(b *testing.B) {
	f, conn := chat(b)
	ctx := context.Background()
	table := f.table("t")
	_, err := conn.Prepare(ctx, "latest", "SELECT seq, author, body FROM t WHERE channel = $1 ORDER BY seq DESC LIMIT 50")
	require.NoError(b, err)
	var partitions [benchChannels][]byte
	for i := range partitions {
		partitions[i] = number(i)
	}
	scan := func(channel int, use func(rowcache.Row) error) (n int, err error) {
		for row, err := range table.Scan(ctx, partitions[channel], rowcache.Range{Reverse: true, Limit: 50}) {
			if err == nil {
				err = use(row)
			}
			if err != nil {
				return 0, err
			}
			n++
		}
		return n, nil
	}
	query := func(channel int, use func(pgx.Rows) error) (n int, err error) {
		rows, _ := conn.Query(ctx, "latest", channel) // rows has the error
		defer rows.Close()
		for ; rows.Next(); n++ {
			if err := use(rows); err != nil {
				return 0, err
			}
		}
		return n, rows.Err()
	}
	var seq, author int64
	var body string
	run := func(name string, read func(channel int) (int, error)) {
		b.Run(name, func(b *testing.B) {
			for channel := range benchChannels {
				_, err := read(channel)
				require.NoError(b, err)
			}
			before := f.cache.Stats().SourceReads
			for i := 0; b.Loop(); i++ {
				if n, err := read(i % benchChannels); n != 50 || err != nil {
					b.Fatal(n, err)
				}
			}
			b.ReportMetric(float64(f.cache.Stats().SourceReads-before)/float64(b.N), "loads/op")
		})
	}
	run("pgx", func(channel int) (int, error) { return query(channel, func(pgx.Rows) error { return nil }) })
	run("hit", func(channel int) (int, error) { return scan(channel, func(rowcache.Row) error { return nil }) })
	run("pgx-decoded", func(channel int) (int, error) {
		return query(channel, func(rows pgx.Rows) error { return rows.Scan(&seq, &author, &body) })
	})
	run("hit-decoded", func(channel int) (int, error) {
		return scan(channel, func(row rowcache.Row) (err error) {
			if seq, _, err = key.Decode[int64](row.Key); err != nil {
				return err
			}
			if author, row.Value, err = key.Decode[int64](row.Value); err != nil {
				return err
			}
			body, _, err = key.Decode[string](row.Value)
			return err
		})
	})
	run("miss", func(channel int) (int, error) {
		if err := table.Invalidate(ctx, partitions[channel], rowcache.Range{}); err != nil {
			return 0, err
		}
		return scan(channel, func(rowcache.Row) error { return nil })
	})
}

func BenchmarkIdleSync(b *testing.B) {
	f, _ := chat(b)
	for b.Loop() {
		require.NoError(b, f.feed.Sync(b.Context()))
	}
}

// BenchmarkCommitToVisible has another connection append 200 rows a second to a
// cached range, and nobody call Sync. It times how long after COMMIT was sent, and
// how long after it returned, the cache has the row.
func BenchmarkCommitToVisible(b *testing.B) {
	f, conn := chat(b)
	f.warm("t", 1)
	ctx := b.Context()
	table := f.table("t")
	applied := make(chan time.Time, 1)
	stop, err := table.Observe(ctx, func([]rowcache.Mutation) func() {
		return func() {
			select {
			case applied <- time.Now():
			default:
			}
		}
	})
	require.NoError(b, err)
	defer stop()

	var fromSent, fromReturned []time.Duration
	loads := f.cache.Stats().SourceReads
	for seq := 1001; b.Loop(); seq++ {
		tx, err := conn.Begin(ctx)
		require.NoError(b, err)
		_, err = tx.Exec(ctx, "INSERT INTO t VALUES (1, $1, 0, repeat('m', 100))", seq)
		require.NoError(b, err)
		sent := time.Now()
		require.NoError(b, tx.Commit(ctx))
		returned := time.Now()
		visible := <-applied
		_, found, err := table.Get(ctx, number(1), number(seq), nil)
		require.NoError(b, err)
		require.True(b, found)
		fromSent, fromReturned = append(fromSent, visible.Sub(sent)), append(fromReturned, visible.Sub(returned))
		time.Sleep(time.Until(sent.Add(5 * time.Millisecond)))
	}
	require.Equal(b, loads, f.cache.Stats().SourceReads, "every row came by the feed")
	b.ReportMetric(0, "ns/op")
	for name, times := range map[string][]time.Duration{"sent": fromSent, "returned": fromReturned} {
		slices.Sort(times)
		b.ReportMetric(float64(times[len(times)/2].Microseconds()), name+"-p50-µs")
		b.ReportMetric(float64(times[len(times)*99/100].Microseconds()), name+"-p99-µs")
	}
}

// BenchmarkWriteAndSync is a commit of another connection, and the wait for it as after a write through the cache.
func BenchmarkWriteAndSync(b *testing.B) {
	f, conn := chat(b)
	f.warm("t", 1)
	var waited time.Duration
	for b.Loop() {
		_, err := conn.Exec(b.Context(), "UPDATE t SET author = author + 1 WHERE channel = $1 AND seq = 1", 1)
		require.NoError(b, err)
		returned := time.Now()
		require.NoError(b, f.feed.cache.Sync(b.Context()))
		waited += time.Since(returned)
	}
	b.ReportMetric(float64(waited.Microseconds())/float64(b.N), "sync-µs/op")
}
