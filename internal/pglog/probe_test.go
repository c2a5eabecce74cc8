package pglog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"
)

// traffic counts a log's statements, and the rows of their answers.
type traffic struct{ statements, rows atomic.Int64 }

func (c *traffic) Write(line []byte) (int, error) {
	if bytes.HasPrefix(line, []byte("B\tCommandComplete")) {
		c.statements.Add(1)
	}
	if bytes.HasPrefix(line, []byte("B\tDataRow")) {
		c.rows.Add(1)
	}
	return len(line), nil
}

func (f *fixture) countTraffic() *traffic {
	c := new(traffic)
	f.trace(c)
	return c
}

// trace writes a line for each message of the log's connections.
func (f *fixture) trace(to io.Writer) {
	build := f.config.ConnConfig.BuildFrontend
	f.config.ConnConfig.BuildFrontend = func(r io.Reader, w io.Writer) *pgproto3.Frontend {
		frontend := build(r, w)
		frontend.Trace(to, pgproto3.TracerOptions{SuppressTimestamps: true})
		return frontend
	}
}

func withTables(t testing.TB, n int) (*fixture, []OID) {
	f := prepare(t, fmt.Sprintf(`DO $$ BEGIN FOR i IN 1..%d LOOP
		EXECUTE format('CREATE TABLE t%%s (id int PRIMARY KEY, a int, b int8, c date, d bool, e uuid)', i); END LOOP; END $$;`, n)+publishAll)
	var ids []OID
	require.NoError(t, f.db.QueryRow("SELECT array_agg(oid) FROM pg_class WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace").
		Scan(pgtype.NewMap().SQLScanner(&ids)))
	return f, ids
}

func TestAThousandTablesCostNoMoreStatements(t *testing.T) {
	const tables, commits = 1000, 5
	f, ids := withTables(t, tables)
	c := f.countTraffic()
	f.start(Options{Relations: ids})
	require.Len(t, f.trusted, tables)
	require.Less(t, c.statements.Load(), int64(100))

	// A comparison of the catalog returns a row for each table.
	before := c.rows.Load()
	for i := range commits {
		require.Len(t, f.commit(fmt.Sprintf("INSERT INTO t1 VALUES (%d)", i)), 1)
		f.exec(fmt.Sprintf("CREATE TABLE new%d (id int PRIMARY KEY)", i))
		f.mustFollow(fmt.Sprint("new", i))
		f.log.Recheck()
	}
	require.Less(t, c.rows.Load()-before, int64(tables))
	require.Equal(t, []string{"t777: " + ErrMigrated.Error()}, f.commit("ALTER TABLE t777 RENAME a TO z"))
}

func BenchmarkWriteAndSync(b *testing.B) {
	for _, tables := range []int{1, 1000} {
		b.Run(fmt.Sprint(tables, " tables"), func(b *testing.B) {
			f, ids := withTables(b, tables)
			f.start(Options{Relations: ids})
			for i := 0; b.Loop(); i++ {
				f.commit(fmt.Sprintf("INSERT INTO t1 VALUES (%d)", i))
			}
		})
	}
}

func BenchmarkFollow(b *testing.B) {
	for _, tables := range []int{1, 1000} {
		b.Run(fmt.Sprint(tables, " tables"), func(b *testing.B) {
			f, ids := withTables(b, tables)
			f.start(Options{Relations: ids})
			for i := 0; b.Loop(); i++ {
				b.StopTimer()
				f.commit(fmt.Sprintf("CREATE TABLE new%d (id int PRIMARY KEY)", i))
				b.StartTimer()
				f.mustFollow(fmt.Sprint("new", i))
			}
		})
	}
}

// newWatch returns an applier that watches the table t, and has no stream.
func (f *fixture) newWatch() *applier {
	conn, err := connectControl(f.ctx, f.config)
	require.NoError(f, err)
	f.Cleanup(func() { closeConn(conn.PgConn()) })
	c := newCatalog()
	c.publication = new(publication)
	c.install(&tree{Relation: &Relation{members: []member{{OID: f.oid("t")}}}})
	a := newApplier(&session{log: &Log{catalog: c, options: Options{Publication: "pub"}}, control: conn, server: server{walPage: 8192}})
	require.NoError(f, a.renewSentinel(f.ctx, false))
	return a
}

