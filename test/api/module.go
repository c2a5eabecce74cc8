package main

import (
	"fmt"
	"go/importer"
	"go/token"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
)

// moduleFeatures returns, in order, the features of each package that a user can import.
func moduleFeatures() ([]string, error) {
	listed, err := goCommand("list", "-export", "-deps", "-f", "{{.ImportPath}}\t{{.Export}}\t{{.Name}}\t{{.DepOnly}}", "./...")
	if err != nil {
		return nil, err
	}
	exports := map[string]string{}
	var public []string
	for line := range strings.Lines(listed) {
		fields := strings.Split(strings.TrimSpace(line), "\t")
		path := fields[0]
		exports[path] = fields[1]
		if fields[2] != "main" && fields[3] == "false" && promised(path) {
			public = append(public, path)
		}
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	all, err := flagFeatures()
	if err != nil {
		return nil, err
	}
	for _, path := range public {
		p, err := packages.Import(path)
		if err != nil {
			return nil, err
		}
		all = append(all, packageFeatures(p)...)
	}
	slices.Sort(all)
	return slices.Compact(all), nil
}

// engine is the packages that can be imported but not used, as a test checks.
var engine = []string{"arena", "lru", "mvcc", "reclaim", "shard"}

func promised(path string) bool {
	folders := strings.Split(strings.TrimPrefix(path, module), "/")
	return folders[0] != "test" && !slices.Contains(engine, folders[0]) && !slices.Contains(folders, "internal")
}

func flagFeatures() (all []string, err error) {
	usage, err := goCommand("run", "./cmd/shoal", "--help")
	for _, match := range regexp.MustCompile(`(?m)^  (--[a-z-]+( [A-Z]+)?)`).FindAllStringSubmatch(usage, -1) {
		all = append(all, "cmd/shoal: flag "+match[1])
	}
	return all, err
}

func goCommand(args ...string) (string, error) {
	cmd := exec.Command("go", args...)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w", args[0], err)
	}
	return string(out), nil
}
