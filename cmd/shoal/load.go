package main

import (
	"context"
	"fmt"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// A phase is a stretch of a run. Each has its own seeds, so that it starts with
// the same operations however far the one before it got.
type phase uint8

const (
	warming phase = iota
	measuring
	checking
	finalCheck
)

// maxWorkers keeps open snapshots below the cache's cap on source snapshots.
const maxWorkers = 16

func workerCount() int { return min(max(runtime.GOMAXPROCS(0), 4), maxWorkers) }

// A load is a workload on a store.
type load struct {
	keys     *keyspace
	store    store
	progress *progress
}

// run keeps the workers busy for d, and beside them calls each of extra over and
// over. All of them run at least once.
func (l load) run(ctx context.Context, ph phase, d time.Duration, extra ...func(context.Context) error) (*tally, error) {
	group, ctx := errgroup.WithContext(ctx)
	// A context that can end costs each query goroutines in database/sql and the
	// driver, which would slow the run without the cache most.
	steady := context.WithoutCancel(ctx)
	var stop atomic.Bool
	repeat := func(step func(context.Context) error) {
		group.Go(func() error {
			for {
				if err := step(steady); err != nil || stop.Load() {
					return err
				}
			}
		})
	}

	workers := make([]*worker, workerCount())
	for i := range workers {
		workers[i] = &worker{store: l.store, mix: newMix(l.keys, ph, i), tally: newTally()}
	}
	start := time.Now()
	for _, w := range workers {
		repeat(w.step)
	}
	for _, step := range extra {
		repeat(step)
	}
	interrupted := l.progress.wait(ctx, d)
	stop.Store(true)
	if err := group.Wait(); err != nil {
		return nil, err
	}

	total := newTally()
	total.elapsed = time.Since(start)
	for _, w := range workers {
		total.add(w.tally)
	}
	return total, interrupted
}

type worker struct {
	store store
	mix   *mix
	tally *tally
	value []byte
}

// epoch lets a worker read only the monotonic clock, at half the cost of time.Now.
var epoch = time.Now()

func (w *worker) step(ctx context.Context) error {
	o := w.mix.next()
	start := time.Since(epoch)
	err := w.do(ctx, &o)
	w.tally.record(&o, time.Since(epoch)-start)
	if err != nil {
		return fmt.Errorf("%v: %w", o.kind, err)
	}
	return nil
}

func (w *worker) do(ctx context.Context, o *op) (err error) {
	switch o.kind {
	case opGet:
		w.value, _, err = w.store.get(ctx, o.partition, o.key, w.value[:0])
		return err
	case opScan:
		return w.scan(ctx, o)
	case opSnapshot:
		return w.snapshot(ctx, o)
	}
	return w.store.write(ctx, o.mutation)
}

func (w *worker) scan(ctx context.Context, o *op) error {
	for _, err := range w.store.scan(ctx, o.partition, o.span) {
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *worker) snapshot(ctx context.Context, o *op) (err error) {
	snap, err := w.store.snapshot(ctx)
	if err != nil {
		return err
	}
	defer closing(&err, snap.close)
	_, err = snap.scanMany(ctx, o.partitions, o.span)
	return err
}
