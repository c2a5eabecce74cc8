package sqlsource

import (
	"context"
	"math"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

func TestRefusedWritesChangeNothing(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(p TEXT, k INTEGER, r REAL, s TEXT NOT NULL ON CONFLICT REPLACE DEFAULT '', PRIMARY KEY(p, k))`, Options{})
	p, k, v := tuple("a"), tuple(1), tuple(1.0, "x")
	for want, m := range map[string]rowcache.Mutation{
		`partition key: column "p": the key has an integer, which would read back as text`: put(tuple(1), k, v),
		`row key: column "k": the key has a float, which would read back as an integer`:    put(p, tuple(1.0), v),
		`row key: column "k": key: the tuple has no more elements`:                         put(p, nil, v),
		`row key: column "k": it is ascending`:                                             put(p, tuple(desc{1}), v),
		`row key: something is left over after its columns ("k")`:                          put(p, tuple(1, 2), v),
		`the row would not be found again by ("p", "k")`:                                   put(p, tuple("7"), v),
		`value: column "r" would not read back`:                                            put(p, k, tuple(1, "x")),
		`value: column "s" would not read back`:                                            put(p, k, tuple(1.0, 5)),
		`value: column "r": key: no element begins with such a byte`:                       put(p, k, []byte("{}")),
		`NOT NULL constraint failed: t.s`:                                                  put(p, k, tuple(1.0, nil)),
		`SQLite has no NaN`:                                                                put(p, k, tuple(math.NaN(), "x")),
		`SQLite has no booleans`:                                                           put(p, key.Append(nil, true), v),
		`SQLite has no times`:                                                              put(p, key.Append(nil, time.Time{}), v),
		`SQLite has no UUIDs`:                                                              put(p, key.Append(nil, [16]byte{}), v),
		`no column has integers of 2^63`:                                                   put(p, key.Append(nil, uint64(1<<63)), v),
		`unknown operation 0`:                                                              {Table: "t"},
		`table "u": no such table`:                                                         {Op: rowcache.OpDelete, Table: "u"},
	} {
		assert.ErrorContains(t, f.write(put(p, tuple(9), v), m), want)
		assert.Empty(t, f.partitions(), want)
	}
}

func TestEveryValueCanBeWrittenToAColumnWithNoType(t *testing.T) {
	f := setUp(t, walMode+`CREATE TABLE t(id INTEGER PRIMARY KEY AUTOINCREMENT, v)`, Options{})
	for _, v := range awkward {
		require.NoError(t, f.write(put(tuple(1), nil, tuple(v))))
		assert.Equal(t, []string{"() " + show(v)}, f.all(1))
	}
	assert.ErrorContains(t, f.write(put(tuple(nil), nil, tuple(1))), "NOT NULL", "SQLite picks a rowid for NULL")
	assert.ErrorContains(t, f.write(put(tuple(1), tuple(1), tuple(1))), "left over")
}

func TestABatchSpansTablesInOrder(t *testing.T) {
	f := setUp(t, chatSchema+`CREATE TABLE u(k PRIMARY KEY, v)`, Options{})
	f.db.SetMaxOpenConns(1)
	other := rowcache.Mutation{Op: rowcache.OpPut, Table: "u", Partition: tuple(1), Value: tuple(2)}
	wipe := rowcache.Mutation{Op: rowcache.OpDeleteRange, Table: "t", Partition: tuple("a")}
	for range 2 { // the second time, with the statements of the first
		require.NoError(t, f.write(put(tuple("a"), tuple(3), tuple("x")), wipe, other, put(tuple("a"), tuple(4), tuple("y"))))
	}
	assert.Equal(t, []string{`(4) ("y")`}, f.all("a"))
	var v int
	require.NoError(t, f.db.QueryRow("SELECT v FROM u").Scan(&v))
	assert.Equal(t, 2, v)
}

func TestAPutDoesNotReplaceOtherRows(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(k PRIMARY KEY, email UNIQUE ON CONFLICT REPLACE); INSERT INTO t VALUES (1, 'a'), (2, 'b')`, Options{})
	assert.ErrorContains(t, f.write(put(tuple(2), nil, tuple("a"))), "UNIQUE")
	assert.ErrorContains(t, f.write(put(tuple(3), nil, tuple("a"))), "UNIQUE")
	assert.Equal(t, []string{"(1)", "(2)"}, f.partitions())
}

func TestWriteRefusesWhatItCannotReport(t *testing.T) {
	const schema = `CREATE TABLE t(k PRIMARY KEY, v); INSERT INTO t VALUES (1, 1), (2, 2), (3, 3);
		CREATE TABLE child(k REFERENCES t ON DELETE CASCADE); INSERT INTO child VALUES (1);
		CREATE TRIGGER spread AFTER UPDATE ON t WHEN new.v = 7 BEGIN UPDATE t SET v = 0 WHERE k = 3; END;
		CREATE TRIGGER alter_it AFTER UPDATE ON t WHEN new.v = 8 BEGIN UPDATE t SET v = 9 WHERE k = new.k; END;
		CREATE TRIGGER keep BEFORE DELETE ON t WHEN old.k = 3 BEGIN SELECT RAISE(IGNORE); END`
	f := setUp(t, schema, Options{})
	assert.ErrorContains(t, f.write(put(tuple(2), nil, tuple(8))), "would not read back")
	assert.ErrorContains(t, f.write(del(tuple(3), nil)), "keeps a row")
	assert.ErrorIs(t, f.write(put(tuple(2), nil, tuple(7))), errSideEffects)
	assert.Equal(t, []string{"() (3)"}, f.all(3))
	assert.NoError(t, f.write(del(tuple(1), nil)), "the source has not served the child")
}

