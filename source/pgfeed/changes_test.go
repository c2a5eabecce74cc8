package pgfeed

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/source/sqlsource"
)

func TestChangesAreMadeInPlace(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{})
	partitions := []int{1, 2, 3, 4, 5, 6, 7, 8} // on several shards
	f.warm("t", partitions...)
	for _, script := range []string{
		"INSERT INTO t VALUES (1, 3, 'appended'), (3, 1, NULL)",
		"UPDATE t SET v = 'changed' WHERE p = 1",
		"DELETE FROM t WHERE (p, k) = (1, 2)",
		"UPDATE t SET k = k + 10",
		"INSERT INTO t SELECT p, 0, 'x' FROM generate_series(4, 7) p; UPDATE t SET p = p + 1, k = p WHERE k = 0",
		"INSERT INTO t VALUES (1, 5, 'brief'); DELETE FROM t WHERE k = 5; INSERT INTO t VALUES (1, 5, 'again')",
		"BEGIN; DELETE FROM t; ROLLBACK",
		"BEGIN; SAVEPOINT s; DELETE FROM t; ROLLBACK TO s; UPDATE t SET v = ''; COMMIT",
		"BEGIN; UPDATE t SET v = 'prepared'; PREPARE TRANSACTION 'x'",
		"COMMIT PREPARED 'x'",
		"CREATE TABLE other AS SELECT 1",
		"VACUUM ANALYZE t",
	} {
		f.commit(script)
		require.Zero(t, f.mirrors("t", partitions...), script)
	}
	require.Equal(t, []string{`(5)("prepared")`, `(11)("prepared")`, `(13)("prepared")`}, f.rows("t", 1))
}

func TestChangesArriveWithoutSync(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{})
	f.warm("t", 2)
	f.exec("INSERT INTO t VALUES (2, 2, 'd')")
	f.await("the row", func() bool { return len(f.rows("t", 2)) == 2 })
	require.Zero(t, f.mirrors("t", 2))
}

func TestStreamedRowsHaveTheBytesOfSelectedOnes(t *testing.T) {
	f := unfed(t, `
		CREATE TYPE mood AS ENUM ('calm'); CREATE DOMAIN count AS int;
		CREATE TABLE t (p int, at timestamptz, id uuid, name text, PRIMARY KEY (p, at, id, name),
			b bytea, d date, f float8, n numeric, i interval, j jsonb, a timestamptz[], m mood, c count, ok bool);
		DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET DateStyle = German; ALTER DATABASE %1$I SET TimeZone = "Asia/Tokyo";
			ALTER DATABASE %1$I SET bytea_output = escape; ALTER DATABASE %1$I SET extra_float_digits = -3', current_database()); END $$;`+publishAll)
	f.follow(Options{URL: f.url + "&intervalstyle=iso_8601"}).warm("t", 1)
	f.commit(`INSERT INTO t VALUES (1, now(), gen_random_uuid(), 'it''s ü', '\x00ff', '0044-03-15 BC', 1/3.0, 1.50, '1 day 2 s',
			'{"a": [1]}', ARRAY[now()], 'calm', 7, true);
		INSERT INTO t VALUES (1, 'infinity', gen_random_uuid(), '')`)
	require.Zero(t, f.mirrors("t", 1))
	require.Len(t, f.rows("t", 1), 2)
}

func TestUnchangedLargeValueIsNotNull(t *testing.T) {
	for identity, inPlace := range map[string]bool{"DEFAULT": false, "FULL": true} {
		t.Run(identity, func(t *testing.T) {
			f := fed(t, `CREATE TABLE t (p int, k int, n int, large text, PRIMARY KEY (p, k));
				ALTER TABLE t ALTER large SET STORAGE EXTERNAL, REPLICA IDENTITY `+identity+`;
				INSERT INTO t SELECT 1, k, 0, repeat('x', 9000) FROM generate_series(1, 3) k;`+publishAll, Options{})
			f.warm("t", 1)
			for _, script := range []string{"UPDATE t SET n = 1 WHERE k = 2", "UPDATE t SET k = 9 WHERE k = 2"} {
				f.commit(script)
				require.Equal(t, inPlace, f.mirrors("t", 1) == 0, script)
			}
			f.commit("UPDATE t SET large = NULL WHERE k = 1")
			require.Zero(t, f.mirrors("t", 1))
		})
	}
}

