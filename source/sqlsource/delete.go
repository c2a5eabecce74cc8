package sqlsource

import (
	"context"
	"slices"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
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
	scan := t.Scan(m.Partition, rowcache.Range{Start: m.Key, End: end})
	if scan == nil {
		return nil
	}
	deleted := 0
	for _, sp := range scan.Spans() {
		where := func(q *sqltable.Query) *sqltable.Query { return q.Within(t.Address, sp) }
		err := w.deleteWhere(ctx, s, where, func(r relation.Row) {
			deleted++
			if deleted <= maxDeletedRows {
				w.report(s, r, nil)
			}
		})
		if err == nil && deleted == 0 && len(sp.Equal) > 0 {
			err = t.Syntax.CheckSpellings(ctx, w.tx, t, sp.Equal)
		}
		if err != nil {
			return err
		}
	}
	if deleted > maxDeletedRows && !w.verbatim {
		w.Affect(s.Relation.Name)
	}
	w.reportMissed(s, m, deleted)
	return nil
}

// reportMissed is for the rows that a delete has not found, but that a cache may still have in its range.
// A key that names no identity and has no row, such as an unknown token, is no reason to empty other paths.
func (w *writer) reportMissed(s *sqltable.Shape, m relation.Mutation, deleted int) {
	identity := s.Table.IdentityOf(m)
	isRow := identity != nil
	switch {
	case isRow && deleted > 0, !isRow && m.Op == relation.OpDelete:
	case isRow:
		w.Missed = append(w.Missed, relation.Change{Relation: s.Relation, Old: identity, Uncertain: true})
	case !slices.Contains(w.MissedIn, m.Table):
		w.MissedIn = append(w.MissedIn, m.Table)
	}
}

// deleteWhere takes its row locks by the DELETE itself, since a SELECT that locks needs the
// privilege to update.
func (w *writer) deleteWhere(ctx context.Context, s *sqltable.Shape, where func(*sqltable.Query) *sqltable.Query, each func(relation.Row)) error {
	mayKeep, err := w.tx.Delete(ctx, s, where(s.Table.Delete()), each)
	if err != nil || !mayKeep || !w.verbatim {
		return err
	}
	kept, err := sqltable.First(w.tx.Select(ctx, where(s.Table.Select(nil)).Limit(1)))
	if kept != nil {
		return sqltable.Refusef("a trigger or rule keeps a row from being deleted")
	}
	return err
}

func (w *writer) deleteIfExpected(ctx context.Context, s *sqltable.Shape, m relation.Mutation) error {
	address, ok := s.Table.DecodeAddress(m.Partition, m.Key)
	if !ok {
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
	where := func(q *sqltable.Query) *sqltable.Query { return q.Equal(s.Table.Locator, s.Locator(old)) }
	return w.deleteWhere(ctx, s, where, func(r relation.Row) { w.report(s, r, nil) })
}
