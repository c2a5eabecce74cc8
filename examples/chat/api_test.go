package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/typed"
)

func TestTheLatestPageStaysCachedAsMessagesArrive(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, c config) {
		chat := start(t, c)
		assert.Equal(t, page{Messages: []message{}}, chat.history("general", ""))
		chat.post("random", "signs the author up")
		chat.history("random", "")
		reads := chat.sourceReads()
		first, second := chat.post("general", "hello"), chat.post("general", `'; -- <b>"é"</b>`)
		assert.Equal(t, message{first.ID + 1, "ada", `'; -- <b>"é"</b>`, second.Sent}, second)
		assert.WithinDuration(t, time.Now(), second.Sent, time.Minute)
		want := page{Messages: []message{second, first}}
		assert.Equal(t, want, chat.history("general", ""))
		if chat.neverSuspended() {
			assert.Equal(t, reads, chat.sourceReads())
		}
		assert.Equal(t, want, start(t, c).history("general", ""), "from the database")
	})
}

func TestPagesCoverAChannelOnce(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, c config) {
		chat := start(t, c)
		chat.fill("general", 120)
		next := int64(120)
		sizes := []int{}
		for query := ""; len(sizes) < 5; {
			p := chat.history("general", query)
			for _, m := range p.Messages {
				require.Equal(t, next, m.ID)
				next--
			}
			sizes = append(sizes, len(p.Messages))
			if p.Next == 0 {
				break
			}
			query = fmt.Sprint("before=", p.Next)
		}
		assert.Equal(t, []int{50, 50, 20}, sizes)
		assert.Zero(t, chat.history("general", "limit=120").Next)
	})
}

func TestAnUnreadCountIsComputedOnlyAfterAChange(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, c config) {
		chat := start(t, c)
		first := chat.post("general", "1")
		chat.post("general", "2")
		assert.Equal(t, 2, chat.unread("general", ""))
		assert.Equal(t, 1, chat.markRead("general", first.ID))

		computations := chat.store.memo.Stats().Computations
		chat.post("random", "elsewhere")
		assert.Equal(t, 1, chat.unread("general", ""))
		if chat.neverSuspended() {
			assert.Equal(t, computations, chat.store.memo.Stats().Computations)
		}
		chat.post("general", "3")
		assert.Equal(t, 2, chat.unread("general", ""))

		chat.fill("busy", maxUnread+1)
		assert.Equal(t, maxUnread, chat.unread("busy", ""))
	})
}

func TestAnOverviewShowsNoHalfOfABatch(t *testing.T) {
	chat := start(t, sqliteConfig(t))
	author := chat.user("ada")
	watchPairs(chat.client, func() {
		for i := range int64(100) {
			var b typed.Batch
			chat.store.byChannel.In(&b).Put("a", 2*i+1, messageRow{UserID: author, Body: fmt.Sprint(i)})
			chat.store.byChannel.In(&b).Put("b", 2*i+2, messageRow{UserID: author, Body: fmt.Sprint(i)})
			assert.NoError(t, b.Apply(t.Context(), chat.store.cache))
			// A miss then separates the two reads of an overview.
			assert.NoError(t, chat.store.byChannel.InvalidateAll(t.Context()))
			chat.history("b", "limit=1")
		}
	})
}

func TestConcurrentPostsAreAllKept(t *testing.T) {
	chat := start(t, sqliteConfig(t))
	postTogether(chat.client, chat.client, chat.client, chat.client)
	assert.Len(t, chat.history("general", "").Messages, 4*postsEach)
}

const postsEach = 5

func postTogether(clients ...client) {
	var posters sync.WaitGroup
	for _, c := range clients {
		posters.Go(func() {
			for range postsEach {
				c.post("general", "hello")
			}
		})
	}
	posters.Wait()
}

