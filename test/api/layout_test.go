package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// layers lists the module's top folders from the lowest to the highest. Two packages have a layer of
// their own: sqltable builds on rowcache, and typed on that.
var layers = []string{
	"internal", "arena", "lru", "reclaim", "mvcc", "shard", "rowcache", "internal/sqltable", "rowcache/typed", "memo",
	databaseLayer, "source", "querycache", "natsplane", "cmd", "examples", "test",
}

// The packages that speak to a database build on rowcache. They are in the top internal folder only
// because source, querycache and cmd all use them.
const databaseLayer = "internal, for databases"

var databasePackages = []string{"pglog", "pgtext", "postgres", "sqlite"}

func layerOf(path string) int {
	top, rest, _ := strings.Cut(strings.TrimPrefix(path, module), "/")
	second, _, _ := strings.Cut(rest, "/")
	if own := slices.Index(layers, top+"/"+second); own >= 0 {
		return own
	}
	if top == "internal" && slices.Contains(databasePackages, rest) {
		top = databaseLayer
	}
	return slices.Index(layers, top)
}

func TestNoFolderImportsAHigherOne(t *testing.T) {
	listed, err := goCommand("list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...")
	require.NoError(t, err)
	require.NotEmpty(t, listed)
	for line := range strings.Lines(listed) {
		paths := strings.Fields(line)
		require.NotEqual(t, -1, layerOf(paths[0]), "%s is in no layer", paths[0])
		for _, path := range paths[1:] {
			// That example starts a temporary server unless it is given one.
			if strings.HasPrefix(path, module) && (paths[0] != module+"examples/tasks" || path != module+"test/pgtest") {
				assert.LessOrEqual(t, layerOf(path), layerOf(paths[0]), "%s imports %s", paths[0], path)
			}
		}
	}
}

func TestTheEngineIsSealed(t *testing.T) {
	for _, name := range engine {
		files, err := filepath.Glob(filepath.Join("..", "..", name, "*.go"))
		require.NoError(t, err)
		constructors := 0
		for _, file := range files {
			parsed, err := parser.ParseFile(token.NewFileSet(), file, nil, 0)
			require.NoError(t, err)
			for _, d := range parsed.Decls {
				if f, ok := d.(*ast.FuncDecl); ok && isConstructor(f) {
					constructors++
					assert.Contains(t, types.ExprString(f.Type), "sealed.Token", "%s.%s", name, f.Name)
				}
			}
		}
		assert.Positive(t, constructors, name)
	}
}

// isConstructor leaves out the functions that make plain values, which hold no memory.
func isConstructor(f *ast.FuncDecl) bool {
	name := f.Name.Name
	return f.Recv == nil && strings.HasPrefix(name, "New") && name != "NewSeed" && name != "NewTable"
}
