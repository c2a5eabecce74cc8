package postgres

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"slices"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// What triggers, rules and foreign keys have changed is found from the transaction's own locks,
// and from the server's counts of changed rows. Every query here looks up the catalog by index,
// so none takes longer in a database with more tables.

// A writtenTable is one that a transaction's own statements change.
type writtenTable struct {
	*table
	count    int64 // what countSQL gives, unless rows have changed that the transaction has not seen
	replaced int64 // the events for which it has a rule with INSTEAD
}

// oidSQL has no parameter, so that a prepared query is planned once.
func (t *writtenTable) oidSQL() string {
	return "to_regclass(" + literal(string(t.relation())) + ")::oid"
}

// treeSQL gives the OIDs of the table and its partitions. pg_partition_tree would lock them all.
func (t *writtenTable) treeSQL() string {
	if !t.Details.Partitioned {
		return "ARRAY[" + t.oidSQL() + "]"
	}
	return "ARRAY(WITH RECURSIVE tree(member) AS (SELECT " + t.oidSQL() +
		" UNION ALL SELECT inhrelid FROM tree JOIN pg_inherits ON inhparent = member) TABLE tree)"
}

// changedRowsSQL counts the rows of the table "member" that this connection has changed lately:
// in its transaction, and perhaps in some before.
const changedRowsSQL = "pg_stat_get_xact_tuples_inserted(member) + pg_stat_get_xact_tuples_updated(member) + pg_stat_get_xact_tuples_deleted(member)"

func (t *writtenTable) countSQL() string {
	return "(SELECT coalesce(sum(" + changedRowsSQL + "), 0)::int8 FROM unnest(" + t.treeSQL() + ") member)"
}

// These give the event of a row of pg_rewrite, and the events of one of pg_trigger.
var (
	ruleEventSQL     = fmt.Sprintf("CASE ev_type WHEN '2' THEN %d WHEN '3' THEN %d WHEN '4' THEN %d ELSE 0 END", sqltable.OnUpdate, sqltable.OnInsert, sqltable.OnDelete)
	triggerEventsSQL = "(tgtype >> 2)"
)

func (t *writtenTable) replacedSQL() string {
	return "(SELECT coalesce(bit_or(" + ruleEventSQL + "), 0) FROM pg_rewrite WHERE ev_class = " + t.oidSQL() + " AND is_instead)"
}

// A reaction is what a statement may set off.
type reaction int64

const (
	inert        reaction = iota
	reactsBefore          // code that runs before a row is stored
	reactsAfter           // code that may change the row again
)

// actionsSQL lists the functions of the foreign keys that change rows.
const actionsSQL = `'"RI_FKey_cascade_del"'::regproc, '"RI_FKey_setnull_del"'::regproc, '"RI_FKey_setdefault_del"'::regproc,
	'"RI_FKey_cascade_upd"'::regproc, '"RI_FKey_setnull_upd"'::regproc, '"RI_FKey_setdefault_upd"'::regproc`

// writingDefaultSQL finds a default that calls a volatile function in another language than C, as
// one that draws numbers from a table does. OFFSET keeps the planner from joining whole catalogs.
const writingDefaultSQL = `SELECT %d FROM pg_attrdef d WHERE adrelid = %s AND EXISTS (
	SELECT FROM pg_depend WHERE classid = 'pg_attrdef'::regclass AND objid = d.oid AND refclassid = 'pg_proc'::regclass
		AND (SELECT provolatile = 'v' AND prolang > 13 FROM pg_proc WHERE oid = refobjid) OFFSET 0)`

func (t *writtenTable) reactionSQL(e sqltable.Event) string {
	fired := e
	if t.Details.Partitioned && e == sqltable.OnUpdate {
		fired = sqltable.OnAny // the row may move to another table partition
	}
	text := fmt.Sprintf(`SELECT CASE tgtype & 2 WHEN 0 THEN %[1]d ELSE %[2]d END FROM pg_trigger
	WHERE tgrelid = ANY(%[3]s) AND %[4]s & %[5]d <> 0 AND (NOT tgisinternal OR tgconstraint = 0 OR tgfoid IN (%[6]s))
	UNION ALL SELECT %[1]d FROM pg_rewrite WHERE ev_class = %[7]s AND %[8]s = %[9]d`,
		reactsAfter, reactsBefore, t.treeSQL(), triggerEventsSQL, fired, actionsSQL, t.oidSQL(), ruleEventSQL, e)
	if e == sqltable.OnInsert {
		text += " UNION ALL " + fmt.Sprintf(writingDefaultSQL, reactsBefore, t.oidSQL())
	}
	return "(SELECT coalesce(max(reaction), 0) FROM (" + text + ") found(reaction))"
}

// lockedSQL gives each table that the transaction may have changed, and each that this is a partition
// of. A TRUNCATE is not counted, but shows by its lock. With track_counts off, only the locks tell.
const lockedSQL = `
	SELECT member::int8, (SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace), c.relname, uncounted
	FROM (
		SELECT relation AS member, mode = 'AccessExclusiveLock' OR NOT current_setting('track_counts')::bool AS uncounted FROM pg_locks
		WHERE pid = pg_backend_pid() AND locktype = 'relation' AND relation >= 16384 AND mode IN ('RowExclusiveLock', 'AccessExclusiveLock')
	) locked,
		unnest(member || ARRAY(SELECT relid::oid FROM pg_partition_ancestors(member))) ancestor,
		LATERAL (SELECT relnamespace, relname FROM pg_class WHERE oid = ancestor AND relkind IN ('r', 'p') AND relpersistence <> 't' OFFSET 0) c
	WHERE uncounted OR ` + changedRowsSQL + ` > 0`

func (x *transaction) findAffected(ctx context.Context) error {
	// The written tables come with their own counts, in rows whose member is zero.
	text := "SELECT *, 0::int8 FROM (" + lockedSQL + ") changed"
	for _, name := range slices.Sorted(maps.Keys(x.tables)) {
		t := x.tables[name]
		text += " UNION ALL SELECT 0, " + literal(t.Schema) + ", " + literal(t.Name) + ", false, " + t.countSQL()
	}
	lineages := map[int64][]relation.Name{}
	err := sqltable.EachRow(ctx, x.tx, text, nil, func(rows *sql.Rows) error {
		var member, count int64
		var r qualifiedName
		var uncounted bool
		if err := rows.Scan(&member, &r.Schema, &r.Name, &uncounted, &count); err != nil {
			return err
		}
		name := r.relation()
		if uncounted || member == 0 && count != x.tables[name].count {
			x.write.Affect(name)
		}
		if member != 0 {
			lineages[member] = append(lineages[member], name)
		}
		return nil
	})
	for _, member := range slices.Sorted(maps.Keys(lineages)) {
		isAccounted := func(name relation.Name) bool {
			return x.tables[name] != nil && !slices.Contains(x.write.Affected, name)
		}
		if slices.ContainsFunc(lineages[member], isAccounted) {
			continue
		}
		for _, name := range lineages[member] {
			x.write.Affect(name)
		}
	}
	return err
}
