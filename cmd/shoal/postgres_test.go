package main

import (
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/test/pgtest"
)

var postgres pgtest.Shared

func TestMain(m *testing.M) { os.Exit(postgres.Run(m)) }

const events = `CREATE SCHEMA app; CREATE TABLE app.events(who uuid, at timestamptz, body jsonb, PRIMARY KEY(who, at));
	INSERT INTO app.events SELECT md5(w::text)::uuid, to_timestamp(s), to_jsonb(s) FROM generate_series(1, 5) w, generate_series(1, 60) s;`

func TestPostgresRunPrintsNoPassword(t *testing.T) {
	url := postgres.Cluster(t).Database(t)
	pgtest.Open(t, url, events+`CREATE ROLE `+pgtest.PasswordRole+`; CREATE USER reader PASSWORD 'hunter2@/' IN ROLE `+pgtest.PasswordRole+`;
		GRANT USAGE ON SCHEMA app TO reader; GRANT SELECT ON app.events TO reader; CREATE TABLE private(id int PRIMARY KEY)`)
	as := func(user string) string { return strings.Replace(url, pgtest.Superuser+"@", user+"@", 1) }
	run := func(args ...string) outcome {
		o := shoal(t.Context(), nil, args...)
		assert.NotContains(t, o.stdout+o.stderr, "hunter2", args)
		return o
	}

	right := as("reader:hunter2%40%2F")
	for _, db := range []string{right, as("reader") + "&password=hunter2%40%2F&sslpassword=hunter2"} {
		r := run("--db", db, "--table", "app.events", "--json").report(t, exitOK)
		assert.Contains(t, r.Database, "postgres://reader@/test")
		assert.EqualValues(t, 300, r.Rows)
		assert.True(t, r.ReadOnly)
		assert.Equal(t, passed, r.Check.Verdict)
		assert.Positive(t, r.Check.AbsentKeys)
	}
	text := run("--db="+right, "--table", "app.events")
	assert.Equal(t, exitOK, text.code)
	assertFits(t, text.stdout)

	denied := run("--db", right, "--table", "private")
	assert.Equal(t, exitError, denied.code)
	assert.Contains(t, denied.stderr, "permission denied")

	for _, c := range []struct {
		want string
		args []string
	}{
		{`--table is missing; the database has "app.events", "private"`, []string{"--db", right}},
		{"password authentication failed", []string{"--db", as("reader:hunter2")}},
		{"failed to connect", []string{"--db", right + "&host=" + t.TempDir()}},
		{"invalid connect_timeout", []string{"--db", right + "&connect_timeout=soon"}},
		{"invalid port", []string{"--db", right + "&port=hunter2"}},
		{"percent-encode", []string{"--db", as("reader:a@hunter2")}},
		{"percent-encode", []string{"--db", as("reader:12/hunter2")}},
		{"percent-encode", []string{"--db", as("reader:hunter2%zz")}},
		{"percent-encode", []string{"--db", as("reader") + "&password=a&hunter2"}},
		{"percent-encode", []string{"--db", strings.Replace(url, "?", "&password=hunter2?", 1)}},
		{"of another kind", []string{"--db", "user=reader password=hunter2"}},
		{"of another kind", []string{"--db", strings.Replace(right, "://", ":", 1)}},
		{"unexpected argument", []string{right}},
		{"unexpected argument", append([]string{"--db"}, strings.Fields(as("reader:a hunter2"))...)},
		{"not defined", []string{"--db" + right}},
		{"not defined: -password", []string{"--password=hunter2"}},
		{"invalid boolean", []string{"--json=" + right}},
		{"is not a size", []string{"--memory", right}},
		{"belongs after --db", []string{"--db", url, "--table", right}},
	} {
		run(c.args...).assertRefused(t, c.want)
	}
}

func TestPostgresSessionsAreReadOnly(t *testing.T) {
	url := postgres.Cluster(t).Database(t)
	pgtest.Open(t, url, events)
	db, err := openPostgres(t.Context(), url, "app.events")
	require.NoError(t, err)
	conn, err := connect(t.Context(), db)
	require.NoError(t, err)
	_, err = conn.pool.Exec("DELETE FROM app.events")
	assert.ErrorContains(t, err, "read-only transaction")
	require.NoError(t, conn.close())
	require.NoError(t, db.close())
}

func TestAnotherProgramWritesToPostgres(t *testing.T) {
	url := postgres.Cluster(t).Database(t)
	db := pgtest.Open(t, url, events)
	write := midRun(func() {
		_, err := db.Exec("UPDATE app.events SET body = NULL")
		assert.NoError(t, err)
	})
	o := shoal(t.Context(), func(s store) store { return write(wrongValue{s}) }, "--db", url, "--table", "app.events", "--json")
	assert.Equal(t, inconclusive, o.report(t, exitError).Check.Verdict)
	assert.Contains(t, o.stderr, "another program may have changed")
}

func TestInterruptWhileATableIsLocked(t *testing.T) {
	url := postgres.Cluster(t).Database(t)
	tx, err := pgtest.Open(t, url, events).Begin()
	require.NoError(t, err)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	o := shoal(ctx, func(s store) store {
		_, err := tx.Exec("LOCK app.events")
		assert.NoError(t, err)
		time.AfterFunc(100*time.Millisecond, interrupt)
		return s
	}, "--db", url, "--table", "app.events")
	assert.Equal(t, exitInterrupted, o.code)
	require.NoError(t, tx.Rollback())
}

func TestAnUnlikelyKeyKeepsItsType(t *testing.T) {
	day := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	assert.Equal(t, key.Append(nil, day.AddDate(1000, 0, 0)), unlikely(key.Append(nil, day)))
	assert.Equal(t, key.AppendDesc(nil, [16]byte{0xFF}), unlikely(key.AppendDesc(nil, [16]byte{})))
	_, _, err := key.Decode[int16](unlikely(key.Append(nil, 7)))
	assert.NoError(t, err)
}
