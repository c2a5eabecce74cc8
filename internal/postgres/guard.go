package postgres

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"sync/atomic"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/sqltable"
)

// A cache gives one caller's rows to all the others. So each query of a table has a guard, which
// makes it fail unless any session would have got the same rows. The guard is part of the query,
// since a second statement might run in another session, or after a migration.

var (
	errRowSecurity = fmt.Errorf("row security applies to it, under the session's role or one that the session can switch to, "+
		"so %w; read it with plain SQL", extension.ErrNotCacheable)
	errSearchPath = fmt.Errorf("sessions set their own search path, and may mean different tables by this name, "+
		"so %w; name it with its schema", extension.ErrNotCacheable)

	errStandby = errors.New("the source reads from a standby, whose rows may be older than the feed's: connect it to the primary")

	// errRewritten is for a transaction whose snapshot is older than the table's files, which look
	// empty to it. Above read committed, that goes for a lone SELECT that has waited for a migration.
	errRewritten = errors.New("the table has been truncated, rewritten or replaced, or its partitions have changed")
	// errPoliciesAdded says that the guard has to look closer at the next try.
	errPoliciesAdded = errors.New("row security has just been turned on")
)

// A verdict is why a guard has failed. SQL has no RAISE, so the guard asks for a setting that has the
// verdict as its name, and the server's error quotes that. A failed cast would quote it too, but so
// does the error of a bad value, which could then pass for a verdict.
type verdict string

const (
	rowSecurity   verdict = "row_security"
	policiesAdded verdict = "policies_added"
	otherTable    verdict = "other_table"
	standby       verdict = "standby"
	rewritten     verdict = "rewritten"
	retyped       verdict = "retyped"
)

var verdictPattern = regexp.MustCompile(`(?s)shoal guard: (\w+) of (\d+)(?:: (.*) is now ([\w .\[\]]*))?`)

// A guardState is what the guards of a table have found. It outlasts the table's definitions.
type guardState struct {
	hasPolicies atomic.Bool
	// ambiguous is never cleared. Other sessions would go on loading rows for the one that has failed.
	ambiguous atomic.Bool
}

func (d *dialect) guardState(oid uint32) *guardState {
	state, _ := d.guards.LoadOrStore(oid, new(guardState))
	return state
}

// partitionsIntactSQL compares the files of a table's partitions as the transaction's snapshot has
// them, which is what a query of the catalog sees, with the present ones, which its functions see.
const partitionsIntactSQL = `array(
	WITH RECURSIVE earlier(oid, file) AS (
		SELECT c.oid, c.relfilenode
		UNION ALL
		SELECT p.oid, p.relfilenode FROM earlier e JOIN pg_inherits ON inhparent = e.oid AND NOT inhdetachpending JOIN pg_class p ON p.oid = inhrelid)
	SELECT (oid, file) FROM earlier ORDER BY oid
) = array(SELECT (relid::oid, coalesce(pg_relation_filenode(relid), 0)) FROM pg_partition_tree(c.oid) ORDER BY relid::oid)`

// RefuseStandbys adds to the guards of this package's dialect that the server is a primary.
func RefuseStandbys(d sqltable.Dialect) { d.(*dialect).refusesStandbys.Store(true) }

// guardSQL returns an expression that is 0 or fails, for a query that has some results.
func guardSQL(t *sqltable.Table, results []sqltable.Column) string {
	s := t.Syntax.(*syntax)
	oid, name := strconv.FormatUint(uint64(s.OID), 10), string(t.Relation)
	fail := func(v verdict) string { return "'shoal guard: " + string(v) + " of " + oid + "'" }
	if s.bySearchPath && s.state.ambiguous.Load() {
		return "length(current_setting(" + fail(otherTable) + "))"
	}
	var b sqltable.Query
	b.Add("0 * length(current_setting(coalesce((SELECT CASE")
	if s.state.hasPolicies.Load() { // this looks at all the roles, and takes longer to plan
		b.Add(" WHEN ", RowSecuritySQL, " THEN ", fail(rowSecurity))
	} else {
		b.Add(" WHEN row_security_active(c.oid) THEN ", fail(rowSecurity), " WHEN c.relrowsecurity THEN ", fail(policiesAdded))
	}
	if s.bySearchPath { // the path may have been fixed, earlier in the transaction
		b.Add(" WHEN NOT pg_table_is_visible(c.oid) AND current_setting('search_path') <> 'pg_catalog' THEN ", fail(otherTable))
	}
	if s.dialect.refusesStandbys.Load() {
		b.Add(" WHEN pg_is_in_recovery() THEN ", fail(standby))
	}
	checkType := func(c *sqltable.Column) {
		actual := "pg_typeof((NULL::" + name + ")." + c.Quoted + ")"
		if c.Family == enums {
			b.Add(" WHEN NOT (", actual, "::oid = ", fmt.Sprint(typeOf(c).OID), " OR EXISTS (SELECT FROM pg_enum WHERE enumtypid = ", actual, "))")
		} else {
			b.Add(" WHEN ", actual, "::oid NOT IN (", string(c.Family), ")")
		}
		b.Add(" THEN concat(", fail(retyped), ", ", literal(": "+c.Name+" is now "), ", ", actual, ")")
	}
	for i := range t.Address { // under another type, a key's text might stand for another value
		checkType(&t.Address[i])
	}
	for i := range results {
		if results[i].Pinned {
			checkType(&results[i])
		}
	}
	intact := "c.relfilenode = pg_relation_filenode(c.oid)"
	if s.Details.Partitioned {
		intact = partitionsIntactSQL
	}
	b.Add(" WHEN current_setting('transaction_isolation') = 'read committed' OR c.relname = ", literal(s.Name),
		" AND c.relnamespace = to_regnamespace(", literal(quote(s.Schema)), ") AND ", intact, " THEN 'block_size' END",
		" FROM pg_class c WHERE c.oid = ", literal(name), "::regclass), ", fail(rewritten), ")))")
	return b.String()
}

// takeVerdict translates the server's error for a failed guard, and records what the guard has found. For
// any other error, it returns nil.
func (d *dialect) takeVerdict(server serverError) error {
	parts := verdictPattern.FindStringSubmatch(server.Error())
	if parts == nil || server.SQLState() != undefinedObject || errorField(server, "File") != "guc.c" { // where settings are looked up
		return nil
	}
	oid, _ := strconv.ParseUint(parts[2], 10, 32) // a guard has written it
	switch verdict(parts[1]) {
	case rowSecurity:
		return errRowSecurity
	case policiesAdded:
		d.guardState(uint32(oid)).hasPolicies.Store(true)
		return errPoliciesAdded
	case otherTable:
		d.guardState(uint32(oid)).ambiguous.Store(true)
		return errSearchPath
	case standby:
		return errStandby
	case rewritten:
		return errRewritten
	case retyped:
		d.dropPrefetched() // or opening the table again might not help
		return fmt.Errorf("column %q %w. It is now %s", parts[3], sqltable.ErrRetyped, parts[4])
	}
	return nil
}
