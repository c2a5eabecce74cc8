package sqlsource

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
)

// A writer applies mutations within a transaction. It is then the [extension.Transaction].
type writer struct {
	*writePlan
	tx      transaction
	last    bool // it is at the last mutation
	effects extension.Effects
}

// run leaves the transaction open only if it succeeds.
func (w *writer) run(ctx context.Context) error {
	ready := false
	defer func() {
		if !ready {
			w.tx.close()
		}
	}()
	for i, m := range w.Mutations {
		w.last = i == len(w.Mutations)-1
		if err := w.apply(ctx, m); err != nil {
			return stepError{step: i, inserts: w.Insert, error: fmt.Errorf("table %q: %w", m.Table, err)}
		}
	}
	affected, err := w.tx.prepare(ctx)
	if err != nil {
		return stepError{step: len(w.Mutations), inserts: w.Insert, error: err}
	}
	for _, name := range affected {
		w.affect(name)
	}
	ready = true
	return nil
}

func (w *writer) Commit(ctx context.Context) error {
	err := ctx.Err()
	if err == nil {
		err = w.tx.commit(ctx)
	}
	if err != nil {
		return fmt.Errorf("sqlsource: %w", markRefused(err))
	}
	return nil
}

func (w *writer) Close() { w.tx.close() }

func (w *writer) apply(ctx context.Context, m relation.Mutation) error {
	s := w.shapes[m.Table]
	if s.retyped {
		w.affect(s.relation.Name)
	}
	switch m.Op {
	case relation.OpPut:
		return w.put(ctx, s, m)
	case relation.OpDelete, relation.OpDeleteRange:
		return w.delete(ctx, s, m)
	default:
		return refusef("unknown operation %d", m.Op)
	}
}

func (w *writer) affect(name relation.Name) {
	if !slices.Contains(w.effects.Affected, name) {
		w.effects.Affected = append(w.effects.Affected, name)
	}
}

// report takes records that the transaction has locked. Either may be nil.
func (w *writer) report(s *shape, old, stored *record) {
	change := relation.Change{Relation: s.relation}
	if old != nil {
		change.Old = old.row
	}
	if stored != nil {
		change.New = stored.row
	}
	w.effects.Changes = append(w.effects.Changes, change)
}

// findByAddress returns nil if there is no such row. It checks a conditional write.
func (w *writer) findByAddress(ctx context.Context, s *shape, address []any, lock bool) (*record, error) {
	t, columns := s.table, s.columns[:s.placing]
	if w.Conditional {
		columns = s.columns
	}
	records, err := w.tx.read(ctx, selection{table: t, columns: columns, limit: 2, lock: lock, where: func(b *builder) {
		b.equal(t.address, address)
		b.filter(t)
	}})
	switch {
	case err != nil:
		return nil, err
	case len(records) > 1:
		return nil, errShared
	case len(records) == 0:
		return nil, w.checkExpected(nil)
	case w.Conditional:
		return records[0], w.checkExpected(s.value(records[0]))
	}
	return records[0], nil
}

func (w *writer) checkExpected(value []byte) error {
	if w.Conditional && ((value == nil) != (w.Expected == nil) || !bytes.Equal(value, w.Expected)) {
		return extension.ErrConflict
	}
	return nil
}
