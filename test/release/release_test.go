// Package release_test runs a program of the first release against today's library.
//
// testdata/chat is examples/chat as of 19853b2, without its tests. The rest of testdata is what that
// release wrote: its database, its saved cache and its answers. None of it may ever change.
package release_test

import (
	"bufio"
	"database/sql"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"
)

func read(t *testing.T, name string) []byte {
	data, err := os.ReadFile(filepath.Join("testdata", name))
	require.NoError(t, err)
	return data
}

// startChat returns the service's address, and the line that it has logged of its saved cache.
func startChat(t *testing.T) (url, warmed string) {
	dir := t.TempDir()
	program := filepath.Join(dir, "chat.exe")
	output, err := exec.CommandContext(t.Context(), "go", "build", "-o", program, "./testdata/chat").CombinedOutput()
	require.NoError(t, err, "%s", output)
	db, err := sql.Open("sqlite", filepath.Join(dir, "chat.db"))
	require.NoError(t, err)
	_, err = db.ExecContext(t.Context(), string(read(t, "chat.sql")))
	require.NoError(t, err)
	require.NoError(t, db.Close())
	require.NoError(t, os.WriteFile(filepath.Join(dir, "chat.warm"), read(t, "chat.shoal"), 0o600))

	chat := exec.CommandContext(t.Context(), program, "--listen", "127.0.0.1:0")
	chat.Dir = dir
	log, err := chat.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, chat.Start())
	t.Cleanup(func() { _ = chat.Wait() }) // the end of the context has killed it
	for lines := bufio.NewScanner(log); url == "" || warmed == ""; {
		require.True(t, lines.Scan(), "it has ended after: %s", warmed)
		if _, address, ok := strings.Cut(lines.Text(), "url="); ok {
			url = address
		} else {
			warmed = lines.Text()
		}
	}
	return url, warmed
}

func call(t *testing.T, method, url, body string) string {
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	require.NoError(t, err)
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer func() { require.NoError(t, response.Body.Close()) }()
	answer, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Less(t, response.StatusCode, 300, "%s", answer)
	return string(answer)
}

func TestTheFirstReleasesChatStartsWarmFromItsOwnFile(t *testing.T) {
	url, warmed := startChat(t)
	require.Regexp(t, "warmed the cache .* ranges=[1-9].* skipped=0", warmed)
	var answers map[string]json.RawMessage
	require.NoError(t, json.Unmarshal(read(t, "answers.json"), &answers))
	require.NotEmpty(t, answers)
	for path, want := range answers {
		assert.JSONEq(t, string(want), call(t, http.MethodGet, url+path, ""), path)
	}
	misses := regexp.MustCompile(`(?m)^shoal_(?:scan_)?misses_total.* (\d+)$`).FindAllStringSubmatch(call(t, http.MethodGet, url+"/metrics", ""), -1)
	require.NotEmpty(t, misses)
	for _, metric := range misses {
		assert.Equal(t, "0", metric[1], metric[0])
	}

	call(t, http.MethodPost, url+"/channels/general/messages", `{"author": "ada", "body": "after the upgrade"}`)
	assert.Contains(t, call(t, http.MethodGet, url+"/channels/general/messages", ""), "after the upgrade")
}
