package main

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/pflag"

	"github.com/shoal/shoal/bench/internal/replay"
	"github.com/shoal/shoal/bench/internal/trace"
)

const usage = `Usage: replay [flags] TRACE...

Prints the hit ratio of Shoal and its peers against size. A trace has a key on
each line, or a key and a size in bytes, and may be compressed. Other files need
a header that names the key, or --columns.

`

type config struct {
	paths   []string
	layout  trace.Options
	options replay.Options
	json    bool
	plot    string
}

func parseFlags(args []string, help io.Writer) (config, error) {
	var c config
	f := pflag.NewFlagSet("replay", pflag.ContinueOnError)
	f.SortFlags = false
	f.Usage = func() { _, _ = io.WriteString(help, usage+f.FlagUsagesWrapped(100)) }
	modes := f.StringSlice("mode", []string{"entries", "memory"}, "a `list` of what is equal: entries, bytes (the sum of sizes), memory (resident)")
	sizes := f.StringSlice("sizes", nil, "a `list` of entries (10000), shares of the distinct keys (5%) or bytes (64MiB) (default a sweep)")
	f.StringSliceVar(&c.options.Caches, "caches", nil, "a `list` from "+strings.Join(replay.Caches(), ", ")+" (default all)")
	valueSize := f.String("value-size", "100", "the `bytes` of each value, for traces without sizes")
	columns := f.String("columns", "", "a `list` of each line's fields: key, size, or _ to skip one (default the header's)")
	separator := f.String("separator", "", "the `name` of what is between the fields: tab, semicolon, comma, bar or space (default the one that fits)")
	f.BoolVar(&c.json, "json", false, "print JSON and no table")
	f.StringVar(&c.plot, "plot", "", "draw a chart in this SVG `file`")
	if err := f.Parse(args); err != nil {
		return c, err
	}

	if c.paths = f.Args(); len(c.paths) == 0 {
		return c, errors.New("no trace given: see --help")
	}
	// This also keeps "--plot a.txt b.txt" from overwriting a trace.
	if c.plot != "" && !strings.EqualFold(filepath.Ext(c.plot), ".svg") {
		return c, fmt.Errorf("--plot: %q must end in .svg", c.plot)
	}
	var err error
	if c.options.Modes, err = parseEach(*modes, replay.ParseMode); err != nil {
		return c, fmt.Errorf("--mode: %w", err)
	}
	if c.options.Sizes, err = parseEach(*sizes, replay.ParseSize); err != nil {
		return c, fmt.Errorf("--sizes: %w", err)
	}
	n, err := humanize.ParseBytes(*valueSize)
	if err != nil || n > 1<<30 || strings.Contains(*valueSize, ",") {
		return c, fmt.Errorf("--value-size: %q is not a size: write bytes up to 1GiB, such as 100 or 4KiB", *valueSize)
	}
	c.options.ValueSize = int64(n)
	if *columns != "" {
		if c.layout.Columns, err = trace.ParseColumns(*columns); err != nil {
			return c, fmt.Errorf("--columns: %w", err)
		}
	}
	if *separator != "" {
		if c.layout.Separator, err = trace.ParseSeparator(*separator); err != nil {
			return c, fmt.Errorf("--separator: %w", err)
		}
	}
	return c, nil
}

func parseEach[T any](texts []string, parse func(string) (T, error)) ([]T, error) {
	var all []T
	for _, text := range texts {
		v, err := parse(text)
		if err != nil {
			return nil, err
		}
		all = append(all, v)
	}
	return all, nil
}
