package sourcetest_test

import (
	"context"
	"database/sql"
	"fmt"
	"iter"
	"log"
	"os"
	"path/filepath"

	_ "modernc.org/sqlite"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/source/sourcetest"
)

const schema = `CREATE TABLE cells (
	tbl TEXT, part BLOB, key BLOB, value BLOB CHECK (length(value) <= 1000),
	PRIMARY KEY (tbl, part, key))`

// Cells is a source that keeps the rows of all its tables in one SQL table.
type Cells struct{ db *sql.DB }

// blob keeps a nil slice from becoming NULL.
func blob(b []byte) []byte { return append([]byte{}, b...) }

func where(table string, partition, start, end []byte) (string, []any) {
	cond := " WHERE tbl = ? AND part = ? AND key >= ?"
	args := []any{table, blob(partition), blob(start)}
	if len(end) > 0 {
		return cond + " AND key < ?", append(args, end)
	}
	return cond, args
}

func (c Cells) Read(ctx context.Context, table string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		cond, args := where(table, partition, r.Start, r.End)
		query := "SELECT key, value FROM cells" + cond + " ORDER BY key"
		if r.Reverse {
			query += " DESC"
		}
		if r.Limit > 0 {
			query += " LIMIT ?"
			args = append(args, r.Limit)
		}
		rows, err := c.db.QueryContext(ctx, query, args...)
		if err != nil {
			yield(rowcache.Row{}, err)
			return
		}
		defer func() { _ = rows.Close() }()
		for rows.Next() {
			var row rowcache.Row
			if err := rows.Scan(&row.Key, &row.Value); !yield(row, err) || err != nil {
				return
			}
		}
		if err := rows.Err(); err != nil {
			yield(rowcache.Row{}, err)
		}
	}
}

func (c Cells) Write(ctx context.Context, mutations []rowcache.Mutation) error {
	tx, err := c.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	for _, m := range mutations {
		switch m.Op {
		case rowcache.OpPut:
			_, err = tx.ExecContext(ctx, "REPLACE INTO cells VALUES (?, ?, ?, ?)",
				m.Table, blob(m.Partition), blob(m.Key), blob(m.Value))
		case rowcache.OpDelete:
			_, err = tx.ExecContext(ctx, "DELETE FROM cells WHERE tbl = ? AND part = ? AND key = ?",
				m.Table, blob(m.Partition), blob(m.Key))
		case rowcache.OpDeleteRange:
			cond, args := where(m.Table, m.Partition, m.Key, m.End)
			_, err = tx.ExecContext(ctx, "DELETE FROM cells"+cond, args...)
		default:
			err = fmt.Errorf("unknown operation %d", m.Op)
		}
		if err != nil {
			return err
		}
	}
	return tx.Commit()
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A source over SQLite, written from scratch and then checked.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "cells")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	db, err := sql.Open("sqlite", filepath.Join(dir, "cells.db")+"?_pragma=synchronous(off)")
	check(err)
	db.SetMaxOpenConns(1)
	_, err = db.ExecContext(ctx, schema)
	check(err)

	var sample []sourcetest.Row
	for _, partition := range []string{"general", "random"} {
		for _, key := range []string{"", "a", "a\x00", "ab", "\xff"} {
			sample = append(sample, sourcetest.Row{
				Table: "messages", Partition: []byte(partition), Key: []byte(key), Value: []byte(partition + key),
			})
		}
	}
	skipped, err := sourcetest.Check(ctx, Cells{db}, sourcetest.Options{
		Rows:       sample,
		Unfit:      []sourcetest.Row{{Table: "messages", Value: make([]byte, 1001)}},
		Disconnect: func() { check(db.Close()) },
	})
	check(err)
	fmt.Println(skipped[0])
	// Output: Snapshot/Read/rows: the source is no Snapshotter
}
