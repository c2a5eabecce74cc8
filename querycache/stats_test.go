package querycache_test

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/metrics"
)

func TestTheStatusPageListsStatementsAndTheFeed(t *testing.T) {
	s := start(t, tracker)
	s.warm(countTasks, 10)
	s.eventually("a refusal", func() bool {
		s.value(s.pool, `SELECT now()`)
		page := httptest.NewRecorder()
		metrics.Handler(s.queries.Cache()).ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/", nil))
		require.Contains(t, page.Body.String(), "Invalidated: public.tasks by project_id")
		return bytes.Contains(page.Body.Bytes(), []byte("Not cached: it calls now"))
	})
	s.elsewhere(`DELETE FROM tasks`, killStream)
	s.eventually("the feed has counted both", func() bool {
		feed := s.queries.Cache().Stats().Feeds["queries (querycache)"]
		return !feed.Suspended && feed.Suspensions > 0
	})
	s.warm(countTasks, 10)
	s.elsewhere(`INSERT INTO tasks VALUES (1, 10, '')`)
	assert.Positive(t, s.queries.Cache().Stats().Feeds["queries (querycache)"].Transactions)
}

func TestResultsAreNeitherSavedNorShared(t *testing.T) {
	shared, err := rowcache.New(rowcache.Options{})
	require.NoError(t, err)
	defer func() { require.NoError(t, shared.Close()) }()
	s := database(t, tracker)
	mine, err := shared.OpenTable("mine", rowcache.TableOptions{})
	require.NoError(t, err)
	require.NoError(t, mine.Put(s.ctx, []byte("key"), nil, []byte("my value")))
	s.attach(s.config(s.url), querycache.Options{Cache: shared})
	s.warm(`SELECT name FROM users WHERE id = $1`, 1)

	var file bytes.Buffer
	require.NoError(t, shared.Save(s.ctx, &file))
	assert.Contains(t, file.String(), "my value")
	assert.NotContains(t, file.String(), "User1")

	// Close would drop the other's table.
	for _, name := range []string{"mine", "queries"} {
		_, err = querycache.Attach(s.ctx, s.config(s.url), querycache.Options{Publication: "shoal", Cache: shared, Name: name})
		assert.ErrorContains(t, err, "already open")
	}
}