func TestUnchangedLargeKey(t *testing.T) {
	f := fed(t, `CREATE TABLE t (p int, k text, n int, PRIMARY KEY (p, k));
		ALTER TABLE t ALTER k SET STORAGE EXTERNAL;
		INSERT INTO t VALUES (1, repeat('k', 2400), 0);`+publishAll, Options{})
	f.warm("t", 1)
	f.commit("UPDATE t SET n = 1")
	require.Zero(t, f.mirrors("t", 1))
}

func TestKeysSwappedUnderADeferredConstraint(t *testing.T) {
	f := fed(t, `CREATE TABLE t (p int, k int, v text, PRIMARY KEY (p, k) DEFERRABLE);
		ALTER TABLE t REPLICA IDENTITY FULL;
		INSERT INTO t VALUES (1, 1, 'a'), (1, 2, 'b');`+publishAll, Options{})
	f.warm("t", 1)
	f.commit("UPDATE t SET k = 3 - k")
	require.Equal(t, []string{`(1)("b")`, `(2)("a")`}, f.rows("t", 1))
}

func TestMappedTable(t *testing.T) {
	f := prepare(t, sharedServer.Cluster(t).Database(t), `
		CREATE TABLE t (id int PRIMARY KEY, p int NOT NULL, k int NOT NULL, n int, twice int GENERATED ALWAYS AS (2 * n) STORED, UNIQUE (p, k));
		ALTER TABLE t REPLICA IDENTITY USING INDEX t_p_k_key;
		CREATE TABLE plain (p int PRIMARY KEY, n int, twice int GENERATED ALWAYS AS (2 * n) STORED);
		INSERT INTO t VALUES (1, 1, 1, 1), (2, 1, 2, 2);`+publishAll,
		sqlsource.Options{Tables: map[string]sqlsource.Mapping{
			"t": {Partition: []string{"p"}, Key: []string{"k"}, Descending: []string{"k"}, Value: []string{"twice", "id"}},
		}}).follow(Options{Tables: []string{"t", "plain"}})
	f.warm("t", 1)
	f.warm("plain", 1)
	f.commit("UPDATE t SET n = 5, k = 3 WHERE id = 1; INSERT INTO plain VALUES (1, 4)")
	require.Equal(t, []string{"(3 desc)(10, 1)", "(2 desc)(4, 2)"}, f.rows("t", 1), "the generated column is not streamed")
	require.Zero(t, f.mirrors("plain", 1))
}

const secondTable = `CREATE TABLE u (p int, k int, v text, PRIMARY KEY (p, k)); INSERT INTO u VALUES (1, 1, 'a');`

var both = Options{Tables: []string{"t", "u"}}

func TestTruncateForgetsOnlyItsTable(t *testing.T) {
	f := fed(t, plainTable+secondTable+publishAll, both)
	f.warm("t", 1, 2)
	f.warm("u", 1)
	f.commit("INSERT INTO t VALUES (1, 7, 'lost'); TRUNCATE t; INSERT INTO t VALUES (1, 9, 'kept'); UPDATE u SET v = 'z'")
	require.Equal(t, []string{`(9)("kept")`}, f.rows("t", 1))
	require.Empty(t, f.rows("t", 2))
	require.Zero(t, f.mirrors("u", 1))
}

func TestTransactionLargerThanTheCache(t *testing.T) {
	for name, limit := range map[string]int{"beyond the buffer": 64 << 10, "within the buffer": 64 << 20} {
		t.Run(name, func(t *testing.T) {
			f := fed(t, plainTable+secondTable+publishAll, Options{Tables: both.Tables, MaxTransaction: limit})
			f.warm("t", 1, 2)
			f.warm("u", 1)
			before, err := f.cache.Snapshot(f.ctx())
			require.NoError(t, err)
			defer func() { require.NoError(t, before.Close()) }()

			f.commit(`UPDATE u SET v = 'z'; INSERT INTO t SELECT 1, k, repeat('x', 1000) FROM generate_series(3, 6000) k;
				DELETE FROM t WHERE p = 2`)
			if limit < 1<<20 {
				require.Zero(t, f.mirrors("u", 1), "only the table that overflowed is forgotten")
			}
			f.mirrors("u", 1)
			f.mirrors("t", 1, 2)
			if rows, err := format(before.Scan(f.ctx(), f.table("t"), number(2), rowcache.Range{})); err != nil {
				require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
			} else {
				require.Equal(t, []string{`(1)("c")`}, rows)
			}
		})
	}
}

