package sqlite

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"strconv"
	"strings"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// A transaction holds the lock of the whole file. SQLite says how many rows a statement has
// changed beside its own, but not which. Those are taken to be in any table that its triggers and
// foreign keys can reach.
type transaction struct {
	sqltable.BaseTransaction
	dialect  *dialect
	pool     *sqltable.Statements
	triggers *triggerGraph
	total    int64 // the connection's total_changes() after the last statement
}

func (d *dialect) Begin(ctx context.Context, db *sql.DB, pool *sqltable.Statements, plan *sqltable.WritePlan) (sqltable.Transaction, error) {
	if err := d.queue.Acquire(ctx, exclusive); err != nil {
		return nil, err
	}
	x := &transaction{dialect: d, pool: pool}
	// With ctx, database/sql would roll back in the background, perhaps after the next writer has begun.
	err := x.Begin(ctx, context.WithoutCancel(ctx), db, pool, nil)
	if err == nil {
		err = x.lock(ctx, plan.Written[0].Table)
	}
	if err != nil {
		x.Close()
		return nil, err
	}
	return x, nil
}

func (x *transaction) lock(ctx context.Context, t *sqltable.Table) error {
	// This takes the write lock. A transaction that has read first fails at once if another has it.
	if _, err := x.Statements.Exec(ctx, sqltable.Query{Table: t.Name, Text: "DELETE FROM " + t.Keywords.Table + " WHERE 0"}); err != nil {
		return fmt.Errorf("table %q: %w", t.Name, err)
	}
	var version int64
	query := sqltable.Query{Text: "SELECT schema_version, total_changes() FROM pragma_schema_version"}
	err := x.Statements.EachRow(ctx, query, func(rows *sql.Rows) error { return rows.Scan(&version, &x.total) })
	if err != nil {
		return err
	}
	x.triggers = x.dialect.triggers.Load()
	if x.triggers != nil && x.triggers.version == version {
		return nil
	}
	if x.triggers, err = readTriggerGraph(ctx, x.Statements.Conn, version); err != nil {
		return err
	}
	x.dialect.triggers.Store(x.triggers)
	return nil
}

func (x *transaction) Read(ctx context.Context, s sqltable.Selection) ([]*sqltable.Record, error) {
	s.Locate = true
	return s.Run(ctx, x.Statements)
}

// Store reads the row back, since RETURNING comes before the triggers.
func (x *transaction) Store(ctx context.Context, s *sqltable.Shape, b *sqltable.Builder, old *sqltable.Record, _ bool) (*sqltable.Record, error) {
	name := s.Relation.Name
	e := sqltable.EventOfStore(old)
	// A trigger that updates its own table is how SQLite sets a column such as updated_at. That must
	// not pass for a change of any row, so a temporary trigger notes which rows are updated.
	logs := x.triggers.reach(name, e, nil)[name] == sqltable.OnUpdate
	if logs {
		if err := x.startLog(ctx, s.Table); err != nil {
			return nil, err
		}
	}
	var stored *sqltable.Record
	var known int64
	err := sqltable.Selection{Table: s.Table, Locate: true}.Returning(ctx, x.Statements, b, func(r *sqltable.Record) {
		stored = r
		known++
	})
	if err != nil {
		return nil, err
	}
	onlyOwnRow := false
	if logs {
		all, own, err := x.endLog(ctx, s.Table, cmp.Or(stored, old))
		if err != nil {
			return nil, err
		}
		onlyOwnRow = all == own
		known += all + own // the log's rows are changes too
		if stored != nil && old != nil {
			known-- // the statement's own update is in the log as well
		}
	}
	if err := x.account(ctx, name, e, known, onlyOwnRow); err != nil {
		return nil, err
	}
	if cmp.Or(stored, old) == nil {
		return nil, nil
	}
	// A trigger that skips the update may have made its own.
	stored, err = sqltable.FirstRecord(x.Read(ctx, s.Again(cmp.Or(stored, old))))
	if stored == nil {
		x.Affect(name)
	}
	return stored, err
}

