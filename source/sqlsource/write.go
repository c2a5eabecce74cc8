package sqlsource

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// Write applies the mutations in one transaction. A cache that is given the Source does not
// call it, but learns what the database has stored.
//
// Write cannot tell its caller that. So it refuses all the mutations if a row would not read
// back as it was written, or if a trigger or cascade changes other rows of a table that the
// source has served.
//
// Deleting a key that no row could have is not an error.
func (s *Source) Write(ctx context.Context, mutations []rowcache.Mutation) error {
	if len(mutations) == 0 {
		return s.checkWritable()
	}
	request := extension.Write{FindAffected: true}
	for _, m := range mutations {
		request.Mutations = append(request.Mutations,
			relation.Mutation{Op: relation.Op(m.Op), Table: m.Table, Partition: m.Partition, Key: m.Key, End: m.End, Value: m.Value})
	}
	tx, effects, err := s.begin(ctx, &sqltable.WritePlan{Write: request, Verbatim: true})
	if err != nil {
		return err
	}
	defer tx.Close()
	if err := s.refuseSideEffects(effects.Affected); err != nil {
		return err
	}
	return tx.Commit(ctx)
}

var errSideEffects = sqltable.Refusef("a trigger or foreign key action would change rows of it that Write cannot report; give the cache the Source itself")

func (s *Source) refuseSideEffects(affected []relation.Name) error {
	if len(affected) == 0 {
		return nil
	}
	for _, name := range s.catalog.names() {
		if p := (database{s}).Projection(name); p != nil && slices.Contains(affected, p.Relation) {
			return sqltable.TableError(name, errSideEffects)
		}
	}
	return nil
}

func (s *Source) checkWritable() error {
	switch {
	case s.readOnly:
		return fmt.Errorf("sqlsource: %w", rowcache.ErrReadOnly)
	case s.pool.IsClosed():
		return fmt.Errorf("sqlsource: %w", sqltable.ErrClosed)
	}
	return nil
}

func (d database) Begin(ctx context.Context, w extension.Write) (extension.Transaction, extension.Effects, error) {
	return d.source.begin(ctx, &sqltable.WritePlan{Write: w})
}

func (s *Source) begin(ctx context.Context, plan *sqltable.WritePlan) (extension.Transaction, extension.Effects, error) {
	// The transaction may take the pool's only connection, so this comes first.
	if err := s.describeWrite(ctx, plan); err != nil {
		return nil, extension.Effects{}, err
	}
	var w *writer
	err := s.dialect.Writing(ctx, func() error {
		tx, err := s.dialect.Begin(ctx, s.db, s.pool, plan)
		if err != nil {
			return err
		}
		w = &writer{WritePlan: plan, dialect: s.dialect, tx: tx}
		return w.run(ctx)
	})
	if err != nil {
		return nil, extension.Effects{}, fmt.Errorf("sqlsource: %w", markRefused(s.dialect, err))
	}
	return w, w.effects, nil
}

func (s *Source) describeWrite(ctx context.Context, plan *sqltable.WritePlan) error {
	if err := s.checkWritable(); err != nil {
		return err
	}
	if plan.Insert || plan.Conditional {
		if op := plan.Mutations[0].Op; len(plan.Mutations) > 1 || op != relation.OpPut && (plan.Insert || op != relation.OpDelete) {
			return errors.New("sqlsource: an insert or a conditional write must be of one row")
		}
	}
	plan.Shapes = map[string]*sqltable.Shape{}
	for _, m := range plan.Mutations {
		if plan.Shapes[m.Table] != nil {
			continue
		}
		t, err := s.table(ctx, s.onPool, m.Table)
		if err != nil {
			return err
		}
		plan.Shapes[m.Table] = sqltable.NewShape(t, s.siblings(ctx, t, plan.Paths)...)
		plan.Written = append(plan.Written, plan.Shapes[m.Table])
	}
	return nil
}

// siblings returns those of some paths that have t's rows. One that a migration has broken is left
// out, so that it stops no write.
func (s *Source) siblings(ctx context.Context, t *sqltable.Table, paths []string) (siblings []*sqltable.Table) {
	for _, name := range paths {
		if name == t.Name {
			continue
		}
		if other, err := s.table(ctx, s.onPool, name); err == nil && other.Relation == t.Relation {
			siblings = append(siblings, other)
		}
	}
	return siblings
}

// markRefused marks the error of a write that is the fault of its rows, so that write-behind gives
// it up. A missing table or privilege is none: it fails all writes, and an operator can mend it.
func markRefused(d sqltable.Dialect, err error) error {
	if err != nil && (d.Refuses(err) || errors.Is(err, rowcache.ErrReadOnly)) {
		return sqltable.Refusef("%w", err)
	}
	return err
}
