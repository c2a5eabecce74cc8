package typed_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheManualsSnippetsAreInTheExamples(t *testing.T) {
	words := func(paths ...string) (text string) {
		for _, path := range paths {
			data, err := os.ReadFile(path)
			require.NoError(t, err)
			text += strings.Join(strings.Fields(string(data)), " ")
		}
		return text
	}
	var files []string
	for _, dir := range []string{"memo", "querycache", "rowcache/*", "source/*"} {
		found, err := filepath.Glob("../../" + dir + "/example*_test.go")
		require.NoError(t, err)
		files = append(files, found...)
	}
	examples := words(files...)
	for _, page := range []string{
		"expiry", "guarantees", "guide", "keys", "memo", "memory", "metrics", "migrating", "paths", "postgres", "queries", "restart",
		"sources", "sqlsource", "tables", "types", "write-behind",
	} {
		snippets := regexp.MustCompile("```go (.*?) ```").FindAllStringSubmatch(words("../../docs/"+page+".md"), -1)
		assert.NotEmpty(t, snippets, page)
		for _, snippet := range snippets {
			assert.True(t, strings.Contains(examples, snippet[1]), "%s.md: %s", page, snippet[1])
		}
	}
}
