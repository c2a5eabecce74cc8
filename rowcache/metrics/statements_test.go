package metrics

import (
	"encoding/json"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func statsWith(statements *[]rowcache.StatementStats) func() rowcache.Stats {
	return func() rowcache.Stats {
		return rowcache.Stats{Tables: map[string]rowcache.TableStats{"q": {Queries: &rowcache.QueryStats{Statements: *statements}}}}
	}
}

func TestTheCountersOfStatementsNeitherFallNorJump(t *testing.T) {
	statements := []rowcache.StatementStats{{Text: "a", Hits: 100, Misses: 2, Passes: 3, Saved: 100 * time.Second}, {Text: "b", Hits: 10}, {Text: "c", Hits: 1}}
	c := newCollector(statsWith(&statements), Options{MaxStatements: 1})
	name := func(figure, id string) string {
		return fmt.Sprintf(`shoal_statement_%s_total{statement=%q,table="q"}`, figure, id)
	}
	const a = "d24ec4f1a98c6e5b"
	got := scrape(t, c)
	assert.Equal(t, series{name("hits", a): 100, name("hits", "(other)"): 11}, got.of("shoal_statement_hits"))
	assert.EqualValues(t, 2, got[name("misses", a)])
	assert.EqualValues(t, 3, got[name("passes", a)])

	// Some of a's texts and all of b are forgotten, and c is read most.
	statements = []rowcache.StatementStats{{Text: "c", Hits: 501}, {Text: "a", Hits: 90, Saved: 90 * time.Second}}
	assert.Equal(t, series{name("hits", a): 100, name("hits", "(other)"): 511}, scrape(t, c).of("shoal_statement_hits"))

	statements[1] = rowcache.StatementStats{Text: "a", Hits: 91, Saved: 910 * time.Second}
	assert.EqualValues(t, 110, scrape(t, c)[name("saved_seconds", a)])

	statements = []rowcache.StatementStats{{Text: "c", Hits: 502}}
	assert.Equal(t, series{name("hits", statementID("c")): 1, name("hits", "(other)"): 511}, scrape(t, c).of("shoal_statement_hits"))
}

func TestStatementsStayTextAndBounded(t *testing.T) {
	const markup = `<script>alert("1")</script>`
	statements := []rowcache.StatementStats{{Text: "x" + strings.Repeat("é", 30_000), Invalidation: "by " + markup, Reason: "for " + markup}}
	for _, name := range awkwardNames {
		statements = append(statements, rowcache.StatementStats{Text: name})
	}
	for i := range 1000 {
		statements = append(statements, rowcache.StatementStats{Text: fmt.Sprint("SELECT c", i)})
	}
	stats := statsWith(&statements)

	got := scrape(t, newCollector(stats, Options{})).of("shoal_statement_")
	assert.Len(t, got, 5*defaultMaxStatements+4)
	for name := range got {
		assert.Less(t, len(name), 300)
	}

	response := httptest.NewRecorder()
	handler(stats).ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))
	page := response.Body.String()
	assert.NotContains(t, page, "<script")
	assert.Contains(t, page, "Invalidated: by "+html.EscapeString(markup))
	assert.Contains(t, page, "Not cached: for "+html.EscapeString(markup))
	assert.Equal(t, statementsShown, strings.Count(page, "<code>"))

	var object cacheJSON
	require.NoError(t, json.Unmarshal([]byte(newVar(stats).String()), &object))
	require.Len(t, object.Tables["q"].Statements, statementsShown)
	assert.Equal(t, "for "+markup, object.Tables["q"].Statements[0].Reason)
}