// No test can stop a commit between its snapshot and its invalidations, so a snapshot is made up that sees an open transaction.
func TestASnapshotIsNotExactWhileATransactionThatItSeesHasItsLocks(t *testing.T) {
	f := prepare(t, plainTable+publishAll)
	a := f.newWatch()
	tx, err := f.db.BeginTx(f.ctx, nil)
	require.NoError(t, err)
	var open uint64
	require.NoError(t, tx.QueryRow("SELECT pg_current_xact_id()::text::int8").Scan(&open))
	_, err = tx.Exec("SAVEPOINT s; GRANT SELECT ON t TO PUBLIC")
	require.NoError(t, err)
	committing := func(v visibility) bool {
		committing, err := a.askSentinel(f.ctx, new(pgx.Batch), &v, true)
		require.NoError(t, err)
		return committing
	}
	later := visibility{text: "made up", limit: xid(open) + 2}
	require.True(t, committing(later))
	require.False(t, committing(visibility{text: "made up", limit: later.limit, running: []xid{xid(open)}}), "no snapshot lists a subtransaction")
	before := a.answer
	require.NoError(t, tx.Commit())
	require.False(t, committing(later))
	require.NotEqual(t, before, a.answer)
}

func TestOnlyACommitThatIsNotStreamedTakesARecheck(t *testing.T) {
	f := prepare(t, plainTable+"CREATE TABLE other (id int); CREATE PUBLICATION pub FOR TABLE t").start(Options{})
	f.await("a streamed commit with no other beside it", func() bool {
		f.commit("DELETE FROM t; INSERT INTO t VALUES (1)")
		return !f.log.Recheck()
	})
	f.await("a commit that no quiet moment follows", func() bool {
		f.commit("INSERT INTO other VALUES (1)")
		return f.log.Recheck()
	})
	f.commit("SELECT")
	require.Equal(t, ask[string](f, "SELECT pg_current_snapshot()::text"), f.log.Position())
}

func TestAStreamedCommitOnAQuietServerTakesOneStatement(t *testing.T) {
	f := prepare(t, plainTable+publishAll)
	c := f.countTraffic()
	f.start(Options{}).mustFollow("t")
	f.await("a Sync with no sentinel", func() bool {
		before := c.statements.Load()
		require.NotEmpty(t, f.commit("DELETE FROM t; INSERT INTO t VALUES (1)"))
		return c.statements.Load() == before+1
	})
	f.exec("ALTER TABLE t RENAME v TO w")
	require.Contains(t, f.commit("INSERT INTO t VALUES (2)"), "t: "+ErrMigrated.Error(), "beside a commit that is not streamed")
}

func TestNoDDLPassesBetweenTwoSentinels(t *testing.T) {
	f := prepare(t, plainTable+publishAll)
	a := f.newWatch()
	for _, c := range []struct {
		script string
		want   bool
	}{{"SELECT", true}, {"SELECT", false}, {"ALTER TABLE t ADD n int", true}, {"SELECT", false}} {
		f.exec(c.script)
		require.NoError(t, a.renewSentinel(f.ctx, false))
		_, changed, err := a.probeForDDL(f.ctx, false)
		require.NoError(t, err)
		require.Equal(t, c.want, changed, c.script)
	}
}

// The sentinel is alone here, so nothing else can notice the DDL.
func TestTheSentinelShowsDDLAndNothingElse(t *testing.T) {
	f := prepare(t, plainTable+"CREATE TABLE other (id int); CREATE PUBLICATION pub; CREATE SCHEMA s")
	a := f.newWatch()
	shows := func(script string) bool {
		f.exec(script)
		_, changed, err := a.probeForDDL(f.ctx, false)
		require.NoError(t, err)
		return changed
	}
	require.True(t, shows("SELECT"), "it is new")
	for _, script := range []string{
		"ALTER TABLE t RENAME v TO w", "ALTER TABLE t DROP w", "TRUNCATE t", "CREATE UNIQUE INDEX ON t (id)", "GRANT SELECT (id) ON t TO PUBLIC",
		"ALTER PUBLICATION pub ADD TABLE t", "ALTER PUBLICATION pub DROP TABLE t", "ALTER TABLE t SET SCHEMA s",
		"ALTER PUBLICATION pub ADD TABLES IN SCHEMA s", "ALTER PUBLICATION pub DROP TABLES IN SCHEMA s", "ALTER SCHEMA s RENAME TO z",
		"GRANT USAGE ON SCHEMA z TO PUBLIC", "ALTER TABLE z.t SET SCHEMA public",
	} {
		require.True(t, shows(script), script)
		require.False(t, shows("INSERT INTO other VALUES (1)"), "after %s", script)
	}
	require.False(t, shows("INSERT INTO t VALUES (1); ALTER TABLE other ADD n int"))
	require.True(t, shows("DROP TABLE t"))
}

