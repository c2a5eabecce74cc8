package snapshot

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/rowcache"
)

var writeRate = flag.Int("writes", 1000, "single-row writes a second, beside the views")

const (
	readers        = 200
	viewTime       = 50 * time.Millisecond
	viewPartitions = 5
	quarter        = 1 << 20 // a budget for about a quarter of the rows
)

type sourceKind string

const (
	withSnapshotter sourceKind = "snapshotter"
	plain           sourceKind = "plain"
	withFeed        sourceKind = "feed"
)

var sourceKinds = []sourceKind{withSnapshotter, plain, withFeed}

// BenchmarkViews reports the share of views that end in ErrSnapshotTooOld, with no
// retry. Cold is the first second of an empty cache. Warm is two seconds from the
// fourth on: only the views themselves have warmed it. A cache with room for a quarter
// of the rows never gets warm, and only a Snapshotter can make up for that.
func BenchmarkViews(b *testing.B) {
	run := func(kind sourceKind, room string, memory int64) {
		b.Run(fmt.Sprintf("source=%s/room=%s", kind, room), func(b *testing.B) {
			var cold, warm tally
			for b.Loop() {
				w := newWorld(b, kind, memory)
				w.run(time.Second, &cold)
				w.run(2*time.Second, new(tally))
				w.run(2*time.Second, &warm)
				w.close()
			}
			b.ReportMetric(0, "ns/op") // hides the default
			cold.report(b, "cold")
			warm.report(b, "warm")
			b.ReportMetric(float64(warm.writes.Load())/warm.time.Seconds(), "writes/s")
		})
	}
	for _, kind := range sourceKinds {
		run(kind, "all", 64<<20)
		run(kind, "quarter", quarter)
	}
}

func TestViewsAreConsistent(t *testing.T) {
	for _, kind := range sourceKinds {
		synctest.Test(t, func(t *testing.T) {
			var n tally
			w := newWorld(t, kind, quarter)
			defer w.close()
			w.run(4*viewTime, &n)
			assert.Greater(t, n.views.Load(), n.tooOld.Load(), kind)
			assert.Positive(t, n.writes.Load(), kind)
		})
	}
}

type tally struct {
	views, tooOld, writes atomic.Int64
	sourceSnapshots       int64
	time                  time.Duration
}

func (n *tally) report(b *testing.B, phase string) {
	b.ReportMetric(100*float64(n.tooOld.Load())/float64(n.views.Load()), phase+"-%too-old")
	b.ReportMetric(float64(n.sourceSnapshots)/n.time.Seconds(), phase+"-source-snapshots/s")
	b.ReportMetric(float64(n.views.Load())/n.time.Seconds(), phase+"-views/s")
}

// A world is a cache in front of a source.
type world struct {
	tb      testing.TB
	source  *source
	cache   *rowcache.Cache
	table   *rowcache.Table
	history *history
	draw    func(*rand.Rand) int
	seed    uint64

	stopFeed chan struct{}
	feed     sync.WaitGroup
}

func newWorld(tb testing.TB, kind sourceKind, memory int64) *world {
	cache, err := rowcache.New(rowcache.Options{Memory: memory})
	require.NoError(tb, err)
	w := &world{tb: tb, source: new(source), cache: cache, history: newHistory(), draw: rows.Zipf(partitions), stopFeed: make(chan struct{})}
	o := rowcache.TableOptions{Source: w.source}
	switch kind {
	case withSnapshotter:
		o.Source = snapshotter{w.source}
	case withFeed:
		w.source.log = make(chan logEntry, 1<<14)
		feed, err := cache.OpenFeed("feed", w.source, follower(w.source.log))
		require.NoError(tb, err)
		w.feed.Go(func() { assert.NoError(tb, follower(w.source.log).run(feed, w.stopFeed)) })
		require.NoError(tb, feed.Resume(tb.Context()))
	}
	w.table, err = cache.OpenTable("rows", o)
	require.NoError(tb, err)
	return w
}

func (w *world) close() {
	close(w.stopFeed)
	w.feed.Wait()
	assert.NoError(w.tb, w.cache.Close())
}

func (w *world) random() *rand.Rand {
	w.seed++
	return rand.New(rand.NewPCG(w.seed, 0))
}

// run has a writer for each row key, so that the writes to a row have a known order.
func (w *world) run(d time.Duration, n *tally) {
	ctx := w.tb.Context()
	start := time.Now()
	snapshots := w.source.snapshots.Load()
	var wg sync.WaitGroup
	for key := range byte(partitionRows) {
		r := w.random()
		pace := time.Second / time.Duration(*writeRate)
		wg.Go(func() {
			for due := time.Duration(key) * pace; max(due, time.Since(start)) < d; due += partitionRows * pace {
				time.Sleep(due - time.Since(start))
				assert.NoError(w.tb, w.write(ctx, rowID{uint16(w.draw(r)), key}))
				n.writes.Add(1)
			}
		})
	}
	for i := range time.Duration(readers) {
		r := w.random()
		wg.Go(func() {
			for time.Sleep(i * viewTime / readers); time.Since(start) < d; n.views.Add(1) {
				end := time.Now().Add(viewTime)
				if err := w.view(ctx, r); errors.Is(err, rowcache.ErrSnapshotTooOld) {
					n.tooOld.Add(1)
				} else if !assert.NoError(w.tb, err) {
					return
				}
				time.Sleep(time.Until(end)) // or views that fail early would be counted more often
			}
		})
	}
	wg.Wait()
	n.time += d
	n.sourceSnapshots += w.source.snapshots.Load() - snapshots
}

func (w *world) write(ctx context.Context, row rowID) error {
	v := w.history.begin(row)
	defer w.history.end(row)
	return w.table.Put(ctx, partitionKey(row.partition), []byte{row.key}, v.bytes())
}

// view scans some partitions, evenly spread over its time, and checks all that it saw.
func (w *world) view(ctx context.Context, r *rand.Rand) (err error) {
	from := w.history.now()
	start := time.Now()
	snapshot, err := w.cache.Snapshot(ctx)
	if err != nil {
		return err
	}
	defer func() { assert.NoError(w.tb, snapshot.Close()) }()

	seen := make([]sighting, 0, viewPartitions*partitionRows)
	for i := time.Duration(0); i < viewPartitions && err == nil; i++ {
		time.Sleep((i+1)*viewTime/viewPartitions - time.Since(start))
		seen, err = w.scan(ctx, snapshot, uint16(w.draw(r)), seen)
	}
	if !w.history.consistent(from, seen) {
		return fmt.Errorf("these versions were never current together: %v", seen)
	}
	return err
}

func (w *world) scan(ctx context.Context, snapshot *rowcache.Snapshot, partition uint16, seen []sighting) ([]sighting, error) {
	var next byte
	for row, err := range snapshot.Scan(ctx, w.table, partitionKey(partition), rowcache.Range{}) {
		if err != nil {
			return seen, err
		}
		if row.Key[0] != next {
			break
		}
		seen = append(seen, sighting{rowID{partition, next}, versionOf(row.Value)})
		next++
	}
	if next != partitionRows {
		return seen, fmt.Errorf("a scan of partition %d lacks row %d", partition, next)
	}
	return seen, nil
}