func (x *transaction) Delete(ctx context.Context, s *sqltable.Shape, b *sqltable.Builder, each func(*sqltable.Record)) (bool, error) {
	var deleted int64
	err := sqltable.Selection{Table: s.Table, Columns: s.Columns[:s.Placing]}.Returning(ctx, x.Statements, b, func(r *sqltable.Record) {
		deleted++
		each(r)
	})
	if err != nil {
		return false, err
	}
	return true, x.account(ctx, s.Relation.Name, sqltable.OnDelete, deleted, false)
}

// account follows a statement that is known to have made some changes. onlyOwnRow says that it has
// updated no other row of its table.
func (x *transaction) account(ctx context.Context, name relation.Name, e sqltable.Event, known int64, onlyOwnRow bool) (err error) {
	expected := x.total + known
	if x.total, err = x.Statements.Integer(ctx, "SELECT total_changes()"); err != nil || x.total == expected {
		return err
	}
	temporary := triggerEdges{} // each connection has its own
	if err := temporary.readTriggers(ctx, x.Statements.Conn, "temp"); err != nil {
		return err
	}
	for reached, events := range x.triggers.reach(name, e, temporary) {
		if reached != name || events != sqltable.OnUpdate || !onlyOwnRow {
			x.Affect(reached)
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
	return x.Run(ctx,
		"CREATE TEMP TABLE shoal_updated("+strings.Join(logColumns(t), ", ")+")",
		"CREATE TEMP TRIGGER shoal_watch AFTER UPDATE ON "+t.Keywords.Table+
			" BEGIN INSERT INTO shoal_updated VALUES ("+strings.Join(values, ", ")+"); END",
	)
}

// endLog counts all the updates of a table, and those of one row, which may be nil.
func (x *transaction) endLog(ctx context.Context, t *sqltable.Table, row *sqltable.Record) (all, own int64, err error) {
	locator := make([]any, len(t.Locator))
	if row != nil {
		locator = row.Locator
	}
	count := "SELECT count(*), count(*) FILTER (WHERE " + strings.Join(logColumns(t), " = ? AND ") + " = ?) FROM temp.shoal_updated"
	if err := x.Statements.Conn.QueryRowContext(ctx, count, locator...).Scan(&all, &own); err != nil {
		return 0, 0, err
	}
	return all, own, x.Run(ctx, "DROP TRIGGER temp.shoal_watch", "DROP TABLE temp.shoal_updated")
}

func (x *transaction) Run(ctx context.Context, texts ...string) error {
	for _, text := range texts {
		if _, err := x.Statements.Conn.ExecContext(ctx, text); err != nil {
			return err
		}
	}
	return nil
}

// Prepare ends the writer's turn, so that no snapshot waits for it while it may be waiting for that.
func (x *transaction) Prepare(context.Context) ([]relation.Name, error) {
	if !x.dialect.wal {
		x.dialect.turn.Load().end()
	}
	return x.Affected, nil
}

func (x *transaction) Commit(ctx context.Context) error {
	// Outside WAL mode, a commit waits for other programs' readers. database/sql allows it one try,
	// so the tries are statements, and it is left an empty transaction to end.
	if !x.dialect.wal {
		if err := retryBusy(ctx, func() error { return x.Run(context.WithoutCancel(ctx), "COMMIT", "BEGIN") }); err != nil {
			return err
		}
	}
	if err := x.Tx.Commit(); err != nil {
		return err
	}
	x.End()
	// Within the writer's turn, since the next may hold the only connection and wait for this one.
	x.pool.PrepareUsed(ctx, x.Statements)
	return nil
}

func (x *transaction) Close() {
	x.End()
	if x.dialect.turn.Load().Err() != nil {
		x.dialect.newTurn()
	}
	x.dialect.queue.Release(exclusive)
}
