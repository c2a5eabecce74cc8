package postgres

import (
	"bytes"
	"context"
	"database/sql"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// commitTimeout is how long a write waits for a commit after its context has ended.
// A commit that takes effect after the write has returned may leave a cache stale.
const commitTimeout = 5 * time.Second

type transaction struct {
	sqltable.BaseTransaction
	dialect *dialect
	plan    *sqltable.WritePlan
	stop    func()

	tables  map[relation.Name]*writtenTable
	session map[string]string // the settings that reading a row would change
	// triggered is set once a statement may have set off a trigger, a rule or a foreign key's action.
	triggered bool
	deferred  bool // a trigger or a constraint may be waiting for the commit
}

// Begin asks for read committed, whatever the default is. At a stricter
// level, other writers of a row could starve a put.
func (d *dialect) Begin(ctx context.Context, db *sql.DB, pool *sqltable.Statements, plan *sqltable.WritePlan) (sqltable.Transaction, error) {
	life, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		select {
		case <-life.Done():
		case <-time.After(commitTimeout):
			cancel()
		}
	})
	x := &transaction{dialect: d, plan: plan, stop: func() {
		stop()
		cancel()
	}}
	err := x.Begin(ctx, life, db, pool, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	if err == nil {
		err = x.readState(ctx)
	}
	if err != nil {
		x.Close()
		return nil, err
	}
	return x, nil
}

func (x *transaction) Commit(context.Context) error { return x.dialect.explain(x.Tx.Commit()) }

func (x *transaction) Close() {
	x.End()
	x.stop()
}

// readState learns the session's settings, and the state of the tables before they are written.
func (x *transaction) readState(ctx context.Context) error {
	x.tables = map[relation.Name]*writtenTable{}
	x.session = map[string]string{}
	var b sqltable.Builder
	var settings []string
	var targets []any
	separator := "SELECT "
	for _, s := range x.plan.Written {
		settings = append(settings, settingsOf(s.Columns)...)
		if x.tables[s.Relation.Name] == nil {
			t := &writtenTable{Relation: RelationOf(s.Table)}
			x.tables[s.Relation.Name] = t
			for _, other := range x.dialect.overlapping(s.Relation.Name) {
				x.Affect(other)
			}
			b.Add(separator, t.countSQL(), ", ", t.replacedSQL())
			targets = append(targets, &t.count, &t.replaced)
			separator = ", "
		}
	}
	slices.Sort(settings)
	settings = slices.Compact(settings)
	values := make([]string, len(settings))
	for i, name := range settings {
		b.Add(", current_setting('", name, "')")
		targets = append(targets, &values[i])
	}
	if err := x.Statements.Conn.QueryRowContext(ctx, b.Text.String()).Scan(targets...); err != nil {
		return err
	}
	for i, name := range settings {
		if values[i] != fixedSettings[name] {
			x.session[name] = values[i]
		}
	}
	return nil
}

// printsAlike reports whether the session gives some columns the text that a read does.
func (x *transaction) printsAlike(columns ...sqltable.Column) bool {
	return len(x.session) == 0 || !slices.ContainsFunc(settingsOf(columns), func(name string) bool {
		value, differs := x.session[name]
		return differs && !pgschema.PrintsAlike(name, value)
	})
}

func (x *transaction) Read(ctx context.Context, s sqltable.Selection) ([]*sqltable.Record, error) {
	s.PrintsAlike = x.printsAlike(s.Columns...)
	s.Locate = true
	records, err := s.Run(ctx, x.Statements)
	if err != nil || s.PrintsAlike {
		return records, err
	}
	return records, x.restoreSettings(ctx, settingsOf(s.Columns))
}

// restoreSettings gives the session its settings back, for defaults and triggers to see.
func (x *transaction) restoreSettings(ctx context.Context, changed []string) error {
	var b sqltable.Builder
	separator := "SELECT "
	for _, name := range slices.Sorted(maps.Keys(x.session)) {
		if slices.Contains(changed, name) {
			b.Args = append(b.Args, x.session[name])
			b.Add(separator, "set_config('", name, "', $", strconv.Itoa(len(b.Args)), ", true)")
			separator = ", "
		}
	}
	_, err := x.Statements.Exec(ctx, sqltable.Query{Text: b.Text.String(), Args: b.Args})
	return err
}