func TestPartitionedTable(t *testing.T) {
	for _, viaRoot := range []bool{false, true} {
		t.Run(fmt.Sprint("via root ", viaRoot), func(t *testing.T) {
			f := fed(t, fmt.Sprintf(`CREATE TABLE t (p int, k int, v text, PRIMARY KEY (p, k)) PARTITION BY RANGE (k);
				CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (10) PARTITION BY LIST (p);
				CREATE TABLE lowest PARTITION OF low DEFAULT;
				CREATE TABLE high (v text, gone int, k int NOT NULL, p int NOT NULL); ALTER TABLE high DROP gone;
				ALTER TABLE t ATTACH PARTITION high FOR VALUES FROM (10) TO (20);
				CREATE TABLE loose (LIKE t); INSERT INTO loose VALUES (1, 25, 'attached');
				CREATE PUBLICATION pub FOR TABLE t WITH (publish_via_partition_root = %t)`, viaRoot), Options{})
			f.warm("t", 1)
			f.commit("INSERT INTO t VALUES (1, 1, 'a'), (1, 2, 'b'), (1, 11, 'c'); UPDATE t SET k = 12 WHERE k = 2")
			require.Zero(t, f.mirrors("t", 1))

			for _, step := range []struct {
				script string
				rows   int
			}{
				{"TRUNCATE lowest", 2},
				{"ALTER TABLE t ATTACH PARTITION loose FOR VALUES FROM (20) TO (30)", 3},
				{"INSERT INTO loose VALUES (1, 26, 'direct')", 4},
				{"ALTER TABLE t DETACH PARTITION high", 2},
				{"INSERT INTO high VALUES ('outside', 13, 1)", 2},
				{"CREATE TABLE fresh PARTITION OF t FOR VALUES FROM (30) TO (40); INSERT INTO t VALUES (1, 30, 'new')", 3},
				{"ALTER TABLE t DETACH PARTITION loose CONCURRENTLY", 1},
				{"DROP TABLE fresh", 0},
			} {
				f.commit(step.script)
				require.Len(t, f.rows("t", 1), step.rows, step.script)
				f.warm("t", 1)
			}
		})
	}
}

func TestAlteredTable(t *testing.T) {
	f := fed(t, plainTable+"CREATE TYPE mood AS ENUM ('calm');"+publishAll, Options{})
	slot := f.slot()
	for _, step := range []struct{ script, row string }{
		{"ALTER TABLE t ALTER v TYPE text USING v || '!'", `(1)("c!")`},
		{"ALTER TABLE t ADD n int DEFAULT 7", `(1)("c!", 7)`},
		{"UPDATE t SET n = 8; ALTER TABLE t ALTER n TYPE text; UPDATE t SET v = 'd'", `(1)("d", "8")`},
		{"ALTER TABLE t DROP v", `(1)("8")`},
		{"ALTER TABLE t DROP n, ADD n mood[] DEFAULT '{calm}'", `(1)("{calm}")`},
		{"ALTER TYPE mood RENAME VALUE 'calm' TO 'glad'", `(1)("{glad}")`},
		{"ALTER TABLE t RENAME n TO m; UPDATE t SET m = '{}'", `(1)("{}")`},
		{"ALTER TABLE t RENAME TO old; CREATE TABLE t (p int, k int, v int, PRIMARY KEY (p, k)); INSERT INTO t VALUES (2, 1, 0)", `(1)(0)`},
		{"DROP TABLE t; CREATE TABLE t (p int, k int, v int, PRIMARY KEY (p, k)); INSERT INTO t VALUES (2, 1, 1)", `(1)(1)`},
	} {
		f.warm("t", 2)
		f.commit(step.script)
		require.Equal(t, []string{step.row}, f.rows("t", 2), step.script)
	}
	f.warm("t", 2)
	f.commit("UPDATE t SET v = 2")
	require.Zero(t, f.mirrors("t", 2))
	require.Equal(t, slot, f.slot(), "DDL needs no new slot")
}

func TestTablesSwapNames(t *testing.T) {
	f := fed(t, plainTable+secondTable+publishAll, both)
	f.warm("t", 2)
	f.warm("u", 2)
	f.commit("ALTER TABLE t RENAME TO x; ALTER TABLE u RENAME TO t; ALTER TABLE x RENAME TO u")
	require.Empty(t, f.rows("t", 2))
	require.Len(t, f.rows("u", 2), 1)
	f.requireRecovers()
}

func TestAlteredTableIsNoticedWithoutSync(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{})
	f.warm("t", 2)
	f.exec("ALTER TABLE t ALTER v TYPE text USING 'rewritten'")
	f.await("the new value", func() bool { return f.rows("t", 2)[0] == `(1)("rewritten")` })
}
