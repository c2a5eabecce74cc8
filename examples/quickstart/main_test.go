package main

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheREADMEHasThisProgramAndItsOutput(t *testing.T) {
	read := func(path string) string {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		return string(data)
	}
	readme := read("../../README.md")
	_, program, _ := strings.Cut(read("main.go"), "\n")
	assert.Contains(t, readme, "```go\n"+program+"```")

	output, err := os.Create(t.TempDir() + "/output")
	require.NoError(t, err)
	stdout := os.Stdout
	os.Stdout = output
	main()
	os.Stdout = stdout
	require.NoError(t, output.Close())
	assert.Contains(t, readme, "```\n"+read(output.Name())+"```")
}
