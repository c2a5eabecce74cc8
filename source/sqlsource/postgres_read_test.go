package sqlsource

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/pgtext"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/test/pgtest"
)

// everyType has a literal of each type, and the element that it must become.
var everyType = []struct {
	typ, literal string
	want         any
}{
	{"int2", "-7", -7},
	{"positive", "7", 7},
	{"float8", "0.30000000000000004", 0.30000000000000004},
	{"float4", "0.1", float64(float32(0.1))},
	{"bool", "yes", true},
	{"text", "", ""},
	{"char(3)", "a", "a  "},
	{"bytea", `\x00ff5c`, []byte{0, 0xFF, '\\'}},
	{"uuid", "01000000-0000-0000-0000-0000000000ff", [16]byte{0: 1, 15: 0xFF}},
	{"date", "0044-03-15 BC", day(-43, 3, 15)},
	{"date", "infinity", infinity},
	{"timestamp", "2026-03-01 00:00:00.5", day(2026, 3, 1).Add(5e8)},
	{"timestamptz", "1800-03-01 02:00+02", day(1800, 3, 1)},
	{"timestamptz", "-infinity", minusInfinity},
	{"numeric", "1.50", "1.50"},
	{"money", "1234.5", "$1,234.50"},
	{"interval", "-1 day +2 hours", "-1 days +02:00:00"},
	{"jsonb", `{"b":1,"a":2}`, `{"a": 2, "b": 1}`},
	{"json", `{"b":1,  "a":2}`, `{"b":1,  "a":2}`},
	{"inet", "10.0.0.1", "10.0.0.1"},
	{"mood", "ok", "ok"},
	{"pair", "(,)", "(,)"},
	{"pair", `(0.30000000000000004,"\\x00")`, `(0.30000000000000004,"\\x00")`},
	{"timestamptz[]", `{"2026-03-01 02:00+02",NULL}`, `{"2026-03-01 00:00:00+00",NULL}`},
	{"daterange", "[2026-03-01,2026-03-02]", "[2026-03-01,2026-03-03)"},
	{"point", "(0.30000000000000004,1)", "(0.30000000000000004,1)"},
	{"regclass", "t", "public.t"},
}

func TestSelectedStreamedAndWrittenRowsAreTheSame(t *testing.T) {
	var columns, literals []string
	var want, nulls []byte
	for i, c := range everyType {
		columns, literals = append(columns, fmt.Sprint("c", i, " ", c.typ)), append(literals, "'"+c.literal+"'")
		want, nulls = append(want, tuple(c.want)...), append(nulls, tuple(nil)...)
	}
	url := clusters.Cluster(t).Database(t)
	f := overPostgres(t, url+oddSession, `CREATE DOMAIN positive AS int CHECK (VALUE > 0); CREATE TYPE mood AS ENUM ('ok');
		CREATE TYPE pair AS (f float8, b bytea); CREATE TABLE t(id int PRIMARY KEY, `+strings.Join(columns, ", ")+`);
		CREATE PUBLICATION p FOR TABLE t`, Options{})
	f.db.SetMaxOpenConns(1)
	f.exec("SELECT pg_create_logical_replication_slot(current_database(), 'pgoutput')")
	f.exec("INSERT INTO t VALUES (1, " + strings.Join(literals, ", ") + "); INSERT INTO t VALUES (2)")
	require.NoError(t, f.write(put(tuple(3), nil, want), put(tuple(4), nil, nulls)))

	wanted := []string{key.Format(want), key.Format(nulls), key.Format(want), key.Format(nulls)}
	for i, value := range wanted {
		assert.Equal(t, []string{"() " + value}, f.all(i+1))
	}
	assert.Equal(t, "SQL, DMY Asia/Kathmandu", f.ask("SELECT current_setting('DateStyle') || ' ' || current_setting('TimeZone')"))

	table, err := f.feedCatalog().Table(t.Context(), "t")
	require.NoError(t, err)
	assert.Equal(t, wanted, streamedValues(t, url, table))
}

