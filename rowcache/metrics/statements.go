package metrics

import (
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/shoal/shoal/rowcache"
)

const (
	// statementsShown keeps the page and expvar small.
	statementsShown = 200
	// textBytes is how much of a statement's text a label has.
	textBytes = 200
	// otherStatements is the label of the statements past the cap.
	otherStatements = "(other)"
)

// statementID is the same in every process, so that a fleet's series can be summed.
func statementID(text string) string { return fmt.Sprintf("%016x", xxhash.Sum64String(text)) }

func textLabel(text string) string {
	if len(text) > textBytes {
		text = text[:textBytes] + "…"
	}
	return strings.ToValidUTF8(text, "")
}

// mostRead accepts nil.
func mostRead(q *rowcache.QueryStats) []rowcache.StatementStats {
	if q == nil {
		return nil
	}
	return q.Statements[:min(len(q.Statements), statementsShown)]
}

// A statementRoster gives the first statements that it sees a label each, and sums the rest. A statement
// keeps its place until the query cache forgets it.
//
// The cache's own counts fall when it forgets some of the texts that differ only in their constants. So
// the roster adds up what they have grown by between scrapes.
type statementRoster struct {
	most   int
	last   map[string]rowcache.StatementStats  // by id
	totals map[string]*rowcache.StatementStats // by label
}

// read returns the totals by label. They are valid until the next call.
func (r *statementRoster) read(statements []rowcache.StatementStats) map[string]*rowcache.StatementStats {
	if r.totals == nil {
		r.totals = map[string]*rowcache.StatementStats{otherStatements: {}}
	}
	ids := make([]string, len(statements))
	now := map[string]rowcache.StatementStats{}
	for i, s := range statements {
		ids[i] = statementID(s.Text)
		now[ids[i]] = s
	}
	maps.DeleteFunc(r.totals, func(id string, _ *rowcache.StatementStats) bool {
		_, kept := now[id]
		return !kept && id != otherStatements
	})
	for _, id := range ids {
		if r.totals[id] == nil && len(r.totals) <= r.most {
			r.totals[id] = &rowcache.StatementStats{Text: now[id].Text}
		}
		total := r.totals[id]
		if total == nil {
			total = r.totals[otherStatements]
		}
		advanceStatement(total, r.last[id], now[id])
	}
	r.last = now
	return r.totals
}

func advanceStatement(total *rowcache.StatementStats, before, now rowcache.StatementStats) {
	hits := max(0, now.Hits-before.Hits)
	total.Hits += hits
	total.Misses += max(0, now.Misses-before.Misses)
	total.Passes += max(0, now.Passes-before.Passes)
	// Saved goes by the mean time, and a new mean must not count for the earlier hits.
	total.Saved += time.Duration(hits) * (now.Saved / time.Duration(max(1, now.Hits)))
}
