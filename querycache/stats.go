package querycache

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/shoal/shoal/querycache/internal/sqltext"
	"github.com/shoal/shoal/rowcache"
)

// Stats returns the state of the feed, and what has become of each statement.
func (c *Cache) Stats() rowcache.QueryStats {
	stats := rowcache.QueryStats{
		Lag: c.tracker.Lag(), Transactions: c.tracker.Transactions(), Suspensions: c.tracker.Suspensions(), Statements: c.statements.stats(),
	}
	if err := c.tracker.Err(); err != nil {
		stats.Suspension = err.Error()
	}
	return stats
}

func (all *statements) stats() (list []rowcache.StatementStats) {
	positions := map[string]int{}
	for _, s := range append(slices.Collect(all.byText.Values()), &all.simple, &all.long) {
		if s.hits.Load()+s.misses.Load()+s.passes.Load() == 0 {
			continue
		}
		text := sqltext.Redact(s.text)
		at, ok := positions[text]
		if !ok {
			at = len(list)
			positions[text] = at
			list = append(list, rowcache.StatementStats{Text: text})
		}
		s.addTo(&list[at])
	}
	reads := func(s rowcache.StatementStats) int64 { return s.Hits + s.Misses + s.Passes }
	slices.SortFunc(list, func(a, b rowcache.StatementStats) int {
		return cmp.Or(cmp.Compare(reads(b), reads(a)), strings.Compare(a.Text, b.Text))
	})
	return list
}

func (s *statement) addTo(stats *rowcache.StatementStats) {
	hits := s.hits.Load()
	stats.Hits += hits
	stats.Misses += s.misses.Load()
	stats.Passes += s.passes.Load()
	stats.Saved += time.Duration(hits) * time.Duration(s.nanos.Load()/max(1, s.timed.Load()))
	if why := s.reason.Load(); why != nil {
		stats.Reason = why.text
	}
	if dependencies := s.dependencies.Load(); dependencies != nil {
		stats.Invalidation = *dependencies
	}
	if n := s.overflows.Load(); n > 0 {
		stats.Invalidation += fmt.Sprintf("; by table for %d results that had too many keys", n)
	}
}
