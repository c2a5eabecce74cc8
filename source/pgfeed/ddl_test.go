package pgfeed

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

func TestPublishedThroughAnAncestor(t *testing.T) {
	const (
		tree = `CREATE SCHEMA s; CREATE TABLE s.root (p int, k int, v text, PRIMARY KEY (p, k)) PARTITION BY RANGE (p);
			CREATE TABLE mid PARTITION OF s.root DEFAULT PARTITION BY RANGE (p);
			CREATE TABLE t PARTITION OF mid DEFAULT; INSERT INTO t VALUES (1, 1, 'a');`
		byTable, bySchema = "CREATE PUBLICATION pub FOR TABLE s.root", "CREATE PUBLICATION pub FOR TABLES IN SCHEMA s"
		unsent            = "; UPDATE t SET v = 'unsent';"
	)
	for name, c := range map[string]struct{ publication, leave, back string }{
		"detached":       {byTable, "ALTER TABLE s.root DETACH PARTITION mid", "ALTER TABLE s.root ATTACH PARTITION mid DEFAULT"},
		"another schema": {bySchema, "ALTER TABLE s.root SET SCHEMA public", "ALTER TABLE root SET SCHEMA s"},
	} {
		t.Run(name, func(t *testing.T) {
			f := fed(t, tree+c.publication, Options{})
			f.warm("t", 1)
			f.commit(c.leave + unsent)
			f.mirrors("t", 1)
			f.awaitErr("does not stream")
			f.exec(c.back)
			f.requireRecovers()

			f.commit(c.leave + unsent + c.back)
			f.mirrors("t", 1)
			f.requireRecovers()
		})
	}
}

// asService returns a fixture whose source has a role of its own, and the fixture of a superuser.
// The scripts call that role "service", and another "other".
func asService(t *testing.T, script string) (service *fixture, admin func(script string)) {
	suffix := strings.ToLower(rand.Text())
	roles := strings.NewReplacer("service", "service_"+suffix, "other", "other_"+suffix)
	super := unfed(t, roles.Replace(plainTable+publishAll+"CREATE ROLE service LOGIN; CREATE ROLE other;"+script))
	f := prepare(t, super.url+roles.Replace("&user=service"), "SELECT", sqlsource.Options{})
	return f.follow(Options{URL: super.url}), func(script string) {
		super.exec(roles.Replace(script))
		f.sync()
	}
}

func TestRowSecurityComesToApply(t *testing.T) {
	const policy = "GRANT SELECT ON t TO service; ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (v <> 'hidden');"
	for name, c := range map[string]struct{ exempt, subject string }{
		"BYPASSRLS":  {"ALTER ROLE service BYPASSRLS", "ALTER ROLE service NOBYPASSRLS"},
		"superuser":  {"ALTER ROLE service SUPERUSER", "ALTER ROLE service NOSUPERUSER"},
		"membership": {"ALTER TABLE t OWNER TO other; GRANT other TO service", "REVOKE other FROM service"},
	} {
		t.Run(name, func(t *testing.T) {
			f, admin := asService(t, policy+c.exempt)
			f.db.SetMaxIdleConns(0) // no plan outlives the change
			f.warm("t", 1)
			admin("ALTER ROLE other BYPASSRLS")
			require.Zero(t, f.mirrors("t", 1), "the change to another role")

			admin(c.subject + "; INSERT INTO t VALUES (1, 3, 'hidden')")
			_, _, err := f.table("t").Get(f.ctx(), number(1), number(3), nil)
			require.ErrorContains(t, err, "row security")
			f.awaitErr("row security")
			admin(c.exempt)
			f.warm("t", 1)
			require.Len(t, f.rows("t", 1), 3)
		})
	}
}

