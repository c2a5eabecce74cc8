package sqlsource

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
)

// commitTimeout is how long a write waits for a commit after its context has ended.
// A commit that takes effect after the write has returned may leave a cache stale.
const commitTimeout = 5 * time.Second

type postgresTransaction struct {
	sqlTransaction
	dialect *postgresDialect
	plan    *writePlan
	stop    func()

	tables  map[relation.Name]*writtenTable
	session map[string]string // the settings that reading a row would change
	// triggered is set once a statement may have set off a trigger, a rule or a foreign key's action.
	triggered bool
	deferred  bool // a trigger or a constraint may be waiting for the commit
}

// begin asks for read committed, whatever the default is. At a stricter
// level, other writers of a row could starve a put.
func (d *postgresDialect) begin(ctx context.Context, s *Source, plan *writePlan) (transaction, error) {
	life, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		select {
		case <-life.Done():
		case <-time.After(commitTimeout):
			cancel()
		}
	})
	x := &postgresTransaction{dialect: d, plan: plan, stop: func() {
		stop()
		cancel()
	}}
	err := x.begin(ctx, life, s, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	if err == nil {
		err = x.readState(ctx)
	}
	if err != nil {
		x.close()
		return nil, err
	}
	return x, nil
}

func (x *postgresTransaction) commit(context.Context) error { return x.dialect.explain(x.tx.Commit()) }

func (x *postgresTransaction) close() {
	x.end()
	x.stop()
}

