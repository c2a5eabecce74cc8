package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// A stopwatch collects the times of some calls, and their first error.
type stopwatch struct {
	times []time.Duration
	err   error
}

func (w *stopwatch) time(call func() error) {
	start := time.Now()
	err := call()
	w.times = append(w.times, time.Since(start))
	if w.err == nil {
		w.err = err
	}
}

// micros returns the median.
func (w *stopwatch) micros() float64 { return float64(median(w.times)) / float64(time.Microsecond) }

func median[T time.Duration | float64](values []T) T {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// A latency is the median microseconds of one statement, with one client.
type latency struct{ query, miss, hit float64 }

// latencies needs a cache that is still empty. It stores a result at its second read, so that is the miss.
// The plain query is a second read too, so that both find their pages in memory.
func (s *setup) latencies(ctx context.Context) (all []latency, _ error) {
	out := newResult()
	tenants := min(s.tenants, 100)
	for i, statement := range statements {
		var first, query, miss, hit stopwatch
		for tenant := range tenants {
			if statement.scope == global { // its one result must be dropped
				first.time(func() error {
					return s.cached.write(ctx, 0, write{sql: `UPDATE jobs SET state = state WHERE id = $1`, args: []any{0}})
				})
			} else {
				first.time(func() error { return s.cached.read(ctx, i, tenant, out) })
			}
			miss.time(func() error { return s.cached.read(ctx, i, tenant, out) })
			first.time(func() error { return s.plain.read(ctx, i, tenant, out) })
			query.time(func() error { return s.plain.read(ctx, i, tenant, out) })
		}
		for n := range 5 * tenants {
			hit.time(func() error { return s.cached.read(ctx, i, n%tenants, out) })
		}
		if err := errors.Join(first.err, query.err, miss.err, hit.err); err != nil {
			return nil, err
		}
		all = append(all, latency{query.micros(), miss.micros(), hit.micros()})
	}
	return all, nil
}

func together(work func(client int) error) error {
	var g errgroup.Group
	for client := range clients {
		g.Go(func() error { return work(client) })
	}
	return g.Wait()
}

// warm reads everything until each contestant has it.
func (s *setup) warm(ctx context.Context) error {
	return together(func(client int) error {
		out := newResult()
		for tenant := client; tenant < s.tenants; tenant += clients {
			for i := range statements {
				for _, c := range []contestant{s.plain, s.cached, s.cached, s.aside} {
					if err := c.read(ctx, i, tenant, out); err != nil {
						return err
					}
				}
			}
		}
		return nil
	})
}

// throughput returns the requests a second of each contestant. Each request takes a Zipf tenant, and one of
// the statements or a write. The first turns do not count, so that writes have dropped as much as they will.
//
// All serve the same requests. In equal times, the faster would insert more entries, and then have larger tenants to read.
func (s *setup) throughput(ctx context.Context, writes float64, contestants ...contestant) (rates []float64, _ error) {
	const uncounted, counted = 8, 24
	each := max(1, int64(s.turn/(200*time.Microsecond))) // about what the pool with no cache serves in a turn
	times := make([]time.Duration, len(contestants))
	for turn := range uncounted + counted {
		for i, c := range contestants {
			start := time.Now()
			if err := s.serve(ctx, c, int64(turn)*each, each, writes); err != nil {
				return nil, err
			}
			if turn >= uncounted {
				times[i] += time.Since(start)
			}
		}
	}
	for _, t := range times {
		rates = append(rates, float64(counted*each)/t.Seconds())
	}
	return rates, nil
}

// serve has the clients share some requests, each of which follows from its number.
func (s *setup) serve(ctx context.Context, c contestant, first, count int64, writes float64) error {
	var taken atomic.Int64
	return together(func(int) (err error) {
		source := new(rand.PCG)
		r, out := rand.New(source), newResult()
		for n := taken.Add(1); err == nil && n <= count; n = taken.Add(1) {
			source.Seed(uint64(first+n), math.Float64bits(writes))
			tenant := s.pick(r)
			if r.Float64() < writes {
				err = c.write(ctx, tenant, randomWrite(r, tenant))
			} else {
				err = c.read(ctx, r.IntN(len(statements)), tenant, out)
			}
		}
		return err
	})
}

// A pair is a figure with no cache, and with one.
type pair struct{ plain, cached float64 }

// neverHits reads a row by its id, the cheapest statement and so the worst case, with arguments that come only
// so many times. It returns the microseconds of the database's CPU for a read, and of the median read.
func (s *setup) neverHits(ctx context.Context, times int) (cpu, latency pair, _ error) {
	// Each run has a text of its own, so that it does not inherit another's pause.
	sql := fmt.Sprintf(`SELECT id, title, status, published FROM entries WHERE id = $1 AND id <> $2 -- %d`, times)
	used := func() (p pair, _ error) {
		var errs [2]error
		p.plain, errs[0] = s.databaseCPU(ctx, "plain")
		p.cached, errs[1] = s.databaseCPU(ctx, "cached")
		return p, errors.Join(errs[:]...)
	}
	before, err := used()
	if err != nil {
		return cpu, latency, err
	}
	var plain, cached stopwatch
	out := newResult()
	for start := time.Now(); time.Since(start) < 5*s.turn; {
		for p, w := range map[pooled]*stopwatch{s.plain: &plain, s.cached: &cached} {
			for range 200 {
				n := len(w.times) / times
				w.time(func() error { return p.query(ctx, sql, []any{n % (s.tenants * entriesEach), -1 - n}, out) })
			}
		}
	}
	after, err := used()
	each := 1e6 / float64(len(plain.times))
	cpu = pair{each * (after.plain - before.plain), each * (after.cached - before.cached)}
	return cpu, pair{plain.micros(), cached.micros()}, errors.Join(err, plain.err, cached.err)
}

// writeLatency returns the median microseconds of a write, with one client.
func (s *setup) writeLatency(ctx context.Context) (pair, error) {
	var plain, cached stopwatch
	r := rand.New(rand.NewPCG(0, 0))
	for start := time.Now(); time.Since(start) < s.turn; {
		for p, w := range map[pooled]*stopwatch{s.plain: &plain, s.cached: &cached} {
			for range 20 {
				tenant := r.IntN(s.tenants)
				w.time(func() error { return p.write(ctx, tenant, randomWrite(r, tenant)) })
			}
		}
	}
	return pair{plain.micros(), cached.micros()}, errors.Join(plain.err, cached.err)
}