func TestPrivilegeIsLost(t *testing.T) {
	for name, c := range map[string]struct{ setup, revoke, grant string }{
		"table":      {"", "REVOKE SELECT ON t FROM service", "GRANT SELECT ON t TO service"},
		"membership": {"GRANT SELECT ON t TO other;", "REVOKE other FROM service", "GRANT other TO service"},
		"schema":     {"GRANT SELECT ON t TO service;", "REVOKE ALL ON SCHEMA public FROM PUBLIC", "GRANT USAGE ON SCHEMA public TO PUBLIC"},
	} {
		t.Run(name, func(t *testing.T) {
			f, admin := asService(t, c.setup+c.grant)
			f.warm("t", 1)
			for _, script := range []string{c.revoke, "UPDATE t SET v = 'secret'"} {
				admin(script)
				_, _, err := f.table("t").Get(f.ctx(), number(1), number(1), nil)
				require.ErrorContains(t, err, "permission denied", script)
			}
			admin(c.grant)
			f.warm("t", 1)
			admin("UPDATE t SET v = 'open'")
			require.Zero(t, f.mirrors("t", 1))
			require.Zero(t, f.stats().Suspensions)
		})
	}
}

func TestFeedBecomesASynchronousStandby(t *testing.T) {
	cluster := pgtest.New(t, pgtest.Options{Settings: map[string]string{"synchronous_commit": "local", "autovacuum": "off"}})
	f := prepare(t, cluster.URL("postgres"), plainTable+publishAll, sqlsource.Options{}).follow(Options{})
	set := func(names string) { // ends no transaction that has an xid
		f.exec("ALTER SYSTEM SET synchronous_standby_names = '" + names + "'")
		f.exec("SELECT pg_reload_conf()")
		f.awaitSQL("current_setting('synchronous_standby_names') = '" + names + "'")
	}
	set(`ANY 1 (one, "t*o")`)
	f.sync()
	require.Zero(t, f.stats().Suspensions)

	for names, cause := range map[string]string{"*": "has a *", `FIRST 1 (one, "Shoal_PGfeed")`: "application_name"} {
		set(names)
		f.awaitErr(cause)
		f.awaitSQL("SELECT count(*) = 0 FROM pg_stat_replication")
		set("")
		f.requireRecovers()
	}
}

func TestIndexesComeAndGoUnnoticed(t *testing.T) {
	f := fed(t, plainTable+secondTable+"CREATE UNIQUE INDEX ON t (p, lower(v)) WHERE k > 0;"+publishAll, both)
	f.warm("t", 1)
	f.warm("u", 1)
	for _, script := range []string{
		"REINDEX TABLE t",
		"REINDEX TABLE CONCURRENTLY t",
		"CREATE INDEX plain ON t (v)",
		"DROP INDEX plain",
		"CREATE UNIQUE INDEX ON t (v)",
		"CREATE UNIQUE INDEX CONCURRENTLY ON t (k, v)",
		"ALTER TABLE t ADD UNIQUE (p, v)",
		"REINDEX SCHEMA CONCURRENTLY public",
	} {
		f.commit(script)
		f.commit("UPDATE t SET v = md5(v)")
		require.Zero(t, f.mirrors("t", 1)+f.mirrors("u", 1), script)
	}
	require.Zero(t, f.stats().Suspensions)
}

func TestKeyThatIsDroppedAndMadeAgain(t *testing.T) {
	f := fed(t, plainTable+secondTable+"ALTER TABLE t REPLICA IDENTITY FULL;"+publishAll, both)
	f.warm("t", 1)
	f.warm("u", 1)
	f.commit("ALTER TABLE t DROP CONSTRAINT t_pkey; UPDATE t SET k = k + 1; ALTER TABLE t ADD PRIMARY KEY (p, k)")
	require.Equal(t, []string{`(2)("a")`, `(3)("b")`}, f.rows("t", 1))

	f.warm("t", 1)
	f.commit("ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (p, k) DEFERRABLE")
	f.warm("t", 1)
	f.commit("UPDATE t SET k = k + 1")
	require.Equal(t, []string{`(3)("a")`, `(4)("b")`}, f.rows("t", 1))

	f.commit("ALTER TABLE t DROP CONSTRAINT t_pkey")
	require.NotEmpty(t, f.suspension("t"))
	_, err := format(f.table("t").Scan(f.ctx(), number(1), rowcache.Range{}))
	require.Error(t, err, "the mapping has no index")
}