func TestSQLiteFindsWhatElseAWriteChanges(t *testing.T) {
	const schema = `CREATE TABLE t(id INTEGER PRIMARY KEY, n, edits); INSERT INTO t VALUES (1, 1, 0), (2, 2, 0);
		CREATE TABLE "The Log"(id); INSERT INTO "The Log" VALUES (1);
		CREATE TABLE child(id PRIMARY KEY REFERENCES T ON DELETE CASCADE); CREATE TABLE grandchild(id REFERENCES child ON DELETE SET NULL);`
	const touch = "CREATE TRIGGER touch AFTER UPDATE OF n ON t BEGIN UPDATE t SET edits = edits WHERE id = new.id; END;"
	update := put(tuple(1), nil, tuple(5, 0))
	remove := del(tuple(1), nil)
	for _, c := range []struct {
		migration string
		m         rowcache.Mutation
		want      []string
	}{
		{"SELECT 1", remove, nil},
		{"INSERT INTO child VALUES (1)", remove, []string{"child", "grandchild"}},
		{"INSERT INTO child VALUES (1);" + touch, update, nil},
		{touch + "CREATE TRIGGER x AFTER UPDATE ON t BEGIN INSERT INTO [the log] VALUES ('update t'); END", update, []string{"the log"}},
		{`CREATE TEMP TRIGGER x AFTER UPDATE ON t BEGIN DELETE FROM "The Log"; END`, update, []string{"the log"}},
		{`CREATE VIEW v AS SELECT 1; CREATE TRIGGER w INSTEAD OF INSERT ON v BEGIN UPDATE OR IGNORE "The Log" SET id = 2; END;
			CREATE TRIGGER x BEFORE UPDATE ON t BEGIN INSERT INTO v VALUES (1); END`, update, []string{"the log", "v"}},
		{"CREATE TRIGGER x AFTER UPDATE ON t BEGIN DELETE FROM t WHERE id = 2; END", update, []string{"child", "grandchild", "t"}},
		{"CREATE TRIGGER x BEFORE DELETE ON t BEGIN UPDATE t SET n = 0 WHERE id = old.id; SELECT RAISE(IGNORE); END", remove, []string{"child", "grandchild", "t"}},
	} {
		f := setUp(t, schema, Options{})
		f.db.SetMaxOpenConns(1)
		f.effects(nil, put(tuple(2), nil, tuple(2, 0)))
		f.exec(c.migration)
		var got []string
		for _, line := range f.effects(nil, c.m) {
			if name, ok := strings.CutSuffix(line, ": any row"); ok {
				got = append(got, name)
			}
		}
		assert.Equal(t, c.want, got, c.migration)
	}
}

func TestAFailedCommitLeavesNoTransaction(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(k PRIMARY KEY, parent REFERENCES t DEFERRABLE INITIALLY DEFERRED)`, Options{})
	f.db.SetMaxOpenConns(1)
	assert.ErrorContains(t, f.write(put(tuple(1), nil, tuple(2))), "FOREIGN KEY")
	assert.Empty(t, f.partitions())
	assert.NoError(t, f.write(put(tuple(1), nil, tuple(2)), put(tuple(2), nil, tuple(nil))))
}

func TestGeneratedAndOmittedColumns(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, n INT, twice AS (2*n), note DEFAULT 'new', parity AS (n%2) STORED);
		CREATE INDEX i ON t(parity); INSERT INTO t(id, n, note) VALUES (1, 1, 'old')`,
		mapped(Mapping{Partition: []string{"parity"}, Key: []string{"id"}, Value: []string{"n", "twice"}}))
	require.NoError(t, f.write(put(tuple(1), tuple(1), tuple(3, 6)), put(tuple(1), tuple(2), tuple(5, 10))))
	assert.ErrorContains(t, f.write(put(tuple(1), tuple(1), tuple(3, 7))), `column "twice" would not read back`)
	assert.ErrorContains(t, f.write(put(tuple(1), tuple(1), tuple(2, 4))), "would not be found again")
	assert.Equal(t, []string{"(1) (3, 6)", "(2) (5, 10)"}, f.all(1))

	var notes string
	require.NoError(t, f.db.QueryRow("SELECT group_concat(note ORDER BY id) FROM t").Scan(&notes))
	assert.Equal(t, "old,new", notes)
}

func TestReadOnlyAndCancelledWrites(t *testing.T) {
	f := setUp(t, chatSchema, Options{})
	m := del(tuple("a"), tuple(1))
	assert.ErrorIs(t, over(t, f.db, Options{ReadOnly: true}).write(m), rowcache.ErrReadOnly)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorIs(t, f.Write(ctx, []rowcache.Mutation{m}), context.Canceled)
	assert.Len(t, f.all("a"), 2)
}

func TestConcurrentCallsAreNeverBusy(t *testing.T) {
	for _, mode := range []string{walMode, rollbackMode} {
		for _, connections := range []int{0, 1, 2} {
			f := setUp(t, mode+chatSchema, Options{})
			f.db.SetMaxOpenConns(connections)
			sources := []fixture{f, f, f, over(t, connect(t, f.path, ""), Options{})} // the last as another program
			var wg sync.WaitGroup
			for w, s := range sources {
				wg.Go(func() {
					for i := range 20 {
						assert.NoError(t, s.write(put(tuple("b"), tuple(100*w+i), tuple("x"))))
						rows, err := tryRead(t, s, tuple("b"), only(tuple(100*w+i)))
						assert.NoError(t, err)
						assert.Len(t, rows, 1)
					}
				})
			}
			wg.Wait()
			assert.Len(t, f.all("b"), 80)
		}
	}
}
