package typed_test

import (
	"os"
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
	examples := words("example_test.go", "example_map_test.go", "example_path_test.go", "example_expiry_test.go")
	snippets := regexp.MustCompile("```go (.*?) ```").FindAllStringSubmatch(words("../../docs/guide.md", "../../docs/migrating.md", "../../docs/paths.md", "../../docs/expiry.md"), -1)
	require.NotEmpty(t, snippets)
	for _, snippet := range snippets {
		assert.True(t, strings.Contains(examples, snippet[1]), snippet[1])
	}
}
