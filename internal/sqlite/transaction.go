package sqlite

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"strconv"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// A transaction holds the lock of the whole file. SQLite says how many rows a statement has
// changed beside its own, but not which. Those are taken to be in any table that its triggers and
// foreign keys can reach.
type transaction struct {
	tx         *sql.Tx
	end        func()
	dialect    *dialect
	write      *sqltable.Write
	unprepared map[string]bool // the texts that the pool has no statement for
	total      int64           // the connection's total_changes() after the last statement
}

func (d *dialect) Begin(ctx context.Context, w *sqltable.Write) (_ sqltable.Transaction, err error) {
	if err := d.queue.Acquire(ctx, exclusive); err != nil {
		return nil, err
	}
	x := &transaction{dialect: d, write: w, unprepared: map[string]bool{}}
	// With ctx, database/sql would roll back in the background, perhaps after the next writer has begun.
	if x.tx, x.end, err = sqltable.BeginTx(ctx, context.WithoutCancel(ctx), d.db, nil); err == nil {
		err = x.lock(ctx, w.Shapes[0].Table)
	}
	if err != nil {
		x.Close()
		return nil, err
	}
	return x, nil
}

// QueryContext leaves preparing until after the commit, since the pool may have no second connection.
func (x *transaction) QueryContext(ctx context.Context, text string, args ...any) (*sql.Rows, error) {
	if stmt, _ := x.dialect.pool.find(text); stmt != nil {
		return x.tx.StmtContext(ctx, stmt).QueryContext(ctx, args...)
	}
	x.unprepared[text] = true
	return x.tx.QueryContext(ctx, text, args...)
}

func (x *transaction) lock(ctx context.Context, t *sqltable.Table) error {
	// This takes the write lock. A transaction that has read first fails at once if another has it.
	if err := sqltable.ScanRow(ctx, x, "DELETE FROM "+t.From+" WHERE 0"); err != nil {
		return fmt.Errorf("table %q: %w", t.Name, err)
	}
	var version int64
	err := sqltable.ScanRow(ctx, x, "SELECT schema_version, total_changes() FROM pragma_schema_version", &version, &x.total)
	if err != nil || x.dialect.triggers != nil && x.dialect.schemaVersion == version {
		return err
	}
	g := triggerGraph{}
	if err := cmp.Or(g.readTriggers(ctx, x.tx, "main"), g.readForeignKeys(ctx, x.tx)); err != nil {
		return err
	}
	x.dialect.triggers, x.dialect.schemaVersion = g, version
	return nil
}

// Select takes no lock, since a writer has that of the whole file.
func (x *transaction) Select(ctx context.Context, q *sqltable.Query) ([][]byte, error) {
	return q.All(ctx, x, q.Tail)
}

// modify runs q, passes on some columns of its rows, and counts those.
func (x *transaction) modify(ctx context.Context, q *sqltable.Query, columns []sqltable.Column, each func(relation.Row)) (rows int64, err error) {
	q.AddResults(" RETURNING ", columns)
	err = q.Each(ctx, x, "", func(tuple []byte) {
		rows++
		each(sqltable.RowOf(tuple))
	})
	return rows, err
}

// Store reads the row back, since RETURNING comes before the triggers.
func (x *transaction) Store(ctx context.Context, s *sqltable.Shape, q *sqltable.Query, old relation.Row) (relation.Row, error) {
	name := s.Relation.Name
	e := sqltable.EventOfStore(old)
	// A trigger that updates its own table is how SQLite sets a column such as updated_at. That must
	// not pass for a change of any row, so a temporary trigger notes which rows are updated.
	logs := x.dialect.triggers.reach(name, e, nil)[name] == sqltable.OnUpdate
	if logs {
		if err := x.startLog(ctx, s.Table); err != nil {
			return nil, err
		}
	}
	row := old
	known, err := x.modify(ctx, q, s.Located, func(stored relation.Row) { row = stored })
	if err != nil {
		return nil, err
	}
	onlyOwnRow := false
	if logs {
		all, own, err := x.endLog(ctx, s.Table, s.Locator(row))
		if err != nil {
			return nil, err
		}
		onlyOwnRow = all == own
		if old != nil {
			known = 0 // the statement's own update is in the log as well
		}
		known += all + own // the log's rows are changes too
	}
	if err := x.account(ctx, name, e, known, onlyOwnRow); err != nil || row == nil {
		return nil, err
	}
	// A trigger that skips the update may have made its own.
	stored, err := s.Reread(ctx, x, row)
	if stored == nil {
		x.write.Affect(name)
	}
	return stored, err
}

