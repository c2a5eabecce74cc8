package sqlsource

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
)

// withTrigger returns a table whose trigger runs some statements for the value 'secret'.
func withTrigger(t *testing.T, statements string) fixture {
	return setUpPostgres(t, `CREATE TABLE t(id int PRIMARY KEY, v text);
		CREATE FUNCTION vet() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF new.v = 'secret' THEN `+statements+`; END IF; RETURN new; END $$;
		CREATE TRIGGER vet BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION vet()`, Options{})
}

func (f fixture) putSecret(text string) error {
	f.t.Helper()
	err := f.write(put(tuple(1), nil, tuple(text)))
	require.ErrorContains(f.t, err, `table "t"`)
	assert.NotContains(f.t, err.Error(), "secret")
	return err
}

func TestABadValueIsRefusedAndNotShown(t *testing.T) {
	for _, mode := range []string{"cache_statement", "simple_protocol", "cache_statement&log_parameter_max_length_on_error=-1"} {
		for typ, texts := range map[string][]string{
			"numeric": {"top secret"}, "inet": {"top secret"}, "interval": {"top secret"}, "tsquery": {"top secret"},
			"regclass": {"secret", "secret.t", "secret.a.b", "secret.a.b.c"}, "regclass[]": {"{secret}"}, "regtype": {"secret"}, "regproc": {"secret"},
			"regprocedure": {"secret(int)"}, "regrole": {"secret"}, "regnamespace": {"secret"}, "regconfig": {"secret"}, "aclitem": {"secret=r/secret"},
			"text CHECK (v::regclass IS NOT NULL)": {"secret"},
		} {
			t.Run(mode+" "+typ, func(t *testing.T) {
				f := setUpPostgres(t, fmt.Sprintf("CREATE TABLE t(id int PRIMARY KEY, v %s)", typ), Options{})
				f = overPostgres(t, f.path+"&default_query_exec_mode="+mode, "SELECT", Options{})
				for _, text := range texts {
					err := f.putSecret(text)
					// Before version 16, a missing schema in a literal looks like one that the statement names.
					if mode != "simple_protocol" || !strings.Contains(err.Error(), "3F000") {
						assert.ErrorIs(t, err, rowcache.ErrRefused, text)
					}
					assert.ErrorContains(t, err, "SQLSTATE")
					assert.ErrorAs(t, err, new(*pgconn.PgError))
				}
			})
		}
	}
	lite := setUp(t, "CREATE TABLE t(id INTEGER PRIMARY KEY, v CHECK (json_extract('{}', v) IS NULL))", Options{})
	assert.ErrorIs(t, lite.putSecret("secret"), rowcache.ErrRefused)
	lite = setUp(t, "CREATE TABLE t(id INTEGER PRIMARY KEY, v); CREATE TRIGGER vet BEFORE INSERT ON t BEGIN SELECT RAISE(ABORT, 'no ' || new.v); END", Options{})
	assert.ErrorIs(t, lite.putSecret("secret"), rowcache.ErrRefused)
}

func TestAValueCannotPassForAMessageOfSQLite(t *testing.T) {
	for _, schema := range []string{
		"CREATE TABLE t(id INTEGER PRIMARY KEY, v); CREATE TRIGGER vet BEFORE INSERT ON t BEGIN SELECT RAISE(ABORT, new.v); END",
		"CREATE TABLE t(id INTEGER PRIMARY KEY, v CHECK (json_extract('{}', v) IS NULL))",
	} {
		f := setUp(t, schema, Options{})
		for _, text := range []string{"UNIQUE constraint failed: t.secret", "secret: malformed JSON", "datatype mismatch, secret", "database is locked, secret"} {
			assert.ErrorIs(t, f.putSecret(text), rowcache.ErrRefused, text)
		}
	}
}

func TestSQLiteStillNamesTheCauseOfARefusal(t *testing.T) {
	f := setUp(t, "CREATE TABLE t(id INTEGER PRIMARY KEY, v CHECK (v ->> 'a' IS NULL))", Options{})
	assert.ErrorContains(t, f.putSecret("secret"), "malformed JSON")
	assert.ErrorContains(t, f.putSecret(`{"a": "secret"}`), "CHECK constraint failed: v ->> 'a'")
}

func TestAReadOfSQLiteShowsNoValue(t *testing.T) {
	f := setUp(t, "CREATE TABLE t(id INTEGER PRIMARY KEY, v); INSERT INTO t VALUES (1, 'secret'); ALTER TABLE t ADD g AS (json_extract('{}', v))",
		mapped(Mapping{Value: []string{"g"}}))
	_, err := tryRead(t, f, tuple(1), rowcache.Range{})
	require.ErrorContains(t, err, "JSON path")
	assert.NotContains(t, err.Error(), "secret")
	assert.NotErrorIs(t, err, rowcache.ErrRefused)
}

