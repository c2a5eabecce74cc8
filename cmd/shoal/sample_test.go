package main

import (
	"database/sql"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

const (
	largeRows  = 20_000
	largeTable = `CREATE TABLE t (id int PRIMARY KEY, owner int, shard int);
		WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 19999) INSERT INTO t SELECT i, i / 2 * 2, i % 2 FROM n;
		CREATE INDEX by_owner ON t (owner); CREATE INDEX by_shard ON t (shard, id)`
)

// assertSpread takes distinct keys whose first element is below largeRows.
func assertSpread(t *testing.T, keys [][]byte) {
	t.Helper()
	var quarters [4]int
	distinct := map[string]bool{}
	for _, k := range keys {
		n, _, err := key.Decode[int](k)
		require.NoError(t, err)
		quarters[4*n/largeRows]++
		distinct[string(k)] = true
	}
	assert.Len(t, distinct, len(keys))
	assert.Greater(t, slices.Min(quarters[:]), len(keys)/20, quarters)
}

func TestALargeTableIsSampledAllOver(t *testing.T) {
	for name, open := range map[string]func(*testing.T) *sql.DB{
		"sqlite":   func(t *testing.T) *sql.DB { return openWritable(t, makeDatabase(t, "app.db", largeTable)) },
		"postgres": func(t *testing.T) *sql.DB { return pgtest.Open(t, postgres.Cluster(t).Database(t), largeTable) },
	} {
		t.Run(name, func(t *testing.T) {
			db := open(t)
			src, err := sqlsource.Open(t.Context(), db, sqlsource.Options{})
			require.NoError(t, err)
			draw := func(path *sqltable.Path) *keyspace {
				// PostgreSQL reads about two thirds of the table's pages.
				keys, err := sample(t.Context(), &connection{src, db}, "t", sampleOptions{path: path, limits: sampleLimits{300, 1000, 1e6, 600_000}})
				require.NoError(t, err)
				assert.False(t, keys.whole)
				return keys
			}
			partitionsOf := func(keys *keyspace) (all [][]byte) {
				for _, p := range keys.partitions {
					all = append(all, p.key)
				}
				return all
			}

			byID := draw(nil)
			assert.Len(t, byID.partitions, 1000)
			assertSpread(t, partitionsOf(byID))

			byOwner := draw(&sqltable.Path{Partition: []string{"owner"}})
			assert.EqualValues(t, 600, byOwner.rows)
			assertSpread(t, partitionsOf(byOwner))

			byShard := draw(&sqltable.Path{Partition: []string{"shard"}})
			require.Len(t, byShard.partitions, 2)
			for _, p := range byShard.partitions {
				require.Len(t, p.rows, 500)
				assert.Contains(t, []string{"(19998)", "(19999)"}, key.Format(p.rows[0]), "the latest")
				assertSpread(t, p.rows)
			}
		})
	}
}

// Each drawn key must have the bytes by which a read finds its row.
func TestDrawnKeysAreThoseOfReads(t *testing.T) {
	for table, db := range map[string]*sql.DB{"tickets": openWritable(t, sqliteTickets(t)), "issues": pgtest.Open(t, postgresIssues(t))} {
		src, err := sqlsource.Open(t.Context(), db, sqlsource.Options{})
		require.NoError(t, err)
		conn := &connection{src, db}
		found, err := surveyTable(t.Context(), conn, table, pathFlags{})
		require.NoError(t, err)
		for _, plan := range found.Paths {
			s, err := newSampler(t.Context(), conn, table, sampleOptions{path: &plan.Path, limits: defaultSampleLimits, skipNull: true})
			require.NoError(t, err)
			listed, err := sample(t.Context(), conn, table, s.sampleOptions)
			require.NoError(t, err)
			want := map[bool][]string{}
			for _, p := range listed.partitions {
				want[false] = append(want[false], key.Format(p.key))
				for _, row := range p.rows {
					want[true] = append(want[true], key.Format(slices.Concat(p.key, row)))
				}
			}
			for rows, want := range want {
				var got []string
				require.NoError(t, s.draw(t.Context(), 100, rows, func(partition, k []byte) {
					if !s.skips(partition) {
						got = append(got, key.Format(slices.Concat(partition, k)))
					}
				}))
				assert.ElementsMatch(t, want, got, s.table)
			}
		}
	}
}
