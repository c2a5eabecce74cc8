package querycache

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/shoal/shoal/querycache/internal/analysis"
	"github.com/shoal/shoal/querycache/internal/intercept"
	"github.com/shoal/shoal/querycache/internal/keyset"
	"github.com/shoal/shoal/querycache/internal/sqltext"
	"github.com/shoal/shoal/querycache/internal/tracker"
)

// An analyzer makes one plan.
type analyzer struct {
	ctx       context.Context
	tracker   *tracker.Tracker
	conn      *intercept.Conn
	call      *intercept.Call
	statement *statement

	// What read has found.
	version     tracker.Version
	description intercept.Description
	tree        *analysis.Statement
	facts       analysis.Facts

	size int // of the plan's own texts
}

// setLocal returns a step that changes settings until the end of its round trip.
func setLocal(namesAndValues ...string) intercept.Step {
	var calls []string
	for pair := range slices.Chunk(namesAndValues, 2) {
		calls = append(calls, fmt.Sprintf("pg_catalog.set_config('%s', '%s', true)", pair[0], pair[1]))
	}
	return intercept.Step{Statement: intercept.Once("SELECT "+strings.Join(calls, ", "), "")}
}

// The server prints a statement and its tree to its log as well as to the client, unless the role may turn that
// off. So it only gets the masked statement to print.
var (
	quietLog = intercept.Step{Statement: intercept.Once(
		`SELECT pg_catalog.set_config('log_min_messages', 'fatal', true) WHERE pg_catalog.has_parameter_privilege('log_min_messages', 'SET')`, "")}
	printTree = setLocal("debug_print_rewritten", "on", "debug_pretty_print", "off", "client_min_messages", "log")
)

// byIndexes keeps the time that the catalog takes from growing with the schema.
var byIndexes = setLocal("search_path", "pg_catalog", "jit", "off", "enable_seqscan", "off", "enable_hashjoin", "off", "enable_mergejoin", "off")

// unshared returns a text that the server has never prepared. A pooler that tracks prepared statements does not send
// on a text that it has seen. The server would then print no tree, and the names would mean what they did before.
// The semicolon keeps the comment out of pg_stat_statements, which would list each EXPLAIN separately.
func unshared(sql string) string { return sql + "\n; -- " + rand.Text() }

// analyze fills a plan, or gives it a refusal.
func (a *analyzer) analyze(p *plan) error {
	if err := a.fill(p); err != nil {
		return err
	}
	p.check = a.tracker.RequestCheck()
	a.awaitFeed(func() bool { return a.tracker.Checked(p.check) })
	return nil
}

func (a *analyzer) fill(p *plan) error {
	err := a.read(p)
	followed := func() bool { return !slices.ContainsFunc(p.relations, (*tracker.Table).IsNew) }
	if err == nil && !followed() {
		a.awaitFeed(followed)
		err = a.read(p)
	}
	if err != nil || p.refusal != nil {
		return err
	}
	for i, t := range p.relations {
		switch {
		case t.Cause != nil && i < len(p.tables):
			p.refusal = &reason{fmt.Sprintf("the feed does not follow %s: %v", a.facts.Tables[a.tree.Tables[i]].Name, t.Cause)}
			return nil
		case t.Since == 0: // a view, or a row type's table, that the feed has yet to look at
			p.refusal = awaitsAnalysis
			return nil
		case t.Since > a.version: // the tree may be from before a migration
			p.refusal = awaitsAnalysis
			p.expires = 0
			return nil
		}
	}
	if err := a.guard(p); err != nil {
		return err
	}
	if err := a.narrow(p); err != nil {
		return err
	}
	p.sql = a.call.Statement.Text
	p.types = a.description.Types
	p.prepareAnew()
	return nil
}

func (a *analyzer) awaitFeed(done func() bool) {
	ctx, cancel := context.WithTimeout(a.ctx, followWait)
	defer cancel()
	for !done() && !a.tracker.Suspended() && ctx.Err() == nil {
		_ = a.tracker.SyncRows(ctx) // the loop ends with ctx
	}
}