func streamedValues(t *testing.T, url string, table *sqltable.Table) (values []string) {
	config, err := pgx.ParseConfig(url)
	require.NoError(t, err)
	config.RuntimeParams = pgtext.Settings()
	db := stdlib.OpenDB(*config)
	defer func() { require.NoError(t, db.Close()) }()
	query := "SELECT data FROM pg_logical_slot_get_binary_changes(current_database(), NULL, NULL, " +
		"'proto_version', '1', 'publication_names', 'p')"
	require.NoError(t, sqltable.EachRow(context.Background(), db, query, nil, func(rows *sql.Rows) error {
		var data, value []byte
		require.NoError(t, rows.Scan(&data))
		message, err := pglogrepl.Parse(data)
		require.NoError(t, err)
		if insert, ok := message.(*pglogrepl.InsertMessage); ok {
			for i, sent := range insert.Tuple.Columns[1:] {
				if sent.DataType == pglogrepl.TupleDataTypeNull {
					value = key.Append(value, key.Null{})
				} else if value, err = table.Value[i].Type.Append(value, &convert.Value{Text: string(sent.Data)}); err != nil {
					return err
				}
			}
			values = append(values, key.Format(value))
		}
		return nil
	}))
	return values
}

// explain runs a range's first page with the plan that a prepared statement may settle on.
func (f fixture) explain(mode string, partition []byte, r rowcache.Range) string {
	t, err := f.catalog.table(f.t.Context(), "t")
	require.NoError(f.t, err)
	s := t.Scan(partition, r)
	require.NotNil(f.t, s)
	q, _ := t.Syntax.ScanQuery(s, s.Spans(), r.Limit)
	var args, lines []string
	for _, arg := range q.Args {
		args = append(args, fmt.Sprintf("'%s'", arg))
	}
	f.exec("SET plan_cache_mode = " + mode + "; PREPARE page AS " + q.String() + q.Tail) // with no guard, which reads only the catalog
	defer f.exec("DEALLOCATE page")
	query := "EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF) EXECUTE page(" + strings.Join(args, ", ") + ")"
	require.NoError(f.t, sqltable.EachRow(context.Background(), f.db, query, nil, func(rows *sql.Rows) error {
		lines = append(lines, "")
		return rows.Scan(&lines[len(lines)-1])
	}))
	return strings.Join(lines, "\n")
}

func TestPostgresSearchesTheIndexForRangeAndLimit(t *testing.T) {
	const table = "CREATE TABLE t(p text, k text NOT NULL, n int NOT NULL, at timestamptz)"
	for name, schema := range map[string]string{
		"plain": table,
		"partitioned": table + ` PARTITION BY HASH (n); CREATE TABLE t0 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
			CREATE TABLE t1 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1)`,
	} {
		t.Run(name, func(t *testing.T) {
			f := overPostgres(t, clusters.Cluster(t).NeedICU(t).Database(t, english), schema+`;
				CREATE UNIQUE INDEX ON t(p, k COLLATE "C", n DESC);
				INSERT INTO t SELECT p, k, n, now() FROM unnest(ARRAY['a', 'b', NULL]) p, generate_series(10, 29) k, generate_series(1, 400) n;
				ANALYZE t`, mapped(Mapping{Partition: []string{"p"}, Key: []string{"k", "n"}, Descending: []string{"n"}}))
			f.db.SetMaxOpenConns(1)
			for _, r := range []rowcache.Range{
				{}, {Reverse: true}, only(tuple("20", desc{7})), key.StartsWith(nil, "2"), {Start: tuple("1\xff"), End: tuple("3\x00")},
				{End: tuple("20", desc{7}), Reverse: true}, {Start: tuple("12", desc{300}), End: tuple("20", desc{7})},
			} {
				r.Limit = 5
				for _, mode := range []string{"force_custom_plan", "force_generic_plan"} {
					for _, partition := range [][]byte{tuple("a"), tuple(nil)} {
						plan := f.explain(mode, partition, r)
						assert.Contains(t, plan, "Index Cond")
						assert.NotRegexp(t, `Seq Scan|Bitmap|Rows Removed|rows=\d\d\d`, plan)
					}
				}
			}
		})
	}
}

func TestAMissIsOneQuery(t *testing.T) {
	f := setUpPostgres(t, `CREATE TABLE t(p int, at date, n int, v float8, PRIMARY KEY(p, at, n));
		INSERT INTO t SELECT 1, date '2026-03-01' + d, n, 0.5 FROM generate_series(0, 9) d, generate_series(0, 9) n`, Options{})
	db, queries := pgtest.OpenCounted(t, f.path)
	f = over(t, db, mapped(Mapping{}))

	for rows, r := range map[int]rowcache.Range{
		1:  only(tuple(day(2026, 3, 2), 5)),
		50: {End: tuple(day(2026, 3, 9), 5), Reverse: true, Limit: 50},
		20: {Start: tuple(day(2026, 3, 2), 5), End: tuple(day(2026, 3, 4), 5)},
	} {
		queries.Store(0)
		assert.Len(t, read(t, f, tuple(1), r), rows)
		assert.EqualValues(t, 1, queries.Load())
	}
}

