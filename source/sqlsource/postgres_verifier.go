package sqlsource

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/shoal/shoal/internal/pgschema"
)

// changedRowsSQL counts the rows of users' tables that this connection has
// changed lately, with those of triggers, rules and foreign key actions.
const changedRowsSQL = `SELECT coalesce(sum(pg_stat_get_xact_tuples_inserted(oid) + pg_stat_get_xact_tuples_updated(oid)
	+ pg_stat_get_xact_tuples_deleted(oid)), 0)::int8 FROM pg_class WHERE oid >= 16384 AND relkind = 'r'`

type postgresVerifier struct {
	w       *writer
	names   []string          // of the tables written
	before  sql.NullInt64     // the count as the write began, if side effects are possible and refused
	defers  bool              // a constraint may be left to the commit
	session map[string]string // the settings that reading back would change
}

func (*postgresDialect) newVerifier(ctx context.Context, w *writer) (verifier, error) {
	g := &postgresVerifier{w: w, session: map[string]string{}}
	var b builder
	var columns []column
	b.add("SELECT (", changedRowsSQL, " HAVING EXISTS (SELECT FROM pg_class ",
		"WHERE (relhastriggers OR relhasrules OR relkind = 'p') AND oid IN (0")
	for _, p := range w.written {
		t := p.paths[0]
		g.names, columns, g.defers = append(g.names, t.name), append(columns, p.columns...), g.defers || t.relation.Defers
		b.args = append(b.args, t.relation.SQL())
		b.add(", to_regclass($", strconv.Itoa(len(b.args)), ")")
	}
	b.add("))), current_setting('track_counts')::bool")

	var counting bool
	settings := settingsOf(columns)
	if w.allowSideEffects && len(settings) == 0 {
		return g, nil
	}
	values := make([]string, len(settings))
	targets := []any{&g.before, &counting}
	for i, name := range settings {
		b.add(", current_setting('", name, "')")
		targets = append(targets, &values[i])
	}
	if err := w.st.conn.QueryRowContext(ctx, b.text.String(), b.args...).Scan(targets...); err != nil {
		return nil, err
	}
	for i, name := range settings {
		if values[i] != fixedSettings[name] {
			g.session[name] = values[i]
		}
	}
	if g.before.Valid = g.before.Valid && !w.allowSideEffects; g.before.Valid && !counting {
		return nil, errors.New("track_counts is off, so what triggers change cannot be seen; turn it on, or set Options.AllowSideEffects")
	}
	return g, nil
}

func (g *postgresVerifier) printsAlike(columns []column) bool {
	return len(g.session) == 0 || !slices.ContainsFunc(settingsOf(columns), func(name string) bool {
		value, differs := g.session[name]
		return differs && !pgschema.PrintsAlike(name, value)
	})
}

// returnsStored relies on the count of changes to refuse a trigger that updates the row again,
// or else on askForTriggers.
func (g *postgresVerifier) returnsStored(p *projection) bool { return g.printsAlike(p.columns) }

// store counts a row that moves to another table partition as PostgreSQL does: deleted and inserted.
func (g *postgresVerifier) store(ctx context.Context, p *projection, old *record, write func() (*record, error)) (*record, error) {
	t := p.paths[0]
	stored, err := write()
	if last := len(t.locator) - 1; t.relation.Partitioned && old != nil && stored != nil && old.locator[last] != stored.locator[last] {
		g.w.changes++
	}
	if err == nil && stored != nil && stored.triggers == deferredTriggers {
		err = g.awaitDeferred(ctx, p, stored)
	}
	return stored, err
}

// restoreSettings gives the session its settings back, for defaults and triggers to see.
func (g *postgresVerifier) restoreSettings(ctx context.Context, columns []column) error {
	changed := settingsOf(columns)
	var b builder
	separator := "SELECT "
	for _, name := range slices.Sorted(maps.Keys(g.session)) {
		if slices.Contains(changed, name) {
			b.args = append(b.args, g.session[name])
			b.add(separator, "set_config('", name, "', $", strconv.Itoa(len(b.args)), ", true)")
			separator = ", "
		}
	}
	if len(b.args) == 0 {
		return nil
	}
	_, err := g.w.st.exec(ctx, query{text: b.text.String(), args: b.args})
	return err
}

func (g *postgresVerifier) deleteRows(ctx context.Context, rows *scan) error {
	for _, sp := range rows.spans() {
		if err := g.deleteSpan(ctx, rows, sp); err != nil {
			return err
		}
	}
	return nil
}

// deleteSpan counts the rows that it sees and those that it deletes in one statement,
// since a later one would also see other writers' new rows. A row that was not deleted
// is unchanged at the next try if a trigger or rule kept it. Otherwise another writer changed it.
func (g *postgresVerifier) deleteSpan(ctx context.Context, rows *scan, sp span) error {
	var where, b builder
	where.where(rows, sp)
	from := "FROM " + rows.table.keywords.table + where.text.String()
	b.add("WITH gone AS (DELETE ", from, " RETURNING 1) ",
		"SELECT (SELECT count(*) FROM gone), count(*), coalesce(sum(xmin::text::int8), 0)::text ", from)

	type sighting struct {
		deleted, seen int64
		writers       string
	}
	for last := (sighting{}); ; {
		var now sighting
		if err := g.w.st.conn.QueryRowContext(ctx, b.text.String(), where.args...).Scan(&now.deleted, &now.seen, &now.writers); err != nil {
			return err
		}
		g.w.changes += now.deleted
		switch {
		case now.deleted >= now.seen:
			return nil
		case now == last:
			return fmt.Errorf("a trigger or policy keeps rows of the partition %s from being deleted", show(rows.fixed...))
		}
		last = now
	}
}

func (*postgresVerifier) afterMutation(context.Context) error { return nil }

func (g *postgresVerifier) beforeCommit(ctx context.Context) error {
	if !g.before.Valid && len(g.w.watched) == 0 && (!g.defers || !g.w.reports()) {
		return nil
	}
	// Deferred triggers would otherwise run after the count, and might make the commit wait.
	if err := g.runDeferred(ctx); err != nil || !g.before.Valid {
		return err
	}
	total, err := g.w.st.integer(ctx, changedRowsSQL)
	if err == nil && total != g.before.Int64+g.w.changes {
		return fmt.Errorf("table %s: %w", listed(g.names), errSideEffects)
	}
	return err
}
