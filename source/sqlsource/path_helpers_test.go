package sqlsource

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/test/pgtest"
)

// onBoth runs a test on each database. The schema is PostgreSQL's, with a serial id.
func onBoth(t *testing.T, schema string, test func(t *testing.T, f fixture)) {
	t.Run("sqlite", func(t *testing.T) {
		test(t, setUp(t, walMode+strings.ReplaceAll(schema, "serial PRIMARY KEY", "INTEGER PRIMARY KEY AUTOINCREMENT"), Options{}))
	})
	t.Run("postgres", func(t *testing.T) { test(t, setUpPostgres(t, schema, Options{})) })
}

func by(partition string, rowKey ...string) *sqltable.Path {
	p := &sqltable.Path{Partition: strings.Fields(partition), ByteOrder: true}
	for _, term := range rowKey {
		name, descending := strings.CutSuffix(term, " desc")
		p.Key = append(p.Key, name)
		if descending {
			p.Descending = append(p.Descending, name)
		}
	}
	return p
}

func is(column string, values ...any) relation.Condition {
	c := relation.Condition{Column: relation.Column{Name: column}}
	for _, v := range values {
		c.Values = append(c.Values, tuple(v))
	}
	return c
}

func isNot(column string, values ...any) relation.Condition {
	c := is(column, values...)
	c.Not = true
	return c
}

func where(p *sqltable.Path, conditions ...relation.Condition) *sqltable.Path {
	p.Where = conditions
	return p
}

func (f fixture) tryBind(p *sqltable.Path, value string) (*sqltable.Table, error) {
	return sqltable.CatalogOf(f.Source).Describe(f.t.Context(), sqltable.Request{Table: "t", Path: p, Bind: true, Value: strings.Fields(value)})
}

func (f fixture) bound(p *sqltable.Path, value string) (name string) {
	f.t.Helper()
	table, err := f.tryBind(p, value)
	require.NoError(f.t, err)
	return table.Name
}

func (f fixture) extended() extension.Database { return extension.DatabaseOf(f.Source) }

// dump returns all of a table's rows as "(partition) (key) (value)".
func (f fixture) dump(table string) (rows []string) {
	f.t.Helper()
	for partition, err := range f.Partitions(f.t.Context(), table) {
		require.NoError(f.t, err)
		for row, err := range f.Read(f.t.Context(), table, partition, rowcache.Range{}) {
			require.NoError(f.t, err)
			rows = append(rows, key.Format(partition)+" "+key.Format(row.Key)+" "+key.Format(row.Value))
		}
	}
	return rows
}

func through(table string, m rowcache.Mutation) rowcache.Mutation {
	m.Table = table
	return m
}

// begin starts a write as a cache does.
func (f fixture) begin(w extension.Write, mutations ...rowcache.Mutation) (extension.Transaction, extension.Effects, error) {
	w.FindAffected = true
	for _, m := range mutations {
		w.Mutations = append(w.Mutations, relation.Mutation{Op: relation.Op(m.Op), Table: m.Table, Partition: m.Partition, Key: m.Key, End: m.End, Value: m.Value})
	}
	return f.extended().Begin(f.t.Context(), w)
}

// commit returns what a write does to its first table, and to its paths. Each affected relation
// follows as an OpInvalidateAll.
func (f fixture) commit(w extension.Write, mutations ...rowcache.Mutation) ([]relation.Mutation, error) {
	tx, effects, err := f.begin(w, mutations...)
	if err != nil {
		return nil, err
	}
	defer tx.Close()
	others := slices.DeleteFunc(slices.Clone(w.Paths), func(name string) bool { return name == mutations[0].Table })
	all := f.project(append([]string{mutations[0].Table}, others...), effects.Changes...)
	for _, name := range slices.Sorted(slices.Values(effects.Affected)) {
		bare := strings.Trim(string(name[strings.LastIndex(string(name), ".")+1:]), `"`)
		all = append(all, relation.Mutation{Op: relation.OpInvalidateAll, Table: bare})
	}
	return all, tx.Commit(f.t.Context())
}

func (f fixture) project(paths []string, changes ...relation.Change) (all []relation.Mutation) {
	for _, c := range changes {
		for _, name := range paths {
			if p := f.extended().Projection(name); p != nil {
				all = p.Append(all, c)
			}
		}
	}
	return all
}

func (f fixture) effects(paths []string, mutations ...rowcache.Mutation) []string {
	f.t.Helper()
	changes, err := f.commit(extension.Write{Paths: paths}, mutations...)
	require.NoError(f.t, err)
	return showChanges(changes...)
}

func showChanges(changes ...relation.Mutation) (lines []string) {
	ops := map[relation.Op]string{
		relation.OpPut: "put", relation.OpDelete: "delete",
		relation.OpInvalidate: "invalidate", relation.OpLeave: "leave",
	}
	for _, c := range changes {
		if c.Op == relation.OpInvalidateAll {
			lines = append(lines, c.Table+": any row")
			continue
		}
		lines = append(lines, fmt.Sprintf("%s: %s %s %s %s", c.Table, ops[c.Op], key.Format(c.Partition), key.Format(c.Key), key.Format(c.Value)))
	}
	return lines
}

// counted returns another source over f's PostgreSQL schema, with ordinary sessions.
func (f fixture) counted(o Options) (fixture, *atomic.Int64) {
	db, queries := pgtest.OpenCounted(f.t, strings.Replace(f.path, oddSession, "", 1))
	return over(f.t, db, o), queries
}
