package sqlsource

import (
	"context"
	"database/sql"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	pgdialect "github.com/shoal/shoal/internal/postgres"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/pgtest"
)

const partitionedChat = `CREATE TABLE t(p text, k int, v text, PRIMARY KEY(p, k)) PARTITION BY LIST (p);
	CREATE TABLE t1 PARTITION OF t FOR VALUES IN ('a'); INSERT INTO t VALUES ('a', 1, 'one'), ('a', 2, 'two');`

// asOwner returns a source whose role owns t, and can switch to the role "tenant", which has no
// privilege on t yet. admin runs a script as a superuser.
func asOwner(t *testing.T, schema string) (f fixture, admin func(script string)) {
	super := setUpPostgres(t, schema, Options{})
	own := super.ask("SELECT current_schema()::text")
	roles := strings.NewReplacer("service", "service_"+own, "tenant", "tenant_"+own)
	admin = func(script string) { super.exec(roles.Replace(script)) }
	admin(`CREATE ROLE tenant; CREATE ROLE service LOGIN IN ROLE tenant; ALTER TABLE t OWNER TO service;
		GRANT USAGE ON SCHEMA ` + own + ` TO service, tenant`)
	return overPostgres(t, super.path+roles.Replace("&user=service"), "SELECT", Options{}), admin
}

func TestRowSecurityIsRefused(t *testing.T) {
	const enable = "ALTER TABLE t ENABLE ROW LEVEL SECURITY;"
	for name, c := range map[string]struct{ schema, migration string }{
		"with no policy":          {chatSchema, enable + "ALTER TABLE t FORCE ROW LEVEL SECURITY"},
		"partitioned":             {partitionedChat, enable + "ALTER TABLE t FORCE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (k = 1)"},
		"for a role to switch to": {chatSchema, enable + "GRANT SELECT ON t TO tenant"},
	} {
		t.Run(name, func(t *testing.T) {
			f, admin := asOwner(t, c.schema)
			cache, err := rowcache.New(rowcache.Options{Memory: 1 << 20})
			require.NoError(t, err)
			defer func() { require.NoError(t, cache.Close()) }()
			table, err := cache.OpenTable("t", rowcache.TableOptions{Source: f.Source, StaleIfError: time.Hour, TTL: time.Hour})
			require.NoError(t, err)
			get := func(partition string, k int) error {
				_, _, err := table.Get(t.Context(), tuple(partition), tuple(k), nil)
				return err
			}
			require.NoError(t, get("a", 1))
			snap := f.snapshot()

			admin(c.migration)
			assert.ErrorContains(t, get("no such partition", 1), "row security applies")
			assert.ErrorContains(t, get("a", 1), "row security applies", "the cached row is forgotten")
			err = table.Put(t.Context(), tuple("a"), tuple(1), tuple("x"))
			assert.ErrorContains(t, err, "row security applies")
			assert.NotErrorIs(t, err, rowcache.ErrRefused, "write-behind must keep it")
			assert.ErrorContains(t, f.extended().ReadMany(t.Context(), "t", []extension.Key{{Partition: tuple("a"), Key: tuple(1)}}, nil), "row security applies")
			if !strings.Contains(c.migration, "GRANT") { // else its role may read all the rows, as all could at its time
				_, err = tryRead(t, snap, tuple("a"), rowcache.Range{})
				assert.ErrorContains(t, err, "row security applies")
			}
			require.NoError(t, snap.Close())
			_, err = Open(t.Context(), f.db, mapped(Mapping{}))
			assert.ErrorContains(t, err, "row security applies")

			admin("ALTER TABLE t DISABLE ROW LEVEL SECURITY")
			assert.Equal(t, original, f.all("a"))
		})
	}
}

func TestRowSecurityThatAppliesToNoSessionIsNoObstacle(t *testing.T) {
	f, admin := asOwner(t, chatSchema)
	assert.Equal(t, original, f.all("a"))
	admin("ALTER TABLE t ENABLE ROW LEVEL SECURITY")
	assert.Equal(t, original, f.all("a"))
	assert.Equal(t, original, over(t, f.db, Options{}).all("a"))

	admin("GRANT SELECT (v) ON t TO tenant")
	_, err := tryRead(t, f, tuple("a"), rowcache.Range{})
	assert.ErrorContains(t, err, "row security applies")
}

type searchPathKey struct{}