func TestAPartitionThatComesAndGoesIsNoticed(t *testing.T) {
	f := prepare(t, `CREATE TABLE t (id int PRIMARY KEY) PARTITION BY LIST (id); CREATE TABLE loose (id int PRIMARY KEY);
		CREATE TABLE u (id int PRIMARY KEY) PARTITION BY LIST (id); CREATE TABLE leaf PARTITION OF u DEFAULT;`+publishAll).start(Options{})
	f.mustFollow("t")
	f.mustFollow("u")
	events := f.commit("ALTER TABLE t ATTACH PARTITION loose FOR VALUES IN (1); ALTER TABLE t DETACH PARTITION loose")
	require.Contains(t, events, "t: whole")
	require.NotContains(t, events, "u: whole")
	for _, script := range []string{
		"VACUUM ANALYZE leaf", "CREATE INDEX i ON u (id)", "REINDEX TABLE u", "REINDEX TABLE CONCURRENTLY u", "ANALYZE pg_class, pg_index",
		"DROP INDEX i",
	} {
		require.Empty(t, f.commit(script), script)
	}
	for _, script := range []string{
		"ALTER TABLE t ATTACH PARTITION loose FOR VALUES IN (1); ALTER TABLE t DETACH PARTITION loose",
		"CREATE TABLE brief PARTITION OF t DEFAULT; DROP TABLE brief",
	} {
		require.Contains(t, f.commit(script+"; CREATE INDEX ON t (id)"), "t: whole", script)
	}
	f.commit("ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (id)")
	f.commit("CREATE INDEX ON t (id)") // the log begins to watch the new key's index, and forgets the table once for that
	require.Contains(t, f.commit("CREATE TABLE brief PARTITION OF t DEFAULT; DROP TABLE brief"), "t: whole")
}

func TestAChildThatComesAndGoesIsNoticed(t *testing.T) {
	f := prepare(t, plainTable+publishAll).start(Options{})
	f.mustFollow("t")
	for range 3 { // only the first child changes its parent's row in the catalog
		require.Contains(t, f.commit("CREATE TABLE brief () INHERITS (t); DROP TABLE brief"), "t: whole")
	}
	f.commit("CREATE TABLE heir (PRIMARY KEY (id)) INHERITS (t)")
	f.mustFollow("t")
	f.commit("CREATE INDEX ON t (id)")
	require.Empty(t, f.commit("CREATE INDEX ON heir (id); ANALYZE heir"))
}

func TestACommitRecordShowsWhetherItMayHaveDDL(t *testing.T) {
	f := prepare(t, plainTable+publishAll+"CREATE TABLE other (id int)")
	var err error
	f.log, err = Open(f.ctx, Options{Config: f.config, Publication: "pub", Relations: []OID{f.oid("t")}})
	require.NoError(t, err)
	s := f.log.first
	require.NoError(t, s.startStream(f.ctx))
	f.log.running.Go(func() { _ = s.stream.receive(s.ctx) })
	defer f.log.Close()
	for script, want := range map[string]bool{
		"SELECT": false, "SAVEPOINT a; DELETE FROM t": false,
		"ALTER TABLE other RENAME id TO n": true, "SAVEPOINT a; TRUNCATE other": true, "GRANT SELECT ON other TO PUBLIC": true,
	} {
		f.exec("BEGIN; INSERT INTO t SELECT coalesce(max(id), 0) + 1 FROM t; " + script + "; COMMIT")
		require.Equal(t, want, (<-s.stream.queue).mayHaveDDL, script)
	}
	require.False(t, mayHaveDDL(8192-16, 8192+pageHeader+32, 8192), "a record across two pages")

	var w ddlWatch
	ddl := &transaction{xid: 7, mayHaveDDL: true}
	require.True(t, w.mayHideDDL(ddl), "before an exact snapshot sees it")
	w.exact = visibility{text: "9:9:", limit: 9}
	require.False(t, w.mayHideDDL(ddl))
}

// The WAL is made to end just where a page does, or a segment. The next record's
// place is then behind a header, and the stream never reports it.
func TestSyncAtTheEndOfAPage(t *testing.T) {
	f := prepare(t, plainTable+publishAll).start(Options{})
	offset := func() int {
		return ask[int](f, "SELECT ((pg_current_wal_insert_lsn() - '0/0') % 8192)::int")
	}
	commit := func(length int) {
		f.exec(fmt.Sprintf("SELECT pg_logical_emit_message(true, 'test', repeat('x', %d))", length))
	}
	s := f.log.session.Load()
	control, err := connectControl(f.ctx, f.config)
	require.NoError(t, err)
	defer closeConn(control.PgConn())

	for header, fill := range map[int]func(){
		24: func() {
			commit(400) // or a try that fell just short would measure across a page, and fall short again
			start := offset()
			commit(400)
			overhead := offset() - start - 400
			commit(max(8192-offset()-overhead, 0) % 8192)
		},
		40: func() { f.exec("SELECT pg_switch_wal()") },
	} {
		var p probe
		f.await("the end of a page", func() bool {
			fill()
			other := &session{log: f.log, control: control, server: s.server}
			require.NoError(t, other.send(f.ctx, other.queueProbe(&p, false)))
			return offset() == header
		})
		require.Zero(t, p.end%8192)
		f.await("the stream", func() bool { return s.stream.position.Load() >= uint64(p.end) })
		require.NoError(t, f.log.Sync(f.ctx))
	}
}

