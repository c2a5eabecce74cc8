package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/test/harness"
)

const (
	// bulkRows keep each WAL sender busy for longer than a miss waits, and for less than maxLag.
	bulkRows = 300_000
	bulkTime = time.Second
)

func writeInBulk(ctx context.Context, f *fleet, _ harness.Fleet) (err error) {
	for began := time.Now(); err == nil && time.Since(began) < bulkTime; {
		_, err = f.db.ExecContext(ctx, fmt.Sprintf("TRUNCATE imports; INSERT INTO imports SELECT generate_series(1, %d)", bulkRows))
	}
	return err
}

// watchBulk reads the counters until the feed has caught up with the bulk write.
func (in *instance) watchBulk(ctx context.Context) watch {
	w := &bulkWatch{instance: in}
	stop := in.tally.Repeat(ctx, harness.Every(readerPause), func(ctx context.Context) error {
		if err := w.timeMiss(ctx, rand.N(counters)); err != nil {
			return err
		}
		return w.scan(ctx)
	})
	return func(ctx context.Context, _ order) (bool, error) {
		err := in.sync(ctx)
		if isPastMaxLag(err) { // the machine is busy
			err = in.awaitTrust(ctx)
		}
		stop()
		return w.met, err
	}
}

// A bulkWatch has misses that are newer than the feed, on rows whose older changes are still to be streamed.
type bulkWatch struct {
	*instance
	shown [counters]int64 // the newest that a read has shown
	met   bool            // a miss began and ended with the cache trusted
}

var counterPartition = key.Append(nil, 0)

// timeMiss forgets a counter, and times its Get beside a plain SELECT.
func (w *bulkWatch) timeMiss(ctx context.Context, id int) error {
	row := key.Append(nil, id)
	if err := w.counters.Invalidate(ctx, counterPartition, rowcache.Prefix(row)); err != nil {
		return err
	}
	trusted := w.feedErr() == nil
	start := time.Now()
	value, _, err := w.counters.Get(ctx, counterPartition, row, nil)
	miss := time.Since(start)
	if err != nil {
		return err
	}
	w.met = w.met || trusted && w.feedErr() == nil
	w.hold(int64(id), number(value, 0))

	start = time.Now()
	if err := w.db.QueryRowContext(ctx, "SELECT n FROM counters WHERE shelf = 0 AND id = $1", id).Scan(new(int64)); err != nil {
		return err
	}
	w.tally.Time(bulkSelects, time.Since(start))
	w.tally.Time(bulkMisses, miss)
	return nil
}

func (w *bulkWatch) scan(ctx context.Context) error {
	for row, err := range w.counters.Scan(ctx, counterPartition, rowcache.Range{}) {
		if err != nil {
			return err
		}
		w.hold(number(row.Key, 0), number(row.Value, 0))
	}
	return nil
}

func (w *bulkWatch) hold(id, n int64) {
	w.judge(forwardInBulk, n >= w.shown[id], "counter %d is %d, after %d", id, n, w.shown[id])
	w.shown[id] = max(w.shown[id], n)
}