func TestWhatATriggerRaisesRefusesItsRow(t *testing.T) {
	for _, code := range []string{"P0001", "23514", "42501", "55000", "0A000", "28000", "53400", "XX000"} {
		f := withTrigger(t, "RAISE 'no %', new.v USING ERRCODE = '"+code+"'")
		err := f.putSecret("secret")
		assert.ErrorIs(t, err, rowcache.ErrRefused, code)
		var server *pgconn.PgError
		require.ErrorAs(t, err, &server)
		assert.Equal(t, "no secret", server.Message)
		require.NoError(t, f.write(put(tuple(2), nil, tuple("other"))))
	}
}

// An operator can mend these, so write-behind must keep the write.
func TestAFaultOfTheSchemaRefusesNoRow(t *testing.T) {
	assert.NotErrorIs(t, withTrigger(t, "EXECUTE format('TABLE %I', new.v)").putSecret("secret"), rowcache.ErrRefused)
	assert.NotErrorIs(t, withTrigger(t, "RAISE serialization_failure").putSecret("secret"), rowcache.ErrRefused)

	enum := setUpPostgres(t, "CREATE TYPE e AS ENUM ('secret'); CREATE TABLE t(id e PRIMARY KEY)", mapped(Mapping{}))
	enum.exec("ALTER TYPE e RENAME TO other")
	err := enum.write(put(tuple("secret"), nil, nil))
	assert.ErrorContains(t, err, "42704")
	assert.NotErrorIs(t, err, rowcache.ErrRefused)

	f, admin := asOwner(t, "CREATE TABLE t(id int PRIMARY KEY, v text)")
	require.Empty(t, f.all(1))
	for _, step := range [][2]string{
		{"REVOKE INSERT ON t FROM service", "permission denied"}, {"ALTER TABLE t DROP v", `column "v"`}, {"DROP TABLE t", "does not exist"},
	} {
		admin(step[0])
		err := f.putSecret("secret")
		assert.ErrorContains(t, err, step[1])
		assert.NotErrorIs(t, err, rowcache.ErrRefused)
	}
}

func TestAValueCannotPassForAVerdictOfTheGuard(t *testing.T) {
	for _, typ := range []string{"numeric", "text CHECK (v::int8 > 0)", "text CHECK (v::regtype IS NOT NULL)", "regrole"} {
		f := setUpPostgres(t, "CREATE TABLE t(id int PRIMARY KEY, v "+typ+")", Options{})
		err := f.putSecret(`"shoal guard: other_table of ` + f.ask("SELECT 't'::regclass::oid::text") + `"`)
		assert.NotErrorIs(t, err, extension.ErrNotCacheable, typ)
		assert.Empty(t, f.all(1), typ)
	}
}

// A pooler shares a prepared statement between its clients only if they send the same text.
func TestAVerdictIsSpelledAlikeInEveryProcess(t *testing.T) {
	f := setUpPostgres(t, "CREATE TABLE t(id int PRIMARY KEY)", Options{})
	f.db.SetMaxOpenConns(1)
	require.Empty(t, f.all(1))
	assert.Contains(t, f.ask("SELECT string_agg(statement, ' ') FROM pg_prepared_statements"),
		"'shoal guard: rewritten of "+f.ask("SELECT 't'::regclass::oid::text")+"'")
}

func TestABadParameterOfAConnectionIsNamed(t *testing.T) {
	for _, parameter := range []string{"pool_max_conns", "statement_timeout"} {
		db, err := sql.Open("pgx", clusters.Cluster(t).URL("postgres")+"&"+parameter+"=many")
		require.NoError(t, err)
		_, err = Open(t.Context(), db, Options{})
		assert.ErrorContains(t, err, parameter)
		require.NoError(t, db.Close())
	}
}

// Write-behind must keep its writes while no connection can be made.
func TestAFailureToConnectRefusesNoRow(t *testing.T) {
	config, err := pgx.ParseConfig(setUpPostgres(t, "CREATE TABLE t(id int PRIMARY KEY, v text)", Options{}).path)
	require.NoError(t, err)
	timeout := "0"
	db := stdlib.OpenDB(*config, stdlib.OptionBeforeConnect(func(_ context.Context, c *pgx.ConnConfig) error {
		c.RuntimeParams["statement_timeout"] = timeout
		return nil
	}))
	t.Cleanup(func() { assert.NoError(t, db.Close()) })
	db.SetMaxIdleConns(0)
	f := over(t, db, Options{})
	require.Empty(t, f.all(1))
	timeout = "never"
	err = f.write(put(tuple(1), nil, tuple("text")))
	assert.ErrorContains(t, err, "statement_timeout")
	assert.NotErrorIs(t, err, rowcache.ErrRefused)
}
