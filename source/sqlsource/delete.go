package sqlsource

import (
	"context"
	"slices"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// maxDeletedRows is the most rows that are reported of one range. Past it, the memory for them would
// cost more than forgetting the relation does.
const maxDeletedRows = 1 << 16

func (w *writer) delete(ctx context.Context, s *sqltable.Shape, m relation.Mutation) error {
	if w.Conditional {
		return w.deleteIfExpected(ctx, s, m)
	}
	t, end := s.Table, m.End
	if m.Op == relation.OpDelete {
		end = append(slices.Clip(m.Key), 0)
	}
	if err := t.CheckLookup(m.Partition, m.Key, end); err != nil {
		return sqltable.Refusef("%w", err)
	}
	fixed, ok := t.FindPartition(m.Partition)
	if !ok {
		return nil
	}
	lo, hi := t.Cuts(m.Key, end)
	deleted := 0
	for _, sp := range t.RowsOf(fixed, lo, hi).Spans() {
		where := func(b *sqltable.Builder) {
			b.Span(t.Address, sp)
			b.Filter(t)
		}
		err := w.deleteWhere(ctx, s, where, func(r *sqltable.Record) {
			deleted++
			if deleted <= maxDeletedRows {
				w.report(s, r, nil)
			}
		})
		if err != nil {
			return err
		}
	}
	if deleted > maxDeletedRows && !w.Verbatim {
		w.tx.Affect(s.Relation.Name)
	}
	w.reportMissed(s, m, deleted)
	return nil
}

// reportMissed is for the rows that a delete has not found, but that a cache may still have in its range.
// A key that names no identity and has no row, such as an unknown token, is no reason to empty other paths.
func (w *writer) reportMissed(s *sqltable.Shape, m relation.Mutation, deleted int) {
	identity, isRow := s.Table.IdentityOf(m)
	switch {
	case isRow && deleted > 0, !isRow && m.Op == relation.OpDelete:
	case isRow:
		w.effects.Missed = append(w.effects.Missed, s.UnknownRow(identity))
	case !slices.Contains(w.effects.MissedIn, m.Table):
		w.effects.MissedIn = append(w.effects.MissedIn, m.Table)
	}
}

// deleteWhere takes its row locks by the DELETE itself, since a SELECT that locks needs the
// privilege to update.
func (w *writer) deleteWhere(ctx context.Context, s *sqltable.Shape, where func(*sqltable.Builder), each func(*sqltable.Record)) error {
	var b sqltable.Builder
	b.Add("DELETE FROM ", s.Table.Keywords.Table, " WHERE 1 = 1")
	where(&b)
	mayKeep, err := w.tx.Delete(ctx, s, &b, each)
	if err != nil || !mayKeep || !w.Verbatim {
		return err
	}
	kept, err := sqltable.FirstRecord(w.tx.Read(ctx, sqltable.Selection{Table: s.Table, Limit: 1, Where: where}))
	if kept != nil {
		return sqltable.Refusef("a trigger or rule keeps a row from being deleted")
	}
	return err
}

func (w *writer) deleteIfExpected(ctx context.Context, s *sqltable.Shape, m relation.Mutation) error {
	address, malformed := s.Table.DecodeAddress(m.Partition, m.Key)
	if malformed != nil {
		return w.checkExpected(nil)
	}
	old, err := w.findByAddress(ctx, s, address, w.Expected != nil)
	if err != nil {
		return err
	}
	if old == nil {
		w.reportMissed(s, m, 0)
		return nil
	}
	return w.deleteWhere(ctx, s, func(b *sqltable.Builder) { b.Equal(s.Table.Locator, old.Locator) }, func(r *sqltable.Record) { w.report(s, r, nil) })
}
