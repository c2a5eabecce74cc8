package pglog

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/pgtext"
	"github.com/shoal/shoal/test/pgtest"
)

func TestChangesHaveTheOldIdentityAndTheNewRow(t *testing.T) {
	f := prepare(t, "CREATE DOMAIN id AS int; CREATE TABLE t (id id PRIMARY KEY, v text); ALTER TABLE t ALTER v SET STORAGE EXTERNAL;"+publishAll).start(Options{})
	r, _ := f.follow("t")
	require.Equal(t, []Column{
		{Name: "id", typeOID: ask[OID](f, "SELECT 'id'::regtype::oid"), kind: pgtext.Int4, Identity: true},
		{Name: "v", typeOID: pgtype.TextOID, kind: pgtext.Text},
	}, r.Columns)
	require.Equal(t, []string{"t: none > (1)(a)", "t: (1)? > (1)(b)", "t: (1)? > (2)(b)", "t: (2)? > none"},
		f.commit("INSERT INTO t VALUES (1, 'a'); UPDATE t SET v = 'b'; UPDATE t SET id = 2; DELETE FROM t"))
	f.commit("INSERT INTO t VALUES (1, repeat('x', 9000))")
	require.Equal(t, []string{"t: (1)? > (2)!"}, f.commit("UPDATE t SET id = 2"))
	require.Contains(t, f.commit("TRUNCATE t"), "t: whole")
	require.Empty(t, f.commit("CREATE TABLE other AS SELECT 1"))
}

func TestAValueThatCannotBeParsedIsUnknown(t *testing.T) {
	l := layout{of: &Relation{Columns: []Column{{kind: pgtext.Int4}, {kind: pgtext.Text}}}, fields: []field{{at: 0}, {at: 1}}}
	row := l.decode([]byte("I\x00\x00\x00\x01N\x00\x02" + "t\x00\x00\x00\x01x" + "t\x00\x00\x00\x01x")).New
	require.Nil(t, row[0].Element)
	require.NotNil(t, row[1].Element)
}

func TestAPartitionChangesEachFollowedAncestor(t *testing.T) {
	f := prepare(t, `CREATE TABLE t (id int PRIMARY KEY, v text) PARTITION BY RANGE (id);
		CREATE TABLE mid PARTITION OF t DEFAULT PARTITION BY RANGE (id); CREATE TABLE leaf PARTITION OF mid DEFAULT;
		CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE heir (PRIMARY KEY (id)) INHERITS (parent);`+publishAll).start(Options{})
	for _, table := range []string{"t", "mid", "parent"} {
		f.mustFollow(table)
	}
	require.ElementsMatch(t, []string{"t: none > (1)(a)", "mid: none > (1)(a)", "parent: none > (2)"},
		f.commit("INSERT INTO leaf VALUES (1, 'a'); INSERT INTO heir VALUES (2)"))
}

func TestAFaultHasItsKind(t *testing.T) {
	f := prepare(t, plainTable+`CREATE TABLE keyless (id int); CREATE UNLOGGED TABLE brief (id int PRIMARY KEY); CREATE VIEW seen AS SELECT 1;
		CREATE TABLE some_rows (id int PRIMARY KEY); CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE heir (PRIMARY KEY (id)) INHERITS (parent);
		CREATE PUBLICATION pub FOR TABLE keyless, some_rows WHERE (id > 0), ONLY parent`).start(Options{})
	for table, want := range map[string]error{
		"t": ErrNotPublished, "parent": ErrNotPublished, "keyless": ErrNoIdentity, "brief": ErrUnlogged,
		"seen": ErrNotTable, "pg_class": ErrNotTable, "some_rows": ErrFiltered, "missing": ErrMissing,
	} {
		r, cause := f.follow(table)
		require.Nil(t, r, table)
		require.ErrorIs(t, cause, want, table)
	}
}

func TestATableThatWasPublishedBeforeTheSlotWaitsForNoTransaction(t *testing.T) {
	f := prepare(t, plainTable+"CREATE TABLE late (id int PRIMARY KEY); CREATE PUBLICATION pub FOR TABLE t").start(Options{})
	tx, err := f.db.BeginTx(f.ctx, nil)
	require.NoError(t, err)
	_, err = tx.Exec("INSERT INTO late VALUES (1)")
	require.NoError(t, err)
	f.exec("ALTER PUBLICATION pub ADD TABLE late")
	r, _ := f.follow("t")
	require.NotNil(t, r)
	f.await("the barrier", func() bool {
		_, cause := f.follow("late")
		return errors.Is(cause, ErrOpenTransactions)
	})
	require.NoError(t, tx.Commit())
	f.await("trust", func() bool {
		r, _ := f.follow("late")
		return r != nil
	})
}

func TestCheckRunsBeforeSyncReturns(t *testing.T) {
	var views atomic.Int64
	f := prepare(t, publishAll).start(Options{Check: func(ctx context.Context, conn *pgx.Conn) error {
		var n int64
		err := conn.QueryRow(ctx, "SELECT count(*) FROM pg_class WHERE relname = 'seen'").Scan(&n)
		views.Store(n)
		return err
	}})
	f.commit("CREATE VIEW seen AS SELECT 1")
	require.EqualValues(t, 1, views.Swap(0))
	f.commit("SELECT")
	require.EqualValues(t, 1, views.Load(), "also if no transaction has ended")
}

