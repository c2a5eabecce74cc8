package sqlsource

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/shoal/shoal/internal/relation"
)

// A sqliteTransaction holds the lock of the whole file. SQLite says how many rows a statement has
// changed beside its own, but not which. Those are taken to be in any table that its triggers and
// foreign keys can reach.
type sqliteTransaction struct {
	sqlTransaction
	dialect  *sqliteDialect
	pool     *statements
	triggers *triggerGraph
	total    int64 // the connection's total_changes() after the last statement
}

func (d *sqliteDialect) begin(ctx context.Context, s *Source, plan *writePlan) (transaction, error) {
	if err := d.queue.Acquire(ctx, exclusive); err != nil {
		return nil, err
	}
	x := &sqliteTransaction{dialect: d, pool: s.pool}
	// With ctx, database/sql would roll back in the background, perhaps after the next writer has begun.
	err := x.begin(ctx, context.WithoutCancel(ctx), s, nil)
	if err == nil {
		err = x.lock(ctx, plan.written[0].table)
	}
	if err != nil {
		x.close()
		return nil, err
	}
	return x, nil
}

func (x *sqliteTransaction) lock(ctx context.Context, t *table) error {
	// This takes the write lock. A transaction that has read first fails at once if another has it.
	if _, err := x.st.exec(ctx, query{table: t.name, text: "DELETE FROM " + t.keywords.table + " WHERE 0"}); err != nil {
		return fmt.Errorf("table %q: %w", t.name, err)
	}
	var version int64
	rows, err := x.st.query(ctx, query{text: "SELECT schema_version, total_changes() FROM pragma_schema_version"})
	if err := eachRow(rows, err, func() error { return rows.Scan(&version, &x.total) }); err != nil {
		return err
	}
	x.triggers = x.dialect.triggers.Load()
	if x.triggers != nil && x.triggers.version == version {
		return nil
	}
	if x.triggers, err = readTriggerGraph(ctx, x.st.conn, version); err != nil {
		return err
	}
	x.dialect.triggers.Store(x.triggers)
	return nil
}

func (x *sqliteTransaction) read(ctx context.Context, s selection) ([]*record, error) {
	s.locate = true
	return s.run(ctx, x.st)
}

// store reads the row back, since RETURNING comes before the triggers.
func (x *sqliteTransaction) store(ctx context.Context, s *shape, b *builder, old *record, _ bool) (*record, error) {
	name, e := s.relation.Name, eventOfStore(old)
	// A trigger that updates its own table is how SQLite sets a column such as updated_at. That must
	// not pass for a change of any row, so a temporary trigger notes which rows are updated.
	logs := x.triggers.reach(name, e, nil)[name] == onUpdate
	if logs {
		if err := x.startLog(ctx, s.table); err != nil {
			return nil, err
		}
	}
	var stored *record
	var known int64
	err := selection{table: s.table, locate: true}.returning(ctx, x.st, b, func(r *record) {
		stored = r
		known++
	})
	if err != nil {
		return nil, err
	}
	onlyOwnRow := false
	if logs {
		all, own, err := x.endLog(ctx, s.table, cmp.Or(stored, old))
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
	stored, err = firstRecord(x.read(ctx, s.again(cmp.Or(stored, old))))
	if stored == nil {
		x.affect(name)
	}
	return stored, err
}

func (x *sqliteTransaction) delete(ctx context.Context, s *shape, b *builder, each func(*record)) (bool, error) {
	var deleted int64
	err := selection{table: s.table, columns: s.columns[:s.placing]}.returning(ctx, x.st, b, func(r *record) {
		deleted++
		each(r)
	})
	if err != nil {
		return false, err
	}
	return true, x.account(ctx, s.relation.Name, onDelete, deleted, false)
}

// account follows a statement that is known to have made some changes. onlyOwnRow says that it has
// updated no other row of its table.
func (x *sqliteTransaction) account(ctx context.Context, name relation.Name, e event, known int64, onlyOwnRow bool) (err error) {
	expected := x.total + known
	if x.total, err = x.st.integer(ctx, "SELECT total_changes()"); err != nil || x.total == expected {
		return err
	}
	temporary := triggerEdges{} // each connection has its own
	if err := temporary.readTriggers(ctx, x.st.conn, "temp"); err != nil {
		return err
	}
	for reached, events := range x.triggers.reach(name, e, temporary) {
		if reached != name || events != onUpdate || !onlyOwnRow {
			x.affect(reached)
		}
	}
	return nil
}

func logColumns(t *table) (names []string) {
	for i := range t.locator {
		names = append(names, "c"+strconv.Itoa(i))
	}
	return names
}

// startLog makes a table and a trigger, which a rollback removes.
func (x *sqliteTransaction) startLog(ctx context.Context, t *table) error {
	var values []string
	for _, c := range t.locator {
		values = append(values, "new."+c.quoted)
	}
	return x.run(ctx,
		"CREATE TEMP TABLE shoal_updated("+strings.Join(logColumns(t), ", ")+")",
		"CREATE TEMP TRIGGER shoal_watch AFTER UPDATE ON "+t.keywords.table+
			" BEGIN INSERT INTO shoal_updated VALUES ("+strings.Join(values, ", ")+"); END",
	)
}

// endLog counts all the updates of a table, and those of one row, which may be nil.
func (x *sqliteTransaction) endLog(ctx context.Context, t *table, row *record) (all, own int64, err error) {
	locator := make([]any, len(t.locator))
	if row != nil {
		locator = row.locator
	}
	count := "SELECT count(*), count(*) FILTER (WHERE " + strings.Join(logColumns(t), " = ? AND ") + " = ?) FROM temp.shoal_updated"
	if err := x.st.conn.QueryRowContext(ctx, count, locator...).Scan(&all, &own); err != nil {
		return 0, 0, err
	}
	return all, own, x.run(ctx, "DROP TRIGGER temp.shoal_watch", "DROP TABLE temp.shoal_updated")
}

func (x *sqliteTransaction) run(ctx context.Context, texts ...string) error {
	for _, text := range texts {
		if _, err := x.st.conn.ExecContext(ctx, text); err != nil {
			return err
		}
	}
	return nil
}

// prepare ends the writer's turn, so that no snapshot waits for it while it may be waiting for that.
func (x *sqliteTransaction) prepare(context.Context) ([]relation.Name, error) {
	if !x.dialect.wal {
		x.dialect.turn.Load().end()
	}
	return x.affected, nil
}

func (x *sqliteTransaction) commit(ctx context.Context) error {
	// Outside WAL mode, a commit waits for other programs' readers. database/sql allows it one try,
	// so the tries are statements, and it is left an empty transaction to end.
	if !x.dialect.wal {
		if err := retryBusy(ctx, func() error { return x.run(context.WithoutCancel(ctx), "COMMIT", "BEGIN") }); err != nil {
			return err
		}
	}
	if err := x.tx.Commit(); err != nil {
		return err
	}
	x.end()
	// Within the writer's turn, since the next may hold the only connection and wait for this one.
	x.pool.prepareUsed(ctx, x.st)
	return nil
}

func (x *sqliteTransaction) close() {
	x.end()
	if x.dialect.turn.Load().Err() != nil {
		x.dialect.newTurn()
	}
	x.dialect.queue.Release(exclusive)
}