// modify runs the statement in b, and passes on its rows. A value that the session prints its own
// way is unknown in those, since the statement's triggers must see the session's settings.
func (x *transaction) modify(ctx context.Context, s *sqltable.Shape, b *sqltable.Builder, e sqltable.Event, returning sqltable.Selection, each func(*sqltable.Record)) (reaction, error) {
	t := x.tables[s.Relation.Name]
	if sqltable.Event(t.replaced)&e != 0 { // what the rule does instead is anyone's guess
		x.Affect(s.Relation.Name)
		x.noteReaction(t, reactsAfter)
		if !x.plan.Insert {
			_, err := x.Statements.Exec(ctx, b.Query(s.Table))
			return reactsAfter, err
		}
	}
	var unknown []int
	returning.Columns = slices.Clone(returning.Columns)
	for i := range returning.Columns {
		if c := &returning.Columns[i]; !x.printsAlike(*c) && !readWithoutSettings(c) {
			unknown = append(unknown, i)
		}
	}
	// The statement itself asks for the triggers, since only its lock keeps others from being added.
	// The guard adds zero.
	returning.Extra = "(" + t.reactionSQL(e) + "::int8 + " + guardSQL(s.Table) + ")::text"
	var found *sqltable.Record
	err := returning.Returning(ctx, x.Statements, b, func(r *sqltable.Record) {
		for _, i := range unknown {
			r.Row[i] = relation.Value{}
		}
		found = r
		t.count++
		each(r)
	})
	if err == nil && found == nil {
		found = new(sqltable.Record)
		err = x.Statements.Conn.QueryRowContext(ctx, "SELECT "+returning.Extra).Scan(&found.Extra)
	}
	if err != nil {
		return inert, err
	}
	x.noteReaction(t, reaction(found.Extra))
	return reaction(found.Extra), nil
}

func (x *transaction) noteReaction(t *writtenTable, r reaction) {
	x.triggered = x.triggered || r != inert
	x.deferred = x.deferred || r != inert || t.Defers
}

// readWithoutSettings changes how a column is read, so that no setting matters. It reports false,
// and the column reads as NULL, unless it has one of the types that a key can have.
func readWithoutSettings(c *sqltable.Column) bool {
	c.Family = sqltable.Unpinned
	switch c.Type.(*columnType).Kind {
	case pgschema.Date, pgschema.Timestamp, pgschema.Timestamptz:
		c.Read = "replace(to_json(" + c.Quoted + ") #>> '{}', 'T', ' ')"
	case pgschema.Bytea:
		c.Read = `(E'\\x' || encode(` + c.Quoted + ", 'hex'))"
	default:
		c.Read = "NULL::text"
		return false
	}
	return true
}

func (x *transaction) Store(ctx context.Context, s *sqltable.Shape, b *sqltable.Builder, old *sqltable.Record, last bool) (*sqltable.Record, error) {
	t := x.tables[s.Relation.Name]
	var returned *sqltable.Record
	reaction, err := x.modify(ctx, s, b, sqltable.EventOfStore(old), sqltable.Selection{Table: s.Table, Locate: true, Columns: s.Columns}, func(r *sqltable.Record) { returned = r })
	switch {
	case err != nil, returned == nil && old == nil:
		return nil, err
	case returned == nil: // a trigger has skipped the update
		return sqltable.FirstRecord(x.Read(ctx, s.Again(old)))
	}
	if tableoid := len(returned.Locator) - 1; t.Partitioned && old != nil && old.Locator[tableoid] != returned.Locator[tableoid] {
		t.count++ // a row that moves to another table partition is deleted and inserted
	}
	if reaction != reactsAfter && x.printsAlike(s.Columns...) {
		return returned, nil
	}
	// Before the last statement it is too soon for deferred triggers, which may need the rest of the batch.
	if last {
		if err := x.runDeferred(ctx); err != nil {
			return nil, err
		}
	}
	stored, err := sqltable.FirstRecord(x.Read(ctx, s.Again(returned)))
	if stored != nil && reaction == reactsAfter && !slices.EqualFunc(returned.Row, stored.Row, mayBeEqual) {
		t.count++ // a trigger has updated the row at least once more
	}
	return stored, err
}

func mayBeEqual(returned, stored relation.Value) bool {
	return returned.Element == nil || bytes.Equal(returned.Element, stored.Element)
}

func (x *transaction) Delete(ctx context.Context, s *sqltable.Shape, b *sqltable.Builder, each func(*sqltable.Record)) (bool, error) {
	reaction, err := x.modify(ctx, s, b, sqltable.OnDelete, sqltable.Selection{Table: s.Table, Columns: s.Columns[:s.Placing]}, each)
	return reaction != inert, err
}

func (x *transaction) runDeferred(ctx context.Context) error {
	if !x.deferred {
		return nil
	}
	x.deferred = false
	_, err := x.Statements.Exec(ctx, sqltable.Query{Text: "SET CONSTRAINTS ALL IMMEDIATE"})
	return err
}

func (x *transaction) Prepare(ctx context.Context) ([]relation.Name, error) {
	err := x.runDeferred(ctx)
	if err == nil && x.triggered && x.plan.FindAffected {
		err = x.findAffected(ctx)
	}
	return x.Affected, err
}
