package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/bench/internal/rows"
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

const rounds = 5

// throughput returns the median requests a second of each contestant, after a round that does not count.
// Each request takes a Zipf tenant, and one of the statements or a write.
func (s *setup) throughput(ctx context.Context, writes float64, contestants ...contestant) (medians []float64, _ error) {
	rates := make([][]float64, len(contestants))
	pick := rows.Zipf(s.tenants)
	for round := range 1 + rounds {
		for i, c := range contestants {
			var requests atomic.Int64
			start := time.Now()
			err := together(func(client int) (err error) {
				r := rand.New(rand.NewPCG(uint64(round), uint64(client)))
				out := newResult()
				for ; err == nil && time.Since(start) < s.turn; requests.Add(1) {
					tenant := pick(r)
					if r.Float64() < writes {
						err = c.write(ctx, tenant, randomWrite(r, tenant))
					} else {
						err = c.read(ctx, r.IntN(len(statements)), tenant, out)
					}
				}
				return err
			})
			if err != nil {
				return nil, err
			}
			rates[i] = append(rates[i], float64(requests.Load())/time.Since(start).Seconds())
		}
	}
	for _, r := range rates {
		medians = append(medians, median(r[1:]))
	}
	return medians, nil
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
	for start := time.Now(); time.Since(start) < rounds*s.turn; {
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