func TestBadRequestsAreRefusedWithTheReason(t *testing.T) {
	chat := start(t, sqliteConfig(t))
	const messages, bookmark = "/channels/general/messages", "/channels/general/readers/bob"
	saying := func(body string) string { return `{"author": "ada", "body": "` + body + `"}` }
	for _, c := range []struct {
		method, path, body string
		status             int
		reason             string
	}{
		{"POST", messages, "", 400, "one JSON object"},
		{"POST", messages, saying("a") + "{}", 400, "one JSON object"},
		{"POST", messages, saying("\xff"), 400, "UTF-8"},
		{"POST", messages, "[]", 400, "the request cannot be a JSON array"},
		{"POST", messages, `{"author": 1}`, 400, "author cannot be a JSON number"},
		{"POST", messages, `{"text": "a"}`, 400, "unknown field"},
		{"POST", messages, `{"body": "a"}`, 400, "author must be"},
		{"POST", messages, saying(""), 400, "body must be 1 to 4000 bytes"},
		{"POST", messages, saying(`\u0000`), 400, "no NUL"},
		{"POST", messages, saying(strings.Repeat("a", maxTextBytes+1)), 400, "body must be"},
		{"POST", messages, saying(strings.Repeat("a", maxRequestBytes)), 413, "over 32768 bytes"},
		{"POST", "/channels/a%20b/messages", saying("a"), 400, "channel must be"},
		{"GET", "/channels/" + strings.Repeat("a", 65) + "/messages", "", 400, "channel must be"},
		{"GET", messages + "?limit=0", "", 400, "limit must be a number from 1 to 200"},
		{"GET", messages + "?limit=201", "", 400, "limit must be"},
		{"GET", messages + "?before=x", "", 400, "before must be"},
		{"GET", messages + "?before=%zz", "", 400, "malformed"},
		{"GET", "/overview", "", 400, "name 1 to 20 channels"},
		{"GET", "/overview?" + strings.Repeat("channel=a&", maxChannels+1), "", 400, "name 1 to 20 channels"},
		{"GET", "/overview?channel=", "", 400, "channel must be"},
		{"PUT", bookmark, "{}", 400, "last_read must be"},
		{"PUT", bookmark, `{"last_read": -1}`, 400, "last_read must be"},
		{"GET", bookmark + "%00", "", 400, "reader must be"},
		{"DELETE", messages, "", 405, "Method Not Allowed"},
	} {
		status, answer := chat.do(c.method, c.path, c.body)
		assert.Equal(t, c.status, status, c.reason)
		assert.Contains(t, answer, c.reason)
	}

	request := httptest.NewRequest("POST", messages, strings.NewReader(saying("a")))
	response := httptest.NewRecorder()
	request.Header.Set("Sec-Fetch-Site", "cross-site")
	newHandler(chat.store, nil).ServeHTTP(response, request)
	assert.Equal(t, http.StatusForbidden, response.Code)
	assert.Empty(t, chat.history("general", "").Messages)
}

func TestAFailureOfTheDatabaseIsLoggedAndNotShown(t *testing.T) {
	c := sqliteConfig(t)
	log := record(&c)
	chat := start(t, c)
	_, err := chat.store.db.Exec(`DROP TABLE messages`)
	require.NoError(t, err)
	status, answer := chat.do("GET", "/channels/general/messages", "")
	assert.Equal(t, http.StatusInternalServerError, status)
	assert.NotContains(t, answer, "no such table")
	assert.Contains(t, log.await("a request failed"), "no such table")
}

func TestMetricsAndProfilesAreServed(t *testing.T) {
	chat := start(t, sqliteConfig(t))
	chat.unread("general", "")
	for _, c := range []struct{ path, want string }{
		{"/metrics", `{cache="chat",table="messages_by_channel"}`},
		{"/metrics", "chat_unread_computations_total 1\n"},
		{"/debug/shoal", "bookmarks"},
		{"/debug/pprof/goroutine?debug=1", "goroutine profile"},
		{"/debug/pprof/cmdline", "Unknown profile"},
	} {
		_, answer := chat.do("GET", c.path, "")
		assert.Contains(t, answer, c.want)
	}
}
