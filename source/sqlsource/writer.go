package sqlsource

import (
	"bytes"
	"context"
	"fmt"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// A writer applies mutations within a transaction. It is then the [extension.Transaction].
type writer struct {
	*sqltable.WritePlan
	dialect sqltable.Dialect
	tx      sqltable.Transaction
	last    bool // it is at the last mutation
	effects extension.Effects
}

// run leaves the transaction open only if it succeeds.
func (w *writer) run(ctx context.Context) error {
	ready := false
	defer func() {
		if !ready {
			w.tx.Close()
		}
	}()
	for i, m := range w.Mutations {
		w.last = i == len(w.Mutations)-1
		if err := w.apply(ctx, m); err != nil {
			return sqltable.StepError{Step: i, Inserts: w.Insert, Err: fmt.Errorf("table %q: %w", m.Table, err)}
		}
	}
	affected, err := w.tx.Prepare(ctx)
	if err != nil {
		return sqltable.StepError{Step: len(w.Mutations), Inserts: w.Insert, Err: err}
	}
	w.effects.Affected = affected
	ready = true
	return nil
}

func (w *writer) Commit(ctx context.Context) error {
	err := ctx.Err()
	if err == nil {
		err = w.tx.Commit(ctx)
	}
	if err != nil {
		return fmt.Errorf("sqlsource: %w", markRefused(w.dialect, err))
	}
	return nil
}

func (w *writer) Close() { w.tx.Close() }

func (w *writer) apply(ctx context.Context, m relation.Mutation) error {
	s := w.Shapes[m.Table]
	if s.Retyped {
		w.tx.Affect(s.Relation.Name)
	}
	switch m.Op {
	case relation.OpPut:
		return w.put(ctx, s, m)
	case relation.OpDelete, relation.OpDeleteRange:
		return w.delete(ctx, s, m)
	default:
		return sqltable.Refusef("unknown operation %d", m.Op)
	}
}

// report takes records that the transaction has locked. Either may be nil.
func (w *writer) report(s *sqltable.Shape, old, stored *sqltable.Record) {
	change := relation.Change{Relation: s.Relation}
	if old != nil {
		change.Old = old.Row
	}
	if stored != nil {
		change.New = stored.Row
	}
	w.effects.Changes = append(w.effects.Changes, change)
}

// findByAddress returns nil if there is no such row. It checks a conditional write.
func (w *writer) findByAddress(ctx context.Context, s *sqltable.Shape, address []any, lock bool) (*sqltable.Record, error) {
	t, columns := s.Table, s.Columns[:s.Placing]
	if w.Conditional {
		columns = s.Columns
	}
	records, err := w.tx.Read(ctx, sqltable.Selection{Table: t, Columns: columns, Limit: 2, Lock: lock, Where: func(b *sqltable.Builder) {
		b.Equal(t.Address, address)
		b.Filter(t)
	}})
	switch {
	case err != nil:
		return nil, err
	case len(records) > 1:
		return nil, sqltable.ErrShared
	case len(records) == 0:
		return nil, w.checkExpected(nil)
	case w.Conditional:
		return records[0], w.checkExpected(s.Value(records[0]))
	}
	return records[0], nil
}

func (w *writer) checkExpected(value []byte) error {
	if w.Conditional && ((value == nil) != (w.Expected == nil) || !bytes.Equal(value, w.Expected)) {
		return extension.ErrConflict
	}
	return nil
}