func TestPostgresPages(t *testing.T) {
	f := setUpPostgres(t, `CREATE TABLE t(p int, k int, v text, PRIMARY KEY(p, k));
		INSERT INTO t SELECT 1, k, '' FROM generate_series(1, 3000) k;
		INSERT INTO t SELECT 2, k, repeat('x', 400000) FROM generate_series(1, 8) k`, Options{})
	rows := read(t, f, tuple(1), rowcache.Range{Reverse: true, Limit: 2500})
	require.Len(t, rows, 2500)
	assert.Equal(t, `(501) ("")`, rows[2499])
	assert.Len(t, f.all(1), 3000)
	assert.Len(t, f.all(2), 8)
	assert.Equal(t, []string{"(1)", "(2)"}, f.partitions())
}

func TestEveryQueryModeOfTheDriver(t *testing.T) {
	url := setUpPostgres(t, `CREATE TABLE t(p uuid, k timestamptz, b bytea, s text, j jsonb, PRIMARY KEY(p, k))`, Options{}).path
	for _, mode := range []string{"cache_describe", "describe_exec", "exec", "simple_protocol"} {
		t.Run(mode, func(t *testing.T) {
			f := over(t, pgtest.Open(t, url+"&default_query_exec_mode="+mode), Options{})
			p, k, v := tuple([16]byte{1}), tuple(day(2026, 3, 1)), tuple([]byte{0}, `'$1\`, nil)
			require.NoError(t, f.write(put(p, k, v), del(p, k), put(p, k, v)))
			assert.Equal(t, []string{key.Format(k) + " " + key.Format(v)}, read(t, f.snapshot(), p, only(k)))
		})
	}
}

func TestCallsOutliveARestart(t *testing.T) {
	cluster := pgtest.New(t, pgtest.Options{})
	f := overPostgres(t, cluster.Database(t), chatSchema, mapped(Mapping{}))
	f.db.SetMaxIdleConns(6)
	for _, call := range []func(){
		func() { assert.Len(t, f.all("a"), 2) },
		func() { assert.NoError(t, f.write(put(tuple("b"), tuple(1), tuple("x")))) },
		func() { assert.Len(t, read(t, f.snapshot(), tuple("a"), rowcache.Range{}), 2) },
	} {
		for range 2 { // pgx pings at a connection's first reuse
			var conns []*sql.Conn
			for range 6 {
				conn, err := f.db.Conn(t.Context())
				require.NoError(t, err)
				conns = append(conns, conn)
			}
			for _, conn := range conns {
				require.NoError(t, conn.Close())
			}
		}
		require.NoError(t, cluster.Restart(t.Context()))
		call()
	}
	cluster.Stop()
	_, err := tryRead(t, f, tuple("a"), rowcache.Range{})
	assert.ErrorContains(t, err, "failed to connect")
	_, err = Open(t.Context(), f.db, Options{})
	assert.ErrorContains(t, err, "cannot read the database: failed to connect")
}

func BenchmarkPostgresRead(b *testing.B) {
	f := overPostgres(b, clusters.Cluster(b).Database(b), `CREATE TABLE t(p int, k int8, at timestamptz, v text, PRIMARY KEY(p, k));
		INSERT INTO t SELECT p, k, now(), repeat('x', 100) FROM generate_series(1, 100) p, generate_series(1, 1000) k; ANALYZE t`, Options{})
	for name, r := range map[string]rowcache.Range{"get": only(tuple(500)), "latest50": {Reverse: true, Limit: 50}} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				for _, err := range f.Read(b.Context(), "t", tuple(7), r) {
					if err != nil {
						b.Fatal(err)
					}
				}
			}
		})
	}
}

func TestPostgresPlansAPageOnce(t *testing.T) {
	f := setUpPostgres(t, `CREATE TABLE t(p int, k int, v text, PRIMARY KEY(p, k));
		INSERT INTO t SELECT p, k, 'v' FROM generate_series(1, 10) p, generate_series(1, 2000) k; ANALYZE t`, Options{})
	f.db.SetMaxOpenConns(1)
	for i := range 25 {
		require.Len(t, read(t, f, tuple(1+i%10), rowcache.Range{Reverse: true, Limit: 40 + i}), 40+i)
	}
	// The server always makes its own plans for the first five.
	assert.Equal(t, "20", f.ask("SELECT sum(generic_plans) FROM pg_prepared_statements WHERE statement LIKE '%LIMIT 64%' AND parameter_types <> '{}'"))
}
