package querycache

import (
	"slices"

	"golang.org/x/time/rate"

	"github.com/shoal/shoal/querycache/internal/keys"
	"github.com/shoal/shoal/querycache/internal/sqltext"
)

var Redact = sqltext.Redact

// AnalyseFreely lifts the bound on the rate of analyses.
func (c *Cache) AnalyseFreely() { c.planner.limiter.SetLimit(rate.Inf) }

// LeaveOutADependency has each plan hash one of its keys as if it were of no table, so that no change finds it.
// No query may be under way.
func (c *Cache) LeaveOutADependency() {
	for p := range c.planner.plans.Values() {
		if p.shape == nil {
			continue
		}
		if bound := p.shape.Limits[len(p.shape.Limits)-1].Bound; len(bound) > 0 {
			bound[0] = keys.New(0, bound[0].Parts, keys.NewRow)
		}
	}
}

// Kept returns how many statements and plans the cache keeps.
func (c *Cache) Kept() (statements, plans int) {
	return len(slices.Collect(c.statements.byText.Values())), len(slices.Collect(c.planner.plans.Values()))
}

// EndPauses acts as if the pauses of statements had run out.
func (c *Cache) EndPauses() {
	for s := range c.statements.byText.Values() {
		s.pausedUntil.Store(0)
		s.refusedUntil.Store(0)
	}
}

// WritesWait reports whether the next write would wait for the feed.
func (c *Cache) WritesWait() bool { return !c.tracker.Slow() }
