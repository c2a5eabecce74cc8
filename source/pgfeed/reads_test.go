package pgfeed

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

// The stalled stream stands for one that is busy with a bulk write.
func TestMissNewerThanTheStream(t *testing.T) {
	f := unfed(t, plainTable+publishAll)
	p := f.proxy()
	f.follow(Options{URL: p.url}).warm("t", 1)
	f.sync()
	release := f.stall(&p.stream)
	f.exec("UPDATE t SET v = 'first'")
	f.exec("UPDATE t SET v = 'second'")

	second := []string{`(1)("second")`}
	require.Equal(t, second, f.rows("t", 2))
	require.Zero(t, f.mirrors("t", 2), "an equal read shares the answer")
	require.Equal(t, []string{`(1)("a")`, `(2)("b")`}, f.rows("t", 1), "hits go on, at the stream's time")

	release()
	f.await("the row to be stored", func() bool {
		require.Equal(t, second, f.rows("t", 2), "it never goes back")
		_, cached, err := f.table("t").GetCached(number(2), number(1), nil)
		require.NoError(t, err)
		return cached
	})
	f.sync()
	require.Zero(t, f.mirrors("t", 1, 2))
	require.Zero(t, f.stats().Suspensions)
}

// With its goroutines stuck, only the reader's look at the clock can end the feed's trust.
func TestFrozenFeed(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{MaxLag: shortLag})
	f.warm("t", 2)
	table, ctx := f.table("t"), f.ctx()
	var gate sync.RWMutex
	stop, err := table.Observe(ctx, func([]rowcache.Mutation) func() { // the watchdog calls it, and so does the applier
		gate.RLock()
		defer gate.RUnlock()
		return func() {}
	})
	require.NoError(t, err)
	defer stop()
	thaw := f.stall(&gate)
	defer thaw()
	f.exec("UPDATE t SET v = 'new'")
	time.Sleep(2 * shortLag)
	_, cached, err := table.GetCached(number(2), number(1), nil)
	require.NoError(t, err)
	require.False(t, cached)

	read, _ := inBackground(func() ([]string, error) { return format(table.Scan(ctx, number(2), rowcache.Range{})) })
	thaw()
	rows, err := read()
	require.NoError(t, err)
	require.Equal(t, []string{`(1)("new")`}, rows)
	f.requireRecovers()
}

func TestMaxReads(t *testing.T) {
	const (
		maxReads, readers = 3, 12
		blocked           = "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 't'::regclass"
	)
	for name, suspended := range map[string]bool{"misses": false, "reads that go through": true} {
		t.Run(name, func(t *testing.T) {
			f := fed(t, plainTable+"INSERT INTO t SELECT p, 1, 'x' FROM generate_series(10, 30) p;"+publishAll, Options{MaxReads: maxReads})
			f.warm("t", 1)
			if suspended {
				require.NoError(t, f.feed.Close())
			}
			lock, table, ctx := f.begin("LOCK t"), f.table("t"), f.ctx()
			var reads []func() ([]string, error)
			for p := range readers {
				read, _ := inBackground(func() ([]string, error) { return format(table.Scan(ctx, number(10+p), rowcache.Range{})) })
				reads = append(reads, read)
			}
			f.await("the queries", func() bool { return ask[int](f, blocked) >= maxReads })
			time.Sleep(100 * time.Millisecond) // for any that would pass the bound
			require.Equal(t, maxReads, ask[int](f, blocked))
			require.NoError(t, lock.Commit())
			for _, read := range reads {
				rows, err := read()
				require.NoError(t, err)
				require.Equal(t, []string{`(1)("x")`}, rows)
			}
		})
	}
}
