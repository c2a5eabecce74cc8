package main

import (
	"context"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/test/pgtest"
)

type request func(method, path string, status int) (body string)

func start(t *testing.T, url string) request {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() {
		err := run(ctx, url, listener)
		_ = listener.Close() // so that no request waits for a service that has failed
		ended <- err
	}()
	t.Cleanup(func() {
		stop()
		require.NoError(t, <-ended)
	})
	return func(method, path string, status int) string {
		r, err := http.NewRequest(method, "http://"+listener.Addr().String()+path, nil)
		require.NoError(t, err)
		response, err := http.DefaultClient.Do(r)
		require.NoError(t, err)
		defer func() { require.NoError(t, response.Body.Close()) }()
		body, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		require.Equal(t, status, response.StatusCode, "%s: %s", path, body)
		return string(body)
	}
}

func until(t *testing.T, what string, done func() bool) {
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), what)
	}
}

func TestTheService(t *testing.T) {
	url := pgtest.New(t, pgtest.Options{}).URL("postgres")
	do := start(t, url)
	do("POST", "/ada/tasks?project=home&title=Buy+milk", 200)
	do("POST", "/ada/tasks?project=home&title=Walk", 200)
	hits := regexp.MustCompile(`Invalidated: public.projects by owner; public.tasks by project_id.*\s*<td data-title="Hits">[1-9]`)
	until(t, "both reads hit", func() bool {
		require.JSONEq(t, `[{"name": "home", "open": 2, "done": 0}]`, do("GET", "/ada/projects", 200))
		require.JSONEq(t, `[{"id": 1, "project": "home", "title": "Buy milk", "done": false}]`, do("GET", "/ada/tasks?q=MILK", 200))
		return len(hits.FindAllString(do("GET", "/debug/shoal", 200), -1)) == 2
	})
	do("POST", "/ada/tasks/1/done", 200)
	assert.JSONEq(t, `[{"name": "home", "open": 1, "done": 1}]`, do("GET", "/ada/projects", 200))
	pgtest.Open(t, url, "UPDATE projects SET name = 'house'")
	until(t, "another program's write shows", func() bool { return strings.Contains(do("GET", "/ada/tasks?q=MILK", 200), "house") })

	assert.JSONEq(t, `[]`, do("GET", "/bob/tasks", 200))
	do("POST", "/bob/tasks/2/done", 404)
	do("POST", "/ada/tasks/x/done", 404)
	do("POST", "/ada/tasks?project=home", 400)
	do("GET", "/ada/tasks?q=%00", 400)
	do("GET", "/"+strings.Repeat("a", maxText+1)+"/projects", 400)

	assert.Contains(t, start(t, url)("GET", "/ada/projects", 200), "house", "a second instance")
	assert.JSONEq(t, `[]`, start(t, "")("GET", "/ada/projects", 200), "one with a server of its own")
}
