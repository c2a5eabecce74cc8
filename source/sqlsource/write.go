package sqlsource

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
)

// Write applies the mutations in one transaction. It refuses them all if the
// database changed other rows as well.
//
// A cache that calls it is told what the database has stored. For any other
// caller, it also refuses them if that is anything other than what was written.
//
// Deleting a key that no row could have is not an error.
func (s *Source) Write(ctx context.Context, mutations []rowcache.Mutation) error {
	if s.readOnly {
		return fmt.Errorf("sqlsource: %w", rowcache.ErrReadOnly)
	}
	if s.pool.isClosed() {
		return fmt.Errorf("sqlsource: %w", errClosed)
	}
	if len(mutations) == 0 {
		return nil
	}
	// The transaction may take the pool's only connection, so this comes first.
	plan, err := s.planWrite(ctx, mutations)
	if err != nil {
		return err
	}
	var refusal error
	err = s.dialect.writing(ctx, func() error {
		w := &writer{writePlan: plan, allowSideEffects: s.allowSideEffects}
		if err := s.transact(ctx, w); err != nil {
			refusal = w.refusal
			return err
		}
		// Within the writer's turn, since the next may hold the only connection and wait for this one.
		s.pool.prepareUsed(ctx, w.st)
		return nil
	})
	if refusal != nil {
		return refusal
	}
	if err != nil {
		return fmt.Errorf("sqlsource: %w", err)
	}
	return nil
}

// A writePlan is what every attempt at a write has in common.
type writePlan struct {
	mutations []rowcache.Mutation
	cache     *extension.Transaction // nil if rows must be stored as they are given

	// projections has, for each table that is written, that table and then the others whose
	// changes are wanted.
	projections map[string]*projection
	written     []*projection // the same, in order
	undescribed []string      // the paths whose changes cannot be known
}

func (s *Source) planWrite(ctx context.Context, mutations []rowcache.Mutation) (*writePlan, error) {
	plan := &writePlan{mutations: mutations, cache: extension.TransactionOf(ctx, mutations), projections: map[string]*projection{}}
	if c := plan.cache; c != nil && (c.Insert || c.Conditional) {
		if op := mutations[0].Op; len(mutations) > 1 || op != rowcache.OpPut && (c.Insert || op != rowcache.OpDelete) {
			return nil, errors.New("sqlsource: an insert or a conditional write must be of one row")
		}
	}
	for _, m := range mutations {
		if plan.projections[m.Table] != nil {
			continue
		}
		t, err := s.table(ctx, s.onPool, m.Table)
		if err != nil {
			return nil, err
		}
		p := newProjection(append([]*table{t}, s.siblings(ctx, plan, t)...)...)
		plan.projections[m.Table], plan.written = p, append(plan.written, p)
	}
	return plan, nil
}

// siblings returns the other paths over t's rows. One that a migration has broken stops no write.
func (s *Source) siblings(ctx context.Context, plan *writePlan, t *table) (siblings []*table) {
	if !plan.reports() {
		return nil
	}
	for _, name := range plan.cache.Paths {
		if name == t.name || !s.catalog.related(name, t) || slices.Contains(plan.undescribed, name) {
			continue
		}
		if other, err := s.table(ctx, s.onPool, name); err != nil {
			plan.undescribed = append(plan.undescribed, name)
		} else if t.sharesRows(other.definition) {
			siblings = append(siblings, other)
		}
	}
	return siblings
}

func (p *writePlan) reports() bool     { return p.cache != nil && p.cache.Prepare != nil }
func (p *writePlan) inserts() bool     { return p.cache != nil && p.cache.Insert }
func (p *writePlan) conditional() bool { return p.cache != nil && p.cache.Conditional }

// errRefused stands for an error of the cache's, which must not be taken for a reason to retry.
var errRefused = errors.New("the cache has refused the write")

func (s *Source) transact(ctx context.Context, w *writer) error {
	conn, err := s.db.Conn(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }() // it only goes back to the pool

	txCtx, options, end := s.dialect.transaction(ctx)
	defer end()
	tx, err := conn.BeginTx(txCtx, options)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // fails if the transaction has ended already

	w.st = s.pool.within(tx)
	if w.verifier, err = s.dialect.newVerifier(ctx, w); err != nil {
		return err
	}
	for i, m := range w.mutations {
		w.last = i == len(w.mutations)-1
		err := w.apply(ctx, m)
		if err == nil {
			err = w.verifier.afterMutation(ctx)
		}
		if err != nil {
			return stepError{step: i, inserts: w.inserts(), error: fmt.Errorf("table %q: %w", m.Table, err)}
		}
	}
	if err := w.verifier.beforeCommit(ctx); err != nil {
		return stepError{step: len(w.mutations), inserts: w.inserts(), error: err}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if w.reports() {
		for _, name := range w.undescribed {
			w.report(extension.Change{Op: extension.OpInvalidateAll, Table: name})
		}
		w.cache.Overtaken = w.overtaken
		if s.dialect.preparing(func() { w.refusal = w.cache.Prepare(w.effects) }); w.refusal != nil {
			return errRefused
		}
	}
	if err := tx.Commit(); err != nil {
		return stepError{step: commitStep, inserts: w.inserts(), error: err}
	}
	return nil
}

// A stepError says at which mutation a write failed.
type stepError struct {
	step    int
	inserts bool // it would not update a row that another writer has added
	error
}

const commitStep = -1

func (e stepError) Unwrap() error { return e.error }