func TestAChangeOfPrivilegesIsReported(t *testing.T) {
	f := prepare(t, plainTable+publishAll).start(Options{})
	f.mustFollow("t")
	require.Contains(t, f.commit("GRANT SELECT ON t TO PUBLIC"), "access to 1")
	require.Contains(t, f.commit("GRANT UPDATE (v) ON t TO PUBLIC"), "t: "+ErrMigrated.Error())
}

func TestARenamingThatWasUndoneIsReported(t *testing.T) {
	f := prepare(t, plainTable+"CREATE SCHEMA s; CREATE VIEW seen AS SELECT 1;"+publishAll).start(Options{})
	f.mustFollow("t")
	_, cause := f.follow("seen")
	require.ErrorIs(t, cause, ErrNotTable)
	for script, want := range map[string]string{
		"ALTER TABLE t RENAME TO x; ALTER TABLE x RENAME TO t":               "t: " + ErrMigrated.Error(),
		"ALTER TABLE t SET SCHEMA s; ALTER TABLE s.t SET SCHEMA public":      "t: " + ErrMigrated.Error(),
		"ALTER VIEW seen RENAME TO x; ALTER VIEW x RENAME TO seen":           "seen: " + ErrNotTable.Error(),
		"ALTER SCHEMA public RENAME TO x; ALTER SCHEMA x RENAME TO public":   "t: whole",
		"ALTER SCHEMA public RENAME TO x; ALTER SCHEMA x RENAME TO public; ": "access to 2",
	} {
		require.Contains(t, f.commit(script), want, script)
	}
}

// The stream stops sending a table at the commit record of the ALTER, which may be long before that is visible.
func TestATableThatIsLeavingThePublicationIsNotTrusted(t *testing.T) {
	for publication, alter := range map[string]string{"TABLE t, u": "DROP TABLE t", "TABLE u, TABLES IN SCHEMA public": "DROP TABLES IN SCHEMA public"} {
		f := prepare(t, plainTable+"CREATE SCHEMA s; CREATE TABLE s.u (id int PRIMARY KEY); CREATE PUBLICATION pub FOR "+strings.Replace(publication, " u", " s.u", 1)).start(Options{})
		f.mustFollow("t")
		f.mustFollow("s.u")
		tx, err := f.db.BeginTx(f.ctx, nil)
		require.NoError(t, err)
		_, err = tx.Exec("ALTER PUBLICATION pub " + alter)
		require.NoError(t, err)
		require.Contains(t, f.commit("INSERT INTO s.u VALUES (1)"), "s.u: none > (1)")
		_, cause := f.follow("t")
		require.ErrorIs(t, cause, ErrNotPublished, alter)

		_, err = tx.Exec("ALTER PUBLICATION pub DROP TABLE s.u")
		require.NoError(t, err)
		require.NotContains(t, f.commit("INSERT INTO s.u VALUES (2)"), "s.u: none > (2)", "a later statement of the same transaction")

		require.NoError(t, tx.Rollback())
		f.mustFollow("t")
		require.Equal(t, []string{"t: none > (1)(a)"}, f.commit("INSERT INTO t VALUES (1, 'a')"))
	}
}

func TestAChangeToThePublicationCountsBeforeItIsVisible(t *testing.T) {
	f := prepare(t, plainTable+publishAll).start(Options{})
	tx, err := f.db.BeginTx(f.ctx, nil)
	require.NoError(t, err)
	_, err = tx.Exec("ALTER PUBLICATION pub SET (publish = 'delete')")
	require.NoError(t, err)
	f.exec("INSERT INTO t VALUES (1, 'a')")
	require.Error(t, f.log.Sync(f.ctx))
	require.NoError(t, tx.Rollback())
	f.await("a new slot", func() bool { return f.log.Err() == nil })
}

func TestAMissingRelationCanBeFollowedAgain(t *testing.T) {
	f := prepare(t, publishAll).start(Options{})
	tx, err := f.db.BeginTx(f.ctx, nil)
	require.NoError(t, err)
	_, err = tx.Exec(plainTable)
	require.NoError(t, err)
	var id OID
	require.NoError(t, tx.QueryRow("SELECT 't'::regclass::oid").Scan(&id))
	f.log.Follow(id)
	require.Equal(t, []string{": " + ErrMissing.Error()}, f.commit("SELECT"))
	require.NoError(t, tx.Commit())
	r, _ := f.follow("t")
	require.NotNil(t, r)
}

func TestEachConnectionTakesTheCredentialsOfItsTime(t *testing.T) {
	f := prepare(t, plainTable+publishAll+"CREATE ROLE "+pgtest.PasswordRole+" LOGIN REPLICATION PASSWORD 'first'")
	t.Cleanup(func() { _, _ = f.db.Exec("DROP ROLE " + pgtest.PasswordRole) })
	var password atomic.Pointer[string]
	password.Store(new("first"))
	f.config.BeforeConnect = func(_ context.Context, c *pgx.ConnConfig) error {
		c.User = pgtest.PasswordRole
		c.Password = *password.Load()
		return nil
	}
	f.start(Options{}).mustFollow("t")
	lost := f.log.session.Load()
	f.exec("ALTER ROLE " + pgtest.PasswordRole + " PASSWORD 'second'")
	password.Store(new("second"))
	f.exec("SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots WHERE database = current_database()")
	f.await("a new slot", func() bool { return f.log.session.Load() != lost && f.log.Err() == nil })
	require.Contains(t, f.commit("INSERT INTO t VALUES (1, 'a')"), "t: none > (1)(a)")
}
