package sqlsource

import (
	"bytes"
	"cmp"
	"context"
	"fmt"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// A writer applies mutations within a transaction. It is then the [extension.Transaction].
type writer struct {
	sqltable.Write
	tx       sqltable.Transaction
	verbatim bool // rows must be stored as they are given
}

// run leaves the transaction open only if it succeeds.
func (w *writer) run(ctx context.Context, shapes map[string]*sqltable.Shape) error {
	ready := false
	defer func() {
		if !ready {
			w.tx.Close()
		}
	}()
	for _, m := range w.Mutations {
		if err := w.apply(ctx, shapes[m.Table], m); err != nil {
			return fmt.Errorf("table %q: %w", m.Table, err)
		}
		w.Step++
	}
	err := w.tx.Prepare(ctx)
	ready = err == nil
	return err
}

func (w *writer) Commit(ctx context.Context) error {
	err := ctx.Err()
	if err == nil {
		err = w.tx.Commit(ctx)
	}
	if err != nil {
		return fmt.Errorf("sqlsource: %w", err)
	}
	return nil
}

func (w *writer) Close() { w.tx.Close() }

func (w *writer) apply(ctx context.Context, s *sqltable.Shape, m relation.Mutation) error {
	if s.Retyped {
		w.Affect(s.Relation.Name)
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

// report records the change of a row that the transaction has locked. old or stored may be nil.
func (w *writer) report(s *sqltable.Shape, old, stored relation.Row) {
	w.Changes = append(w.Changes, relation.Change{Relation: s.Relation, Old: old, New: stored})
}

// findByAddress returns nil if there is no such row. It checks a conditional write.
func (w *writer) findByAddress(ctx context.Context, s *sqltable.Shape, address relation.Row, lock bool) (relation.Row, error) {
	t, columns := s.Table, s.Located
	if w.Conditional {
		columns = s.Columns
	}
	q := t.Select(columns).Equal(t.Address, address).Filtered().Limit(2)
	q.Lock = lock
	tuples, err := w.tx.Select(ctx, q)
	row, err := sqltable.First(tuples, err)
	switch {
	case err != nil:
		return nil, err
	case len(tuples) > 1:
		return nil, sqltable.ErrShared
	case row == nil:
		return nil, cmp.Or(t.Syntax.CheckSpellings(ctx, w.tx, t, address), w.checkExpected(nil))
	case w.Conditional:
		return row, w.checkExpected(s.Value(row))
	}
	return row, nil
}

func (w *writer) checkExpected(value []byte) error {
	if w.Conditional && ((value == nil) != (w.Expected == nil) || !bytes.Equal(value, w.Expected)) {
		return extension.ErrConflict
	}
	return nil
}
