package pgfeed

import (
	"iter"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

// A path is an access path over t, with the partitions that a test reads of it.
type path struct {
	sqltable.Path
	value      []string
	partitions [][]byte
}

func columns(names ...string) []string { return names }

// elements returns a tuple of one element for each value: an int, a string or nil.
func elements(values ...any) (tuples [][]byte) {
	for _, v := range values {
		switch v := v.(type) {
		case int:
			tuples = append(tuples, number(v))
		case string:
			tuples = append(tuples, key.Append(nil, v))
		default:
			tuples = append(tuples, key.Append(nil, key.Null{}))
		}
	}
	return tuples
}

func where(column string, values ...any) []relation.Condition {
	return []relation.Condition{{Column: relation.Column{Name: column}, Values: elements(values...)}}
}

// bindOnly adds a path to the source.
func (f *fixture) bindOnly(p path) {
	f.Helper()
	_, err := sqltable.CatalogOf(f.source).Describe(f.ctx(), sqltable.Request{Table: "t", Path: &p.Path, Bind: true, Value: p.value})
	require.NoError(f, err)
}

// bind adds paths to the source, and opens them.
func (f *fixture) bind(paths ...path) {
	f.Helper()
	for _, p := range paths {
		f.bindOnly(p)
		f.table(p.Name)
	}
}

// outcome returns the rows of a read, or that it failed, as one of a NULL that rows share does.
func outcome(rows iter.Seq2[rowcache.Row, error]) []string {
	texts, err := format(rows)
	if err != nil {
		return []string{"failed"}
	}
	return texts
}

// agree checks that paths read from the cache as from the source, which also loads them.
// It returns the names of those for which the cache had to read the source.
func (f *fixture) agree(after string, paths ...path) (loaded []string) {
	f.Helper()
	ctx := f.ctx()
	for _, p := range paths {
		before, suspended := f.cache.Stats().SourceReads, f.suspension(p.Name) != "" || f.stats().Suspended
		for _, partition := range p.partitions {
			want := outcome(f.source.Read(ctx, p.Name, partition, rowcache.Range{}))
			got := outcome(f.table(p.Name).Scan(ctx, partition, rowcache.Range{}))
			require.Equal(f, want, got, "%s %s after: %s", p.Name, key.Format(partition), after)
			if !slices.Contains(got, "failed") {
				f.await("the load to be stored", func() bool { return suspended || f.holds(p.Name, partition) || f.suspension(p.Name) != "" })
			}
		}
		if f.cache.Stats().SourceReads > before {
			loaded = append(loaded, p.Name)
		}
	}
	return loaded
}

// A step is a transaction, and the paths that must read the source after it.
type step struct {
	script string
	loads  []string
}

// play opens and loads some paths, and checks them after each step. The feed must stay trusted.
func (f *fixture) play(paths []path, steps ...step) {
	f.Helper()
	f.bind(paths...)
	f.agree("opening", paths...)
	require.Empty(f, f.agree("loading", paths...))
	for _, s := range steps {
		f.commit(s.script)
		require.Equal(f, s.loads, f.agree(s.script, paths...), s.script)
	}
	require.Zero(f, f.stats().Suspensions)
}
