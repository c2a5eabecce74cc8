package pgfeed

import (
	"database/sql"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

var remedyPattern = regexp.MustCompile(`(?:run|restart the server): (.*)$`)

// remedy returns the SQL with which an error ends.
func (f *fixture) remedy(err error, cause string) string {
	f.Helper()
	require.ErrorContains(f, err, cause)
	match := remedyPattern.FindStringSubmatch(err.Error())
	require.NotNil(f, match, err)
	return match[1]
}

func TestErrorsGiveSQLThatWorks(t *testing.T) {
	const partitioned = `CREATE TABLE t (p int, k int, v text, PRIMARY KEY (p, k)) PARTITION BY LIST (p);
		CREATE TABLE one PARTITION OF t FOR VALUES IN (1); CREATE TABLE "it's ""odd" PARTITION OF t DEFAULT;
		INSERT INTO t VALUES (1, 1, 'a');`
	for name, c := range map[string]struct{ schema, cause string }{
		"no publication":       {plainTable, "no publication"},
		"not published":        {plainTable + "CREATE PUBLICATION pub", "does not stream"},
		"row filter":           {plainTable + "CREATE PUBLICATION pub FOR TABLE t WHERE (p > 1)", "row filter"},
		"column list":          {plainTable + "CREATE PUBLICATION pub FOR TABLE t (p, k)", "column list"},
		"no truncate":          {plainTable + "CREATE PUBLICATION pub FOR TABLE t WITH (publish = 'insert, update, delete')", "leaves out"},
		"no identity":          {plainTable + publishAll + "ALTER TABLE t REPLICA IDENTITY NOTHING", "IDENTITY DEFAULT"},
		"another identity":     {plainTable + publishAll + "ALTER TABLE t ALTER v SET NOT NULL, ADD UNIQUE (v); ALTER TABLE t REPLICA IDENTITY USING INDEX t_v_key", `lacks the column "p"`},
		"deferrable key":       {plainTable + publishAll + "ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (p, k) DEFERRABLE", "IDENTITY FULL"},
		"unlogged":             {plainTable + publishAll + "ALTER TABLE t SET UNLOGGED", "unlogged"},
		"partition left out":   {partitioned + "CREATE PUBLICATION pub FOR TABLE one", "does not stream"},
		"partition's identity": {partitioned + publishAll + `ALTER TABLE "it's ""odd" REPLICA IDENTITY NOTHING`, "odd"},
	} {
		t.Run(name, func(t *testing.T) {
			f := unfed(t, c.schema)
			f.exec(f.remedy(f.open(f.ctx(), Options{}), c.cause))
			f.follow(Options{}).warm("t", 1)
			f.commit("UPDATE t SET k = k + 10")
			require.Equal(t, `(11)("a")`, f.rows("t", 1)[0])
			require.NoError(t, f.feed.Err())
		})
	}
}

func TestMissingPrivileges(t *testing.T) {
	f := unfed(t, plainTable+publishAll+`CREATE ROLE "a reader" LOGIN;
		ALTER ROLE "a reader" SET default_transaction_read_only = on;
		DO $$ BEGIN EXECUTE (SELECT 'REVOKE EXECUTE ON FUNCTION ' || string_agg(oid::regprocedure::text, ', ') || ' FROM PUBLIC'
			FROM pg_proc WHERE proname = 'pg_logical_emit_message'); END $$`)
	t.Cleanup(func() { _, _ = f.db.Exec(`DROP OWNED BY "a reader"; DROP ROLE "a reader"`) })
	o := Options{URL: f.url + "&user=a%20reader"}
	f.exec(f.remedy(f.open(f.ctx(), o), "GRANT EXECUTE"))
	f.exec(f.remedy(f.open(f.ctx(), o), "REPLICATION"))
	f.follow(o).warm("t", 1)
	f.commit("SET LOCAL synchronous_commit = off; DELETE FROM t")
	require.Zero(t, f.mirrors("t", 1))
}

func TestServerSettings(t *testing.T) {
	cluster := pgtest.New(t, pgtest.Options{Settings: map[string]string{
		"wal_level": "replica", "max_replication_slots": "1", "max_wal_senders": "0",
		"synchronous_standby_names": "*", "synchronous_commit": "local",
	}})
	f := prepare(t, cluster.URL("postgres"), plainTable+publishAll+"SELECT pg_create_physical_replication_slot('taken')", sqlsource.Options{})
	f.db.SetMaxIdleConns(0)
	fix := func(sql string) {
		f.exec(sql)
		require.NoError(t, cluster.Restart(f.ctx()))
	}
	fix(f.remedy(f.open(f.ctx(), Options{}), "wal_level is replica"))
	require.ErrorContains(t, f.open(f.ctx(), Options{}), "ALTER SYSTEM SET synchronous_standby_names")
	fix("ALTER SYSTEM SET synchronous_standby_names = 'named'")
	fix(f.remedy(f.open(f.ctx(), Options{}), "max_wal_senders"))
	fix(f.remedy(f.open(f.ctx(), Options{}), "no replication slot is free"))
	f.follow(Options{}).requireRecovers()
}

func TestTableThatStopsBeingPublished(t *testing.T) {
	f := fed(t, plainTable+"CREATE PUBLICATION pub FOR TABLE t", Options{})
	f.warm("t", 1)
	f.commit("ALTER PUBLICATION pub DROP TABLE t; UPDATE t SET v = 'unsent'")
	f.requireTableReadsThrough()
	f.awaitErr("does not stream")
	f.exec(f.remedy(f.feed.Err(), `table "t"`))
	f.requireRecovers()

	f.commit("ALTER PUBLICATION pub DROP TABLE t; UPDATE t SET v = 'unsent'; ALTER PUBLICATION pub ADD TABLE t")
	f.mirrors("t", 1)
	f.requireRecovers()
}

func TestTableThatIsNotListed(t *testing.T) {
	f := fed(t, plainTable+secondTable+"CREATE PUBLICATION pub FOR TABLE t", Options{Tables: []string{}})
	f.requireRecovers()

	_, err := f.source.Mapping(f.ctx(), "u")
	require.NoError(t, err)
	f.sync()
	require.Zero(t, f.mirrors("t", 1), "the source may serve what the cache does not")

	for range 3 {
		f.mirrors("u", 1)
		f.exec("UPDATE u SET v = v || '+'")
	}
	f.awaitErr(`table "u"`)
	f.exec(f.remedy(f.feed.Err(), "does not stream"))
	f.warm("u", 1)
	f.commit("DELETE FROM u")
	require.Empty(t, f.rows("u", 1))
}

func TestOddNames(t *testing.T) {
	const table, publication = `My Schema.it's; "a" table`, `it's, "a" \publication`
	f := unfed(t, `CREATE SCHEMA "My Schema"; CREATE TABLE "My Schema"."it's; ""a"" table" (p int PRIMARY KEY, "'" text)`)
	o := Options{Publication: publication, Tables: []string{table}}
	f.exec(f.remedy(f.open(f.ctx(), o), "no publication"))
	f.follow(o).warm(table, 1)
	f.commit(`INSERT INTO "My Schema"."it's; ""a"" table" VALUES (1, 'x')`)
	require.Zero(t, f.mirrors(table, 1))
}

func TestRefusals(t *testing.T) {
	f := unfed(t, plainTable+publishAll)
	elsewhere := sharedServer.Cluster(t).Database(t)
	pgtest.Open(t, elsewhere, plainTable+publishAll)
	for cause, o := range map[string]Options{
		"Options.MaxLag":         {MaxLag: time.Millisecond},
		"Options.MaxTransaction": {MaxTransaction: -1},
		"Options.MaxReads":       {MaxReads: -1},
		`"missing"`:              {Tables: []string{"missing"}},
		"same database":          {URL: elsewhere},
	} {
		require.ErrorContains(t, f.open(f.ctx(), o), cause)
	}
	_, err := Open(f.ctx(), f.cache, f.source, Options{Publication: "pub"})
	require.ErrorContains(t, err, "Options.URL")
	_, err = Open(f.ctx(), f.cache, f.source, Options{URL: f.url})
	require.ErrorContains(t, err, "Options.Publication")
	_, err = Open(f.ctx(), f.cache, nil, Options{})
	require.ErrorContains(t, err, "nil")

	db, err := sql.Open("sqlite", ":memory:")
	require.NoError(t, err)
	defer func() { require.NoError(t, db.Close()) }()
	sqlite, err := sqlsource.Open(f.ctx(), db, sqlsource.Options{})
	require.NoError(t, err)
	_, err = Open(f.ctx(), f.cache, sqlite, Options{URL: f.url, Publication: "pub"})
	require.ErrorContains(t, err, "not on PostgreSQL")

	f.table("t")
	require.Error(t, f.open(f.ctx(), Options{}), "a table was opened first")
	f.awaitSQL("SELECT count(*) = 0" + ourSlots)
}

func TestRowSecurityIsRefused(t *testing.T) {
	admin := unfed(t, plainTable+publishAll+"CREATE ROLE tenant LOGIN; GRANT SELECT ON t TO tenant; ALTER TABLE t ENABLE ROW LEVEL SECURITY")
	t.Cleanup(func() { _, _ = admin.db.Exec("DROP OWNED BY tenant; DROP ROLE tenant") })
	f := prepare(t, admin.url+"&user=tenant", "SELECT", sqlsource.Options{})
	require.ErrorContains(t, f.open(f.ctx(), Options{URL: admin.url}), "row security")
	require.NotContains(t, f.open(f.ctx(), Options{URL: admin.url}).Error(), "BYPASSRLS")
}

func TestErrorsShowNoPassword(t *testing.T) {
	f := unfed(t, plainTable+publishAll+"CREATE ROLE "+pgtest.PasswordRole+" LOGIN PASSWORD 'right'")
	t.Cleanup(func() { _, _ = f.db.Exec("DROP ROLE " + pgtest.PasswordRole) })
	for _, url := range []string{
		f.url + "&user=" + pgtest.PasswordRole + "&password=hunter2",
		f.url + "&password=hunter2&connect_timeout=soon",
		"password = hunter2 host='",
	} {
		err := f.open(f.ctx(), Options{URL: url})
		require.Error(t, err)
		require.NotContains(t, err.Error(), "hunter2")
	}
}

func TestAFeedThroughAPoolerIsToldToConnectDirectly(t *testing.T) {
	pooled := sharedServer.Cluster(t).Pooler(t).Database(t) + "&default_query_exec_mode=cache_describe"
	f := prepare(t, pooled, plainTable+publishAll, sqlsource.Options{})
	require.ErrorContains(t, f.open(f.ctx(), Options{}), "the server's own address as Options.URL")
}
