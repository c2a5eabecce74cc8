package postgres

import (
	"bytes"
	"context"
	"database/sql"
	"slices"
	"strings"
	"time"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// commitTimeout is how long a write waits for a commit after its context has ended.
// A commit that takes effect after the write has returned may leave a cache stale.
const commitTimeout = 5 * time.Second

type transaction struct {
	tx      *sql.Tx
	end     func()
	dialect *dialect
	write   *sqltable.Write

	tables  map[relation.Name]*writtenTable
	session map[string]string // the settings that the written tables' text depends on
	// triggered is set once a statement may have set off a trigger, a rule or a foreign key's action.
	triggered bool
	deferred  bool // a trigger or a constraint may be waiting for the commit
}

// Begin asks for read committed, whatever the default is. At a stricter
// level, other writers of a row could starve a put.
func (d *dialect) Begin(ctx context.Context, w *sqltable.Write) (sqltable.Transaction, error) {
	life, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(commitTimeout, cancel) })
	tx, end, err := sqltable.BeginTx(ctx, life, d.db, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	x := &transaction{tx: tx, dialect: d, write: w, end: func() {
		end()
		stop()
		cancel()
	}}
	if err == nil {
		err = x.readState(ctx)
	}
	if err != nil {
		x.Close()
		return nil, err
	}
	return x, nil
}

func (x *transaction) Commit(context.Context) error { return x.dialect.explainWrite(x.tx.Commit()) }

func (x *transaction) Close() { x.end() }

// readState learns the session's settings, and the state of the tables before they are written.
func (x *transaction) readState(ctx context.Context) error {
	x.tables = map[relation.Name]*writtenTable{}
	var results, settings []string
	var targets []any
	for _, s := range x.write.Shapes {
		settings = append(settings, settingsOf(s.Columns)...)
		if x.tables[s.Relation.Name] == nil {
			t := &writtenTable{table: s.Table.Syntax.(*syntax).table}
			x.tables[s.Relation.Name] = t
			for _, other := range x.dialect.overlapping(s.Relation.Name) {
				x.write.Affect(other)
			}
			results = append(results, t.countSQL(), t.replacedSQL())
			targets = append(targets, &t.count, &t.replaced)
		}
	}
	values := make([]string, len(settings))
	for i, name := range settings {
		results = append(results, "current_setting('"+name+"')")
		targets = append(targets, &values[i])
	}
	err := sqltable.ScanRow(ctx, x.tx, "SELECT "+strings.Join(results, ", "), targets...)
	x.session = map[string]string{}
	for i, name := range settings {
		x.session[name] = values[i]
	}
	return err
}

// differingSettings returns the settings under which the session prints some columns differently from a read.
func (x *transaction) differingSettings(columns []sqltable.Column) []string {
	return slices.DeleteFunc(settingsOf(columns), func(name string) bool { return printsAlike(name, x.session[name]) })
}

// Select gives the session its settings back, for defaults and triggers to see.
func (x *transaction) Select(ctx context.Context, q *sqltable.Query) ([][]byte, error) {
	settings := x.differingSettings(q.Results)
	tuples, err := q.All(ctx, x.tx, end(q, settings))
	if err == nil && len(settings) > 0 {
		_, err = x.tx.ExecContext(ctx, "SELECT "+setSQL(settings, x.session))
	}
	return tuples, err
}

// modify runs q, and passes on some columns of its rows. Those are as the session prints them, since
// the statement's triggers must see its settings.
func (x *transaction) modify(ctx context.Context, s *sqltable.Shape, q *sqltable.Query, e sqltable.Event, columns []sqltable.Column, each func(relation.Row)) (r reaction, err error) {
	t := x.tables[s.Relation.Name]
	defer func() {
		x.triggered = x.triggered || r != inert
		x.deferred = x.deferred || r != inert || t.Details.Defers
	}()
	if sqltable.Event(t.replaced)&e != 0 { // what the rule does instead is anyone's guess
		x.write.Affect(s.Relation.Name)
		if !x.write.Insert {
			_, err := x.tx.ExecContext(ctx, q.String(), q.Args...)
			return reactsAfter, err
		}
	}
	// The statement itself asks for the triggers, since only its lock keeps others from being added.
	// The guard adds zero.
	asking := t.reactionSQL(e) + " + " + guardSQL(s.Table, columns)
	q.AddResults(" RETURNING ", slices.Concat([]sqltable.Column{{Read: asking}}, columns))
	before := t.count
	err = q.Each(ctx, x.tx, "", func(tuple []byte) {
		row := sqltable.RowOf(tuple)
		r = reaction(convert.Of(row[0].Element).Integer)
		t.count++
		each(row[1:])
	})
	if err == nil && t.count == before {
		err = sqltable.ScanRow(ctx, x.tx, "SELECT "+asking, &r)
	}
	return r, err
}

// known returns a row of modify, in which a value that the session prints its own way is unknown.
func (x *transaction) known(s *sqltable.Shape, row relation.Row) relation.Row {
	for i := range row {
		if len(x.differingSettings(s.Columns[i:i+1])) > 0 {
			row[i] = relation.Value{}
		}
	}
	return row
}

func (x *transaction) Store(ctx context.Context, s *sqltable.Shape, q *sqltable.Query, old relation.Row) (relation.Row, error) {
	t := x.tables[s.Relation.Name]
	var returned relation.Row
	reaction, err := x.modify(ctx, s, q, sqltable.EventOfStore(old), s.Columns, func(row relation.Row) { returned = row })
	switch {
	case err != nil, returned == nil && old == nil:
		return nil, err
	case returned == nil: // a trigger has skipped the update
		return s.Reread(ctx, x, old)
	case old != nil && !mayBeEqual(s.Relation.Value(old, "tableoid"), s.Relation.Value(returned, "tableoid")):
		t.count++ // a row that moves to another table partition is deleted and inserted
	}
	if reaction != reactsAfter && len(x.differingSettings(s.Columns)) == 0 {
		return returned, nil
	}
	// Before the last statement it is too soon for deferred triggers, which may need the rest of the batch.
	if x.write.Step == len(x.write.Mutations)-1 {
		if err := x.runDeferred(ctx); err != nil {
			return nil, err
		}
	}
	stored, err := s.Reread(ctx, x, returned)
	if stored != nil && reaction == reactsAfter && !slices.EqualFunc(x.known(s, returned), stored, mayBeEqual) {
		t.count++ // a trigger has updated the row at least once more
	}
	return stored, err
}

func mayBeEqual(earlier, later relation.Value) bool {
	return earlier.Element == nil || bytes.Equal(earlier.Element, later.Element)
}

func (x *transaction) Delete(ctx context.Context, s *sqltable.Shape, q *sqltable.Query, each func(relation.Row)) (bool, error) {
	reaction, err := x.modify(ctx, s, q, sqltable.OnDelete, s.Placing, func(row relation.Row) { each(x.known(s, row)) })
	return reaction != inert, err
}

func (x *transaction) runDeferred(ctx context.Context) error {
	if !x.deferred {
		return nil
	}
	x.deferred = false
	_, err := x.tx.ExecContext(ctx, "SET CONSTRAINTS ALL IMMEDIATE")
	return err
}

func (x *transaction) Prepare(ctx context.Context) error {
	err := x.runDeferred(ctx)
	if err == nil && x.triggered && x.write.FindAffected {
		err = x.findAffected(ctx)
	}
	return err
}
