package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/shoal/shoal/rowcache"
)

// report measures everything, and returns it in Markdown.
func (s *setup) report(ctx context.Context) (string, error) {
	var version string
	if err := s.admin.QueryRow(ctx, "SHOW server_version").Scan(&version); err != nil {
		return "", err
	}
	latencies, err := s.latencies(ctx)
	if err != nil {
		return "", err
	}
	details := s.statementsTable(latencies)
	if err := s.warm(ctx); err != nil {
		return "", err
	}
	var out strings.Builder
	row := func(name, without, with, result string) {
		fmt.Fprintf(&out, "| %s | %s | %s | %s |\n", name, without, with, result)
	}
	fmt.Fprintf(&out, "PostgreSQL %s on loopback, %d cores, %s tenants, %d clients.\n\n", version, runtime.NumCPU(), humanize.Comma(int64(s.tenants)), clients)
	out.WriteString("| | Without | With `querycache` | |\n|---|--:|--:|--:|\n")

	var queries, hits, misses, gains, costs []float64
	for i, l := range latencies {
		queries = append(queries, l.query)
		hits = append(hits, l.hit)
		misses = append(misses, l.miss)
		gains = append(gains, l.query/l.hit)
		if statements[i].scope != uncached {
			costs = append(costs, l.miss/l.query)
		}
	}
	row("A hit, at the median of the statements", micros(median(queries)), micros(median(hits)), fmt.Sprintf("%.0fx as fast", median(gains)))
	row("A miss, likewise", micros(median(queries)), micros(median(misses)), fmt.Sprintf("%.1fx the time; at worst %.1fx", median(costs), slices.Max(costs)))

	for _, percent := range []float64{1, 5} {
		before := s.totals()
		rates, err := s.throughput(ctx, percent/100, s.plain, s.cached, s.aside)
		if err != nil {
			return "", err
		}
		after := s.totals()
		hits := float64(after.Hits - before.Hits)
		share := hits / (hits + float64(after.Misses-before.Misses+after.Passes-before.Passes))
		row(fmt.Sprintf("Requests a second, with %g%% writes", percent), rate(rates[0]), rate(rates[1]), fmt.Sprintf("%.1fx; %.0f%% hits", rates[1]/rates[0], 100*share))
		row("The same, against cache-aside on Redis", rate(rates[2]), rate(rates[1]), fmt.Sprintf("%.1fx", rates[1]/rates[2]))
	}
	for i, name := range []string{"Arguments that never repeat", "Arguments that come just twice"} {
		before := s.totals()
		cpu, latency, err := s.neverHits(ctx, i+1)
		if err != nil {
			return "", err
		}
		if s.totals().Hits != before.Hits {
			return "", errors.New("the workload that should never hit did")
		}
		row(name+": the database's CPU for a read", micros(cpu.plain), micros(cpu.cached), cpu.change())
		row("The same: the median read", micros(latency.plain), micros(latency.cached), latency.change())
	}
	w, err := s.writeLatency(ctx)
	if err != nil {
		return "", err
	}
	row("A write, at the median", micros(w.plain), micros(w.cached), fmt.Sprintf("%+.2f ms", (w.cached-w.plain)/1000))
	if n := s.queries.Stats().Suspensions; n > 0 {
		fmt.Fprintf(&out, "\nThe feed was suspended %d times.\n", n)
	}
	return out.String() + "\n" + details, nil
}

func (s *setup) totals() (total rowcache.StatementStats) {
	for _, statement := range s.queries.Stats().Statements {
		total.Hits += statement.Hits
		total.Misses += statement.Misses
		total.Passes += statement.Passes
	}
	return total
}

// constant matches those of the statements, which the cache's statistics leave out.
var constant = regexp.MustCompile(`'[^']*'| \d+\b`)

func redact(sql string) string {
	return constant.ReplaceAllStringFunc(strings.Join(strings.Fields(sql), " "), func(c string) string {
		if c[0] == ' ' {
			return " ?"
		}
		return "?"
	})
}

func (s *setup) statementsTable(latencies []latency) string {
	byText := map[string]rowcache.StatementStats{}
	for _, statement := range s.queries.Stats().Statements {
		byText[statement.Text] = statement
	}
	table := "| Statement | Query | Miss | Hit | Invalidated |\n|---|--:|--:|--:|---|\n"
	for i, l := range latencies {
		stats := byText[redact(statements[i].sql)]
		how := cmp.Or(strings.ReplaceAll(stats.Invalidation, "public.", ""), "Not cached: "+stats.Reason)
		table += fmt.Sprintf("| %s | %s | %s | %s | %s |\n", statements[i].name, micros(l.query), micros(l.miss), micros(l.hit), how)
	}
	return table
}

func micros(n float64) string {
	if n < 100 {
		return fmt.Sprintf("%.1f µs", n)
	}
	return rate(n) + " µs"
}

func rate(n float64) string { return humanize.Comma(int64(n + 0.5)) }

func (p pair) change() string { return fmt.Sprintf("%+.0f%%", 100*(p.cached/p.plain-1)) }