func (x *transaction) Delete(ctx context.Context, s *sqltable.Shape, q *sqltable.Query, each func(relation.Row)) (bool, error) {
	deleted, err := x.modify(ctx, q, s.Placing, each)
	if err != nil {
		return false, err
	}
	return true, x.account(ctx, s.Relation.Name, sqltable.OnDelete, deleted, false)
}

// account follows a statement that is known to have made some changes. onlyOwnRow says that it has
// updated no other row of its table.
func (x *transaction) account(ctx context.Context, name relation.Name, e sqltable.Event, known int64, onlyOwnRow bool) error {
	expected := x.total + known
	if err := sqltable.ScanRow(ctx, x, "SELECT total_changes()", &x.total); err != nil || x.total == expected {
		return err
	}
	temporary := triggerGraph{} // each connection has its own
	if err := temporary.readTriggers(ctx, x.tx, "temp"); err != nil {
		return err
	}
	for reached, events := range x.dialect.triggers.reach(name, e, temporary) {
		if reached != name || events != sqltable.OnUpdate || !onlyOwnRow {
			x.write.Affect(reached)
		}
	}
	return nil
}

func logColumns(t *sqltable.Table) (names []string) {
	for i := range t.Locator {
		names = append(names, "c"+strconv.Itoa(i))
	}
	return names
}

// startLog makes a table and a trigger, which a rollback removes.
func (x *transaction) startLog(ctx context.Context, t *sqltable.Table) error {
	var values []string
	for _, c := range t.Locator {
		values = append(values, "new."+c.Quoted)
	}
	return x.run(ctx,
		"CREATE TEMP TABLE shoal_updated("+strings.Join(logColumns(t), ", ")+")",
		"CREATE TEMP TRIGGER shoal_watch AFTER UPDATE ON "+t.From+
			" BEGIN INSERT INTO shoal_updated VALUES ("+strings.Join(values, ", ")+"); END",
	)
}

// endLog counts all the updates of a table, and those of one row, whose locator may be unknown.
func (x *transaction) endLog(ctx context.Context, t *sqltable.Table, locator relation.Row) (all, own int64, err error) {
	args := make([]any, len(locator))
	for i, v := range locator {
		if v.Element != nil {
			args[i] = convert.ToDriver(convert.Of(v.Element))
		}
	}
	count := "SELECT count(*), count(*) FILTER (WHERE " + strings.Join(logColumns(t), " = ? AND ") + " = ?) FROM temp.shoal_updated"
	if err := x.tx.QueryRowContext(ctx, count, args...).Scan(&all, &own); err != nil {
		return 0, 0, err
	}
	return all, own, x.run(ctx, "DROP TRIGGER temp.shoal_watch", "DROP TABLE temp.shoal_updated")
}

func (x *transaction) run(ctx context.Context, texts ...string) error {
	for _, text := range texts {
		if _, err := x.tx.ExecContext(ctx, text); err != nil {
			return err
		}
	}
	return nil
}

// Prepare ends the writer's turn, so that no snapshot waits for it while it may be waiting for that.
func (x *transaction) Prepare(context.Context) error {
	if !x.dialect.wal {
		x.dialect.turn.Load().end()
	}
	return nil
}

func (x *transaction) Commit(ctx context.Context) error {
	// Outside WAL mode, a commit waits for other programs' readers. database/sql allows it one try,
	// so the tries are statements, and it is left an empty transaction to end.
	if !x.dialect.wal {
		if err := retryBusy(ctx, func() error { return x.run(context.WithoutCancel(ctx), "COMMIT", "BEGIN") }); err != nil {
			return explainWrite(err)
		}
	}
	if err := x.tx.Commit(); err != nil {
		return explainWrite(err)
	}
	x.end()
	// Within the writer's turn, since the next may hold the only connection and wait for this one.
	for text := range x.unprepared {
		x.dialect.pool.prepare(ctx, text)
	}
	return nil
}

func (x *transaction) Close() {
	x.end()
	if x.dialect.turn.Load().Err() != nil {
		x.dialect.newTurn()
	}
	x.dialect.queue.Release(exclusive)
}