func TestWaitingSyncsShareARound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &session{log: &Log{options: Options{MaxLag: time.Hour}}, ctx: t.Context()}
		var returned atomic.Int64
		call := func() {
			go func() {
				if s.sync(t.Context()) == nil {
					returned.Add(1)
				}
			}()
			synctest.Wait()
		}
		call()
		call()
		begun := s.next.Swap(nil)
		call()
		close(*begun)
		synctest.Wait()
		require.EqualValues(t, 2, returned.Load(), "the third waits for the next round")
	})
}

func TestVisibilityAcrossTheWrapOfXIDs(t *testing.T) {
	const wrap = 3 << 32
	parseVisibility := func(text string) (v visibility, err error) {
		err = v.ScanText(pgtype.Text{String: text, Valid: true})
		return v, err
	}
	v, err := parseVisibility(fmt.Sprintf("%d:%d:%d,%d", int64(wrap-5), int64(wrap+9), int64(wrap-5), int64(wrap+4)))
	require.NoError(t, err)
	for x, shown := range map[xid]bool{1<<32 - 6: true, 1<<32 - 5: false, 1<<32 - 1: true, 3: true, 4: false, 8: true, 9: false, 100: false} {
		require.Equal(t, shown, v.sees(x), x)
	}
	earlier, err := parseVisibility(fmt.Sprintf("%d:%d:%d,%d", int64(wrap-7), int64(wrap-2), int64(wrap-7), int64(wrap-5)))
	require.NoError(t, err)
	require.Equal(t, 11, v.endedSince(earlier), "one that was running, and ten of the next eleven")
	require.False(t, visibility{}.sees(1<<32-1))
	for _, text := range []string{"", "7", "1:x:"} {
		_, err := parseVisibility(text)
		require.Error(t, err)
	}
}

// A hook runs a function once, just before the log sends its next statement that has some text.
type hook struct {
	text string
	next atomic.Pointer[func()]
}

func (h *hook) Write(line []byte) (int, error) {
	if bytes.HasPrefix(line, []byte("F\t")) && bytes.Contains(line, []byte(h.text)) {
		if run := h.next.Swap(nil); run != nil {
			(*run)()
		}
	}
	return len(line), nil
}

// No comparison can show it, so the sentinels must be asked again even if nothing more is committed.
func TestAPartitionThatComesAndGoesJustBeforeAComparisonIsNoticed(t *testing.T) {
	f := prepare(t, `CREATE TABLE t (id int PRIMARY KEY) PARTITION BY LIST (id); CREATE TABLE leaf PARTITION OF t FOR VALUES IN (0);
		CREATE TABLE loose (id int PRIMARY KEY); CREATE TABLE u (id int PRIMARY KEY);`+publishAll)
	comparison := &hook{text: "repeatable read"}
	f.trace(comparison)
	f.start(Options{})
	f.mustFollow("t")
	f.mustFollow("u")
	var attached, detached error
	comparison.next.Store(new(func() {
		_, attached = f.db.Exec("ALTER TABLE t ATTACH PARTITION loose FOR VALUES IN (1)")
		_, detached = f.db.Exec("ALTER TABLE t DETACH PARTITION loose")
	}))
	events := f.commit("ALTER TABLE u ADD n int")
	require.Nil(t, comparison.next.Load())
	require.NoError(t, errors.Join(attached, detached))
	require.Contains(t, append(events, f.commit("SELECT")...), "t: whole")
}

// No probe finds the publication locked, and the rollback invalidates nothing.
func TestATableIsTrustedAgainAfterARollbackThatOnlyAComparisonSaw(t *testing.T) {
	f := prepare(t, plainTable+"CREATE TABLE u (id int PRIMARY KEY); CREATE PUBLICATION pub FOR TABLE t, u")
	comparison, end := &hook{text: "repeatable read"}, &hook{text: "commit"}
	f.trace(io.MultiWriter(comparison, end))
	f.start(Options{})
	f.mustFollow("t")
	f.mustFollow("u")
	tx, err := f.db.BeginTx(f.ctx, nil)
	require.NoError(t, err)
	var altered, rolledBack error
	comparison.next.Store(new(func() {
		_, altered = tx.Exec("ALTER PUBLICATION pub DROP TABLE t")
		end.next.Store(new(func() { rolledBack = tx.Rollback() }))
	}))
	require.Contains(t, strings.Join(f.commit("ALTER TABLE u ADD n int"), ";"), "t: ")
	require.NoError(t, errors.Join(altered, rolledBack))
	f.mustFollow("t")
}