// perRequestPool sets the search path of a connection to that of the context, if that has one.
func perRequestPool(t *testing.T, url string) *sql.DB {
	config, err := pgxpool.ParseConfig(url)
	require.NoError(t, err)
	config.PrepareConn = func(ctx context.Context, c *pgx.Conn) (bool, error) {
		statement := "RESET search_path"
		if path, ok := ctx.Value(searchPathKey{}).(string); ok {
			statement = "SET search_path = " + path
		}
		_, err := c.Exec(ctx, statement)
		return true, err
	}
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	return stdlib.OpenDBFromPool(pool)
}

func TestANameThatDependsOnTheSessionIsRefused(t *testing.T) {
	url := overPostgres(t, clusters.Cluster(t).Database(t), chatSchema+`CREATE SCHEMA red; CREATE TABLE red.t(LIKE t INCLUDING ALL);
		CREATE TABLE shared(id int PRIMARY KEY)`, Options{}).path
	db := perRequestPool(t, url)
	red := context.WithValue(t.Context(), searchPathKey{}, "red, public")
	_, err := Open(red, db, mapped(Mapping{}))
	require.ErrorContains(t, err, "search path")
	_, err = Open(red, db, Options{Tables: map[string]Mapping{"red.t": {}, "public.t": {}, "shared": {}}})
	require.NoError(t, err)

	f := over(t, db, Options{})
	require.Equal(t, original, f.all("a"))
	for _, err = range f.Read(red, "t", tuple("a"), rowcache.Range{}) {
		continue
	}
	assert.ErrorContains(t, err, "search path")
	_, err = tryRead(t, f, tuple("a"), rowcache.Range{})
	assert.ErrorContains(t, err, "search path", "or the cache would have these rows for the other session")
}

// The fixture's sessions are serializable.
func TestAReadBehindARewriteFindsItsRows(t *testing.T) {
	for _, schema := range []string{chatSchema, partitionedChat} {
		f := setUpPostgres(t, schema, mapped(Mapping{}))
		tx, err := f.db.Begin()
		require.NoError(t, err)
		_, err = tx.Exec("ALTER TABLE t ADD id uuid DEFAULT gen_random_uuid()")
		require.NoError(t, err)
		done := make(chan []string)
		go func() {
			rows, err := tryRead(t, f, tuple("a"), rowcache.Range{})
			assert.NoError(t, err)
			done <- rows
		}()
		for f.ask("SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = to_regclass('t')") == "0" {
			time.Sleep(time.Millisecond)
		}
		require.NoError(t, tx.Commit())
		assert.Equal(t, original, <-done)
	}
}

func TestAKeyOfAnotherTypeSinceIsNoticed(t *testing.T) {
	f := setUpPostgres(t, "CREATE TABLE t(at timestamp PRIMARY KEY); INSERT INTO t VALUES ('2026-03-01')", Options{})
	require.Len(t, f.all(day(2026, 3, 1)), 1)
	f.exec("ALTER TABLE t ALTER at TYPE timestamptz USING at AT TIME ZONE 'UTC'")
	_, err := tryRead(t, f, tuple(day(2026, 3, 1)), rowcache.Range{})
	assert.ErrorContains(t, err, `column "at" has another type`)
	err = f.write(put(tuple(day(2026, 3, 2)), nil, nil))
	assert.ErrorContains(t, err, `column "at" has another type`)
	assert.NotErrorIs(t, err, rowcache.ErrRefused)
}

func TestATableAndItsPartitionSeeEachOthersWrites(t *testing.T) {
	f := setUpPostgres(t, partitionedChat, Options{})
	tables := f.cached("t", "t1")
	f.assertValue(tuple("one"), tables...)
	for _, table := range tables {
		require.NoError(t, table.Put(t.Context(), tuple("a"), tuple(1), tuple(table.Name())))
		f.assertValue(tuple(table.Name()), tables...)
	}
}

func TestAFeedsSourceReadsFromNoStandby(t *testing.T) {
	cluster := pgtest.New(t, pgtest.Options{})
	f := overPostgres(t, cluster.Database(t), chatSchema, Options{})
	f.exec("DO $$ BEGIN EXECUTE format('COPY (SELECT) TO %L', current_setting('data_directory') || '/standby.signal'); END $$")
	require.NoError(t, cluster.Restart(t.Context()))
	require.Equal(t, original, f.all("a"))
	pgdialect.RefuseStandbys(f.catalog.dialect)
	_, err := tryRead(t, f, tuple("a"), rowcache.Range{})
	assert.ErrorContains(t, err, "reads from a standby")
}
