package postgres

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"sync/atomic"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/pgschema"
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

// A verdict is why a guard has failed.
type verdict string

const (
	rowSecurity   verdict = "row_security"
	policiesAdded verdict = "policies_added"
	otherTable    verdict = "other_table"
	standby       verdict = "standby"
	rewritten     verdict = "rewritten"
)

// SQL can raise an error only by a failed cast, whose message quotes the text.
const verdictFormat = "'shoal guard: %s of %d'"

var verdictPattern = regexp.MustCompile(`shoal guard: (\w+) of (\d+)`)

// A guardState is what the guards of a table have found. It outlasts the table's definitions.
type guardState struct {
	hasPolicies atomic.Bool
	// ambiguous is never cleared. Other sessions would go on loading rows for the one that has failed.
	ambiguous atomic.Bool
}

// A guard has the forms of a SQL expression that is 0 or fails.
type guard struct {
	state        *guardState
	bySearchPath bool
	// The form for a table with policies looks at all the roles, and takes longer to plan.
	plain, withPolicies, refusing string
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

func (d *dialect) guardState(oid uint32) *guardState {
	state, _ := d.guarded.LoadOrStore(oid, new(guardState))
	return state.(*guardState)
}

func (d *dialect) newGuard(r *pgschema.Relation, bySearchPath bool) *guard {
	g := &guard{state: d.guardState(r.OID), bySearchPath: bySearchPath}
	g.state.hasPolicies.Store(r.HasPolicies)
	fail := func(v verdict) string { return fmt.Sprintf(verdictFormat, v, r.OID) }

	intact := "c.relfilenode = pg_relation_filenode(c.oid)"
	if r.Partitioned {
		intact = partitionsIntactSQL
	}
	var rest string
	if bySearchPath { // fixSettings may have set the path, earlier in the transaction
		rest = " WHEN NOT pg_table_is_visible(c.oid) AND current_setting('search_path') <> 'pg_catalog' THEN " + fail(otherTable)
	}
	rest += " WHEN current_setting('transaction_isolation') = 'read committed' THEN '0'" +
		" WHEN c.relname = " + pgschema.Literal(r.Name) + " AND c.relnamespace = to_regnamespace(" + pgschema.Literal(pgschema.Quote(r.Schema)) + ")" +
		" AND " + intact + " THEN '0' END FROM pg_class c WHERE c.oid = " + pgschema.Literal(r.SQL()) + "::regclass), " + fail(rewritten) + ")::int8"

	const lead = "coalesce((SELECT CASE WHEN "
	g.plain = lead + "row_security_active(c.oid) THEN " + fail(rowSecurity) + " WHEN c.relrowsecurity THEN " + fail(policiesAdded) + rest
	g.withPolicies = lead + pgschema.RowSecuritySQL + " THEN " + fail(rowSecurity) + rest
	g.refusing = fail(otherTable) + "::int8"
	return g
}

func (g *guard) sql() string {
	switch {
	case g.bySearchPath && g.state.ambiguous.Load():
		return g.refusing
	case g.state.hasPolicies.Load():
		return g.withPolicies
	}
	return g.plain
}

var primaryGuard = " + (CASE WHEN pg_is_in_recovery() THEN " + fmt.Sprintf(verdictFormat, standby, 0) + " ELSE '0' END)::int8"

// RefuseStandbys adds to the guards of this package's dialect that the server is a primary.
func RefuseStandbys(d sqltable.Dialect) { d.(*dialect).refusesStandbys.Store(true) }

// guardSQL returns an expression that is 0 or fails.
func guardSQL(t *sqltable.Table) string {
	own := t.Syntax.(syntax)
	text := own.guard.sql()
	if own.dialect.refusesStandbys.Load() {
		text += primaryGuard
	}
	for i := range t.Address {
		text += t.Address[i].Type.(*columnType).guard
	}
	return text
}

// guardClause follows a query's LIMIT. The server works out an OFFSET even if it can tell that there
// are no rows, as under row security with no policy. It would skip a condition then.
func guardClause(t *sqltable.Table) string { return " OFFSET (" + guardSQL(t) + ")" }

// guarding runs f, and again for as long as it finds that tables have got policies. Its error is explained.
func (d *dialect) guarding(f func() error) error {
	err := d.explain(f())
	for tries := 0; errors.Is(err, errPoliciesAdded) && tries < maxCollisions; tries++ {
		err = d.explain(f())
	}
	return err
}

// takeVerdict returns the error for a message of the server's, or nil if that is not from a guard.
func (d *dialect) takeVerdict(message string) error {
	parts := verdictPattern.FindStringSubmatch(message)
	if parts == nil {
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
	}
	return nil
}
