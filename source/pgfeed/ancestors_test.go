package pgfeed

import (
	"database/sql"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/test/pgtest"
)

const nestedTables = `CREATE SCHEMA s; CREATE SCHEMA other;
	CREATE TABLE s.root (p int, k int, v text, PRIMARY KEY (p, k)) PARTITION BY LIST (p);
	CREATE TABLE t PARTITION OF s.root FOR VALUES IN (1); INSERT INTO t VALUES (1, 1, 'a');`

// rethink makes the sender forget how each table is published, and changes none of them.
const rethink = "CREATE SCHEMA unrelated; DROP SCHEMA unrelated"

// requireSeesADelete does not read the database, where the DDL may have locked the table.
func (f *fixture) requireSeesADelete(table string) {
	f.Helper()
	f.commit("DELETE FROM t")
	_, cached, err := f.table(table).GetCached(number(1), number(1), nil)
	require.NoError(f, err)
	require.False(f, cached, "the row was deleted")
}

// The stream heeds each of these from its commit record on, and none of them blocks the writers of t.
func TestWriteBehindAnInvisibleChangeToAnAncestor(t *testing.T) {
	const viaRoot, bySchema = "TABLE t, TABLES IN SCHEMA other WITH (publish_via_partition_root)", "TABLES IN SCHEMA s"
	for name, c := range map[string]struct{ publication, table, ddl string }{
		"it is published":          {viaRoot, "t", "ALTER PUBLICATION pub ADD TABLE s.root"},
		"its schema is published":  {viaRoot, "t", "ALTER PUBLICATION pub ADD TABLES IN SCHEMA s"},
		"it enters a schema":       {viaRoot, "t", "ALTER TABLE s.root SET SCHEMA other"},
		"it leaves a schema":       {bySchema, "t", "ALTER TABLE s.root SET SCHEMA other"},
		"the root leaves a schema": {bySchema, "s.root", "ALTER TABLE s.root SET SCHEMA other"},
	} {
		t.Run(name, func(t *testing.T) {
			f := fed(t, nestedTables+"CREATE PUBLICATION pub FOR "+c.publication, Options{Tables: []string{c.table}})
			f.warm(c.table, 1)
			reveal := f.commitUnseen(c.ddl + ";" + rethink)
			f.requireSeesADelete(c.table)
			reveal()
		})
	}
}

func TestWriteBehindAnInvisibleConcurrentDetach(t *testing.T) {
	for _, table := range []string{"t", "s.root"} {
		t.Run(table, func(t *testing.T) {
			f := fed(t, nestedTables+"CREATE PUBLICATION pub FOR TABLE s.root", Options{Tables: []string{table}})
			f.warm(table, 1)
			waiting, ctx := pgtest.Open(t, f.url+"&synchronous_commit=on", "SELECT"), f.ctx()
			detached, _ := inBackground(func() (sql.Result, error) {
				return waiting.ExecContext(ctx, "ALTER TABLE s.root DETACH PARTITION t CONCURRENTLY")
			})
			f.awaitSQL("SELECT count(*) = 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'")
			defer func() {
				f.exec("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'")
				_, err := detached()
				require.Error(t, err)
			}()
			f.requireSeesADelete(table)
		})
	}
}

func TestATableThatIsBeingDetachedIsNotPublishedByItsParent(t *testing.T) {
	f := fed(t, nestedTables+"CREATE PUBLICATION pub FOR TABLE s.root", Options{})
	f.warm("t", 1)
	obstacle, ctx := f.begin("SELECT FROM s.root"), f.ctx()
	detached, _ := inBackground(func() (sql.Result, error) {
		return f.db.ExecContext(ctx, "ALTER TABLE s.root DETACH PARTITION t CONCURRENTLY")
	})
	f.awaitSQL("SELECT bool_or(inhdetachpending) FROM pg_inherits")
	f.exec(rethink)
	f.awaitErr("does not stream")
	f.requireTableReadsThrough()
	require.NoError(t, obstacle.Commit())
	_, err := detached()
	require.NoError(t, err)
}

func TestAMoveOfAnAncestorThatRollsBackLeavesNoTrace(t *testing.T) {
	f := fed(t, nestedTables+"CREATE PUBLICATION pub FOR TABLES IN SCHEMA s", Options{})
	f.warm("t", 1)
	tx := f.begin("ALTER TABLE s.root SET SCHEMA other")
	f.commit(rethink)
	require.NoError(t, tx.Rollback())
	f.requireRecovers()
	require.Zero(t, f.stats().Suspensions)
}
