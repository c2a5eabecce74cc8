package sqlsource

import (
	"context"
	"slices"

	"github.com/shoal/shoal/internal/relation"
)

// maxDeletedRows is the most rows that are reported of one range. Past it, the memory for them would
// cost more than forgetting the relation does.
const maxDeletedRows = 1 << 16

func (w *writer) delete(ctx context.Context, s *shape, m relation.Mutation) error {
	if w.Conditional {
		return w.deleteIfExpected(ctx, s, m)
	}
	t, end := s.table, m.End
	if m.Op == relation.OpDelete {
		end = append(slices.Clip(m.Key), 0)
	}
	fixed, ok := t.findPartition(m.Partition)
	if !ok {
		return nil
	}
	lo, hi := t.cuts(m.Key, end)
	deleted := 0
	for _, sp := range t.rowsOf(fixed, lo, hi).spans() {
		where := func(b *builder) {
			b.span(t.address, sp)
			b.filter(t)
		}
		err := w.deleteWhere(ctx, s, where, func(r *record) {
			deleted++
			if deleted <= maxDeletedRows {
				w.report(s, r, nil)
			}
		})
		if err != nil {
			return err
		}
	}
	if deleted > maxDeletedRows && !w.verbatim {
		w.affect(s.relation.Name)
	}
	if identity, isRow := t.identityOf(m); isRow && deleted == 0 {
		w.effects.Missed = append(w.effects.Missed, s.unknownRow(identity))
	}
	return nil
}

// deleteWhere takes its row locks by the DELETE itself, since a SELECT that locks needs the
// privilege to update.
func (w *writer) deleteWhere(ctx context.Context, s *shape, where func(*builder), each func(*record)) error {
	var b builder
	b.add("DELETE FROM ", s.table.keywords.table, " WHERE 1 = 1")
	where(&b)
	mayKeep, err := w.tx.delete(ctx, s, &b, each)
	if err != nil || !mayKeep || !w.verbatim {
		return err
	}
	kept, err := firstRecord(w.tx.read(ctx, selection{table: s.table, limit: 1, where: where}))
	if kept != nil {
		return refusal("a trigger or rule keeps a row from being deleted")
	}
	return err
}

func (w *writer) deleteIfExpected(ctx context.Context, s *shape, m relation.Mutation) error {
	address, malformed := s.table.decodeAddress(m.Partition, m.Key)
	if malformed != nil {
		return w.checkExpected(nil)
	}
	old, err := w.findByAddress(ctx, s, address, w.Expected != nil)
	if old == nil || err != nil {
		return err
	}
	return w.deleteWhere(ctx, s, func(b *builder) { b.equal(s.table.locator, old.locator) }, func(r *record) { w.report(s, r, nil) })
}
