package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/pprof"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/harness"
)

const (
	sampleEvery   = 100 * time.Millisecond
	resizeEvery   = 3 * time.Second
	progressEvery = 10 * time.Second

	snapshotHolders = 2
	longestSnapshot = 30 * time.Second
)

// A soak is one run.
type soak struct {
	config
	out   io.Writer
	cache *rowcache.Cache
	open  []*table
	clock atomic.Uint64 // numbers the writes
	tally tally

	// The monitor's alone.
	gauge         *gauge
	budget        int64
	slowestResize time.Duration
}

func newSoak(c config, out io.Writer) (*soak, error) {
	gauge := newGauge()
	// No snapshot may fail for the cap, even while abandoned ones are still closing.
	cache, err := rowcache.New(rowcache.Options{Memory: c.memory, Policy: c.policy, SourceSnapshots: 1024 + 4*c.goroutines})
	if err != nil {
		return nil, err
	}
	s := &soak{config: c, out: out, cache: cache, gauge: gauge, budget: c.memory}
	for number, kind := range c.tables {
		t, err := s.openTable(number, kind)
		if err != nil {
			_ = cache.Close() // the first error is the one that matters
			return nil, err
		}
		s.open = append(s.open, t)
	}
	return s, nil
}

func (s *soak) printf(format string, args ...any) { _, _ = fmt.Fprintf(s.out, format+"\n", args...) }

// run reports whether the cache passed. It stops at the first wrong answer.
func (s *soak) run(ctx context.Context) (passed bool) {
	s.printf("soak: -seed %d -policy %v -goroutines %d -memory %d -duration %v", s.seed, s.policy, s.goroutines, s.memory, s.duration)
	running, stop := context.WithTimeout(ctx, s.duration)
	defer stop()
	var all sync.WaitGroup
	for i := range s.goroutines {
		all.Go(func() {
			defer stop()
			s.newWorker(i).work(running)
		})
	}
	for i := range snapshotHolders {
		all.Go(func() { s.newWorker(-1-i).holdSnapshots(running, min(s.duration/4, longestSnapshot)) })
	}
	all.Go(func() { s.monitor(running) })
	<-running.Done()

	ended := make(chan struct{})
	go func() {
		defer close(ended)
		all.Wait()
		s.gauge.sample(s.budget)
		if err := s.cache.Close(); err != nil {
			s.tally.wrong("Close: %v", err)
		}
	}()
	select {
	case <-ended:
	case <-time.After(harness.Patience):
		_ = pprof.Lookup("goroutine").WriteTo(s.out, 1) // the verdict stands without it
		s.printf("FAIL: calls have not returned after %v", harness.Patience)
		return false
	}
	answers, right := s.tally.verdict()
	memory, within := s.gauge.verdict()
	s.printf("slowest SetMemory: %v\nanswers: %s\nmemory: %s", s.slowestResize.Round(time.Millisecond), answers, memory)
	return right && within
}

// goesOn counts a call, unless the soak is over.
func (s *soak) goesOn(running context.Context) bool {
	if running.Err() != nil || s.tally.wrongs.Load() > 0 {
		return false
	}
	return s.tally.calls.Add(1) <= s.calls || s.calls == 0
}

// monitor both changes the budget and measures, so that it knows which budget holds.
func (s *soak) monitor(running context.Context) {
	began := time.Now()
	dice := rand.New(rand.NewPCG(s.seed, ^s.seed))
	samples, resizes, lines := time.Tick(sampleEvery), time.Tick(resizeEvery), time.Tick(progressEvery)
	least := min(max(s.memory/8, int64(len(s.cache.Stats().Shards))<<20), s.memory)
	for s.resize(least + dice.Int64N(s.memory-least+1)); ; s.gauge.sample(s.budget) {
		select {
		case <-running.Done():
			return
		case <-samples:
		case <-resizes:
			s.resize(min(least+dice.Int64N(s.memory), s.memory))
		case <-lines:
			s.progress(time.Since(began))
		}
	}
}

func (s *soak) resize(budget int64) {
	began := time.Now()
	if err := s.cache.SetMemory(budget); err != nil {
		s.tally.wrong("SetMemory(%d): %v", budget, err)
		return
	}
	s.slowestResize = max(s.slowestResize, time.Since(began))
	s.budget = budget
}

func (s *soak) progress(elapsed time.Duration) {
	stats, t := s.cache.Stats(), &s.tally
	resident := "?"
	if s.gauge.unable == nil {
		resident = mebibytes(s.gauge.last.resident)
	}
	s.printf("%6v  calls %d  hits %d%%  rows %d  evictions %d  faults %d  cancelled %d  too old %d  resident %s of %s  Go %s",
		elapsed.Round(time.Second), t.calls.Load(), 100*stats.Hits/max(stats.Hits+stats.Misses, 1), stats.Rows, stats.Evictions,
		t.faults.Load(), t.cancelled.Load(), t.tooOld.Load(), resident, mebibytes(s.budget), mebibytes(runtimeMemory()))
}