// readState learns the session's settings, and the state of the tables before they are written.
func (x *postgresTransaction) readState(ctx context.Context) error {
	x.tables, x.session = map[relation.Name]*writtenTable{}, map[string]string{}
	var b builder
	var settings []string
	var targets []any
	separator := "SELECT "
	for _, s := range x.plan.written {
		settings = append(settings, settingsOf(s.columns)...)
		if x.tables[s.relation.Name] == nil {
			t := &writtenTable{Relation: s.table.relation}
			x.tables[s.relation.Name] = t
			b.add(separator, t.countSQL(), ", ", t.replacedSQL())
			targets = append(targets, &t.count, &t.replaced)
			separator = ", "
		}
	}
	slices.Sort(settings)
	settings = slices.Compact(settings)
	values := make([]string, len(settings))
	for i, name := range settings {
		b.add(", current_setting('", name, "')")
		targets = append(targets, &values[i])
	}
	if err := x.st.conn.QueryRowContext(ctx, b.text.String()).Scan(targets...); err != nil {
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
func (x *postgresTransaction) printsAlike(columns ...column) bool {
	return len(x.session) == 0 || !slices.ContainsFunc(settingsOf(columns), func(name string) bool {
		value, differs := x.session[name]
		return differs && !pgschema.PrintsAlike(name, value)
	})
}

func (x *postgresTransaction) read(ctx context.Context, s selection) ([]*record, error) {
	s.locate, s.printsAlike = true, x.printsAlike(s.columns...)
	records, err := s.run(ctx, x.st)
	if err != nil || s.printsAlike {
		return records, err
	}
	return records, x.restoreSettings(ctx, settingsOf(s.columns))
}

// restoreSettings gives the session its settings back, for defaults and triggers to see.
func (x *postgresTransaction) restoreSettings(ctx context.Context, changed []string) error {
	var b builder
	separator := "SELECT "
	for _, name := range slices.Sorted(maps.Keys(x.session)) {
		if slices.Contains(changed, name) {
			b.args = append(b.args, x.session[name])
			b.add(separator, "set_config('", name, "', $", strconv.Itoa(len(b.args)), ", true)")
			separator = ", "
		}
	}
	_, err := x.st.exec(ctx, query{text: b.text.String(), args: b.args})
	return err
}

// modify runs the statement in b, and passes on its rows. A value that the session prints its own
// way is unknown in those, since the statement's triggers must see the session's settings.
func (x *postgresTransaction) modify(ctx context.Context, s *shape, b *builder, e event, returning selection, each func(*record)) (reaction, error) {
	t := x.tables[s.relation.Name]
	if event(t.replaced)&e != 0 { // what the rule does instead is anyone's guess
		x.affect(s.relation.Name)
		x.noteReaction(t, reactsAfter)
		if !x.plan.Insert {
			_, err := x.st.exec(ctx, b.query(s.table))
			return reactsAfter, err
		}
	}
	var unknown []int
	returning.columns = slices.Clone(returning.columns)
	for i := range returning.columns {
		if c := &returning.columns[i]; !x.printsAlike(*c) && !readWithoutSettings(c) {
			unknown = append(unknown, i)
		}
	}
	// The statement itself asks for the triggers, since only its lock keeps others from being added.
	// The guard adds zero.
	returning.extra = "(" + t.reactionSQL(e) + "::int8 + " + s.table.syntax.(postgresSyntax).guard.sql() + ")::text"
	var found *record
	err := returning.returning(ctx, x.st, b, func(r *record) {
		for _, i := range unknown {
			r.row[i] = relation.Value{}
		}
		found = r
		t.count++
		each(r)
	})
	if err == nil && found == nil {
		found = new(record)
		err = x.st.conn.QueryRowContext(ctx, "SELECT "+returning.extra).Scan(&found.extra)
	}
	if err != nil {
		return inert, err
	}
	x.noteReaction(t, reaction(found.extra))
	return reaction(found.extra), nil
}

func (x *postgresTransaction) noteReaction(t *writtenTable, r reaction) {
	x.triggered = x.triggered || r != inert
	x.deferred = x.deferred || r != inert || t.Defers
}

// readWithoutSettings changes how a column is read, so that no setting matters. It reports false,
// and the column reads as NULL, unless it has one of the types that a key can have.
func readWithoutSettings(c *column) bool {
	c.family = unpinned
	switch c.typ.(*postgresType).Kind {
	case pgschema.Date, pgschema.Timestamp, pgschema.Timestamptz:
		c.read = "replace(to_json(" + c.quoted + ") #>> '{}', 'T', ' ')"
	case pgschema.Bytea:
		c.read = `(E'\\x' || encode(` + c.quoted + ", 'hex'))"
	default:
		c.read = "NULL::text"
		return false
	}
	return true
}

func (x *postgresTransaction) store(ctx context.Context, s *shape, b *builder, old *record, last bool) (*record, error) {
	t := x.tables[s.relation.Name]
	var returned *record
	reaction, err := x.modify(ctx, s, b, eventOfStore(old), selection{table: s.table, locate: true, columns: s.columns}, func(r *record) { returned = r })
	switch {
	case err != nil, returned == nil && old == nil:
		return nil, err
	case returned == nil: // a trigger has skipped the update
		return firstRecord(x.read(ctx, s.again(old)))
	}
	if tableoid := len(returned.locator) - 1; t.Partitioned && old != nil && old.locator[tableoid] != returned.locator[tableoid] {
		t.count++ // a row that moves to another table partition is deleted and inserted
	}
	if reaction != reactsAfter && x.printsAlike(s.columns...) {
		return returned, nil
	}
	// Before the last statement it is too soon for deferred triggers, which may need the rest of the batch.
	if last {
		if err := x.runDeferred(ctx); err != nil {
			return nil, err
		}
	}
	stored, err := firstRecord(x.read(ctx, s.again(returned)))
	if stored != nil && reaction == reactsAfter && !slices.EqualFunc(returned.row, stored.row, mayBeEqual) {
		t.count++ // a trigger has updated the row at least once more
	}
	return stored, err
}

func mayBeEqual(returned, stored relation.Value) bool {
	return returned.Element == nil || bytes.Equal(returned.Element, stored.Element)
}

func (x *postgresTransaction) delete(ctx context.Context, s *shape, b *builder, each func(*record)) (bool, error) {
	reaction, err := x.modify(ctx, s, b, onDelete, selection{table: s.table, columns: s.columns[:s.placing]}, each)
	return reaction != inert, err
}

func (x *postgresTransaction) runDeferred(ctx context.Context) error {
	if !x.deferred {
		return nil
	}
	x.deferred = false
	_, err := x.st.exec(ctx, query{text: "SET CONSTRAINTS ALL IMMEDIATE"})
	return err
}

func (x *postgresTransaction) prepare(ctx context.Context) ([]relation.Name, error) {
	err := x.runDeferred(ctx)
	if err == nil && x.triggered && x.plan.FindAffected {
		err = x.findAffected(ctx)
	}
	return x.affected, err
}
