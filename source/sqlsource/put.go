package sqlsource

import (
	"bytes"
	"context"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// put finds its row first. An upsert would not do: it takes two NULL keys for different rows,
// wants every NOT NULL column even of a row that exists, and does not say where the row was.
func (w *writer) put(ctx context.Context, s *sqltable.Shape, m relation.Mutation) error {
	t := s.Table
	base := w.Expected
	if m.Base != "" {
		base = []byte(m.Base)
	}
	row, err := w.decodeRow(t, m, base)
	if err != nil {
		return err
	}
	var old relation.Row
	moves := false
	if !w.Insert {
		// A lock needs the privilege to update, which a write that can only insert does without.
		lock := w.Expected != nil || !w.Conditional && len(t.Value) > 0
		old, err = w.findByAddress(ctx, s, row[:len(t.Address)], lock)
		switch {
		case err != nil, old != nil && !lock:
			return err
		case old == nil && m.Base != "": // the row is gone, so all of it is put
			m.Base = ""
			return w.put(ctx, s, m)
		case old == nil && !w.verbatim:
			if old, err = w.findByIdentity(ctx, s, m, row); err != nil {
				return err
			}
			moves = old != nil
		}
	}
	stored, err := w.store(ctx, s, row, old, moves)
	if err != nil {
		return err
	}
	if err := w.checkStored(s, m, row, stored); err != nil || stored == nil {
		return err
	}
	w.report(s, old, stored)
	if w.Insert {
		at := s.Place(stored)
		w.Inserted = relation.Mutation{Op: relation.OpPut, Table: t.Name, Partition: at.Partition, Key: at.Key, Value: s.Value(stored)}
	}
	return nil
}

// findByIdentity is for a put to an address that has no row. It returns the row that the put moves
// there from another key of the same partition, or nil if the put adds a row.
func (w *writer) findByIdentity(ctx context.Context, s *sqltable.Shape, m relation.Mutation, row relation.Row) (relation.Row, error) {
	t := s.Table
	for i, c := range t.Address {
		if c.Serial && isZero(row[i]) {
			return nil, sqltable.Refusef("column %q: the database numbers it, and no row has a zero there; use Insert to add one", c.Name)
		}
	}
	identity := identityIn(t, row)
	if identity == nil || t.AddressFollows() && len(t.Filter) == 0 {
		return nil, nil
	}
	q := t.SelectIdentity(s.Located, identity)
	q.Lock = !w.Conditional && len(t.Key)+len(t.Value) > 0
	old, err := sqltable.First(w.tx.Select(ctx, q))
	if old == nil {
		return nil, err
	}
	var where string
	switch at := s.Place(old); {
	case at.Member != relation.True:
		where = "outside the filter"
	case !bytes.Equal(at.Partition, m.Partition):
		where = "in another partition"
	case !w.Conditional:
		return old, nil
	case at.Is(m.Partition, m.Key): // it has been added since the search by its address
		return nil, extension.ErrConflict
	default:
		where = "under another key"
	}
	return nil, sqltable.Refusef("the row with the same (%s) is %s; to move it, put it by its primary key", sqltable.Listed(sqltable.NamesOf(t.Identity)), where)
}

// store updates old, or inserts if that is nil.
func (w *writer) store(ctx context.Context, s *sqltable.Shape, row, old relation.Row, moves bool) (relation.Row, error) {
	switch columns, values := assignments(s, row, old, moves); {
	case old == nil:
		return w.tx.Store(ctx, s, s.Table.InsertRow(columns, values), nil)
	case len(columns) > 0:
		return w.tx.Store(ctx, s, s.Table.UpdateRow(columns, values).Equal(s.Table.Locator, s.Locator(old)), old)
	case len(old) < len(s.Columns):
		return s.Reread(ctx, w.tx, old)
	}
	return old, nil
}

func (w *writer) checkStored(s *sqltable.Shape, m relation.Mutation, row, stored relation.Row) error {
	t := s.Table
	switch at := s.Place(stored); {
	case stored == nil && (w.Insert || w.verbatim):
		return sqltable.Refusef("the row would not be found again: a trigger or rule does away with it")
	case stored == nil:
		return nil
	case w.verbatim && (at.Member != relation.True || !at.Is(m.Partition, m.Key)):
		return sqltable.Refusef("the row would not be found again by (%s): a column's type, a filter or a trigger changes that", sqltable.Listed(sqltable.TermsOf(t.Address)))
	}
	for i, given := range sqltable.RowOf(m.Value) {
		// A put that names another number than the row's own is of another row.
		matters := w.verbatim || t.Value[i].Immutable && row[len(t.Address)+i].Element != nil
		if name := t.Value[i].Name; matters && !bytes.Equal(given.Element, s.Relation.Value(stored, name).Element) {
			return sqltable.Refusef("value: column %q would not read back as it was written", name)
		}
	}
	return nil
}