// read has the server analyse the statement, and checks the tree.
func (a *analyzer) read(p *plan) (err error) {
	client := a.call.Statement
	a.version = a.tracker.Version()
	if a.description, err = a.conn.Describe(intercept.Once(unshared(client.Text), client.Types)); err != nil {
		return err
	}
	masked := sqltext.Mask(client.Text)
	printed, err := a.conn.Describe(intercept.Once(unshared(masked.Text), a.description.Types), quietLog, printTree)
	if isMistake(err) {
		p.refusal = unmaskable
		return nil
	}
	if err != nil {
		return err
	}
	if a.tree, err = analysis.Read(masked, printed.Rewritten); err != nil {
		p.refusal = &reason{err.Error()}
		return nil //nolint:nilerr // the statement passes through
	}
	var malformed error
	a.facts = analysis.Facts{}
	err = a.conn.Run(byIndexes, intercept.Step{
		Statement: intercept.Once(a.tree.FactsSQL(), ""),
		Row:       func(values [][]byte) { malformed = json.Unmarshal(values[0], &a.facts) },
	})
	if err != nil {
		return err
	}
	verdict := a.tree.Check(&a.facts)
	p.harmless = !verdict.Effects && malformed == nil
	p.timeParameters = verdict.TimeParameters
	switch {
	case malformed != nil:
		p.refusal = &reason{"the catalog's description of it could not be read"}
	case verdict.Refusal != "":
		p.refusal = &reason{verdict.Refusal}
	case client.Columns != "" && client.Columns != a.description.Columns:
		p.refusal = &reason{"it was prepared before a migration changed its columns"}
	default:
		p.relations = a.tracker.Follow(slices.Concat(a.tree.Tables, a.tree.Views, a.facts.RowTypes))
		p.tables = p.relations[:len(a.tree.Tables)]
	}
	return nil
}

// isMistake reports whether the server has refused a statement for its text or for a missing privilege
// (SQLSTATE classes 22 and 42). Any other error may be temporary.
func isMistake(err error) bool {
	failure, ok := errors.AsType[*intercept.ServerError](err)
	return ok && (strings.HasPrefix(failure.Code, "42") || strings.HasPrefix(failure.Code, "22"))
}

// guard makes the plan's guard query, and records its result for later misses to compare with. It also gets the
// statement's cost, by an EXPLAIN that fails if the role may not run the statement.
func (a *analyzer) guard(p *plan) error {
	sql := guardSQL(a.tree.MeaningSQL(&a.facts))
	p.guard = intercept.NewOwn(sql, "")
	var found guard
	err := a.conn.Run(intercept.Step{Statement: p.guard, Row: found.read}, cachedPages, a.explain(a.call.Statement.Text, &p.cost))
	p.meaning = found.meaning
	a.size += len(sql) + len(p.meaning)
	return err
}

func (a *analyzer) narrow(p *plan) error {
	streamed := map[analysis.OID]analysis.Streamed{}
	for _, t := range p.tables {
		var s analysis.Streamed
		for _, c := range t.Relation.Columns {
			if !c.Generated {
				s.Columns = append(s.Columns, c.Name)
			}
			if !c.Generated && c.Identity {
				s.Identity = append(s.Identity, c.Name)
			}
		}
		streamed[t.Relation.OID] = s
	}
	d := a.tree.Narrow(&a.facts, streamed)
	if d.Companion != "" {
		obstacle, err := a.checkCompanion(d.Companion, p.cost)
		if err != nil {
			return err
		}
		if obstacle == "" {
			p.shape = keyset.NewShape(a.tracker, d.Limits, p.tables)
		}
		if p.shape == nil {
			d = a.tree.ByTable(&a.facts, cmp.Or(obstacle, "a table is read by too many different keys"))
		} else {
			p.companionSQL = d.Companion
		}
	}
	for _, oid := range a.tree.Tables {
		p.whole = append(p.whole, slices.Contains(d.Whole, oid))
	}
	a.size += len(a.call.Statement.Text) + 2*len(d.Companion)
	a.statement.dependencies.Store(&d.Summary)
	return nil
}

// With pages this cheap, the planner's cost is about a few microseconds of work.
var cachedPages = setLocal("seq_page_cost", "0.1", "random_page_cost", "0.1")

// spareCost is what a companion may cost beyond twice its statement: a scan of some tens of thousands of rows.
const spareCost = 1000

// checkCompanion returns why a companion should not be used, if there is a reason.
func (a *analyzer) checkCompanion(companion string, statementCost float64) (obstacle string, _ error) {
	var companionCost float64
	// The server logs the text of a statement that fails. A copy without the constants runs first, so that
	// a missing privilege fails that copy, and the real one is skipped.
	err := a.conn.Run(cachedPages, a.explain(sqltext.Mask(companion).Text, new(float64)), a.explain(companion, &companionCost))
	if isMistake(err) {
		return "the role cannot select the keys of its tables (" + err.Error() + "); grant it SELECT on them", nil
	}
	if companionCost > 2*statementCost+spareCost {
		return "finding its keys would cost too much; index the columns that it compares for equality", err
	}
	return "", err
}

func (a *analyzer) explain(sql string, cost *float64) intercept.Step {
	return intercept.Step{
		Statement: intercept.Once(unshared("EXPLAIN (FORMAT JSON) "+sql), a.description.Types),
		Arguments: a.call.Arguments.WithTextResult(),
		Row: func(values [][]byte) {
			var plans []struct {
				Plan struct {
					Cost float64 `json:"Total Cost"`
				}
			}
			if json.Unmarshal(values[0], &plans) == nil && len(plans) == 1 {
				*cost = plans[0].Plan.Cost
			}
		},
	}
}
