package sqlsource

import (
	"bytes"
	"context"

	"github.com/shoal/shoal/internal/element"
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
	var old *sqltable.Record
	moves := false
	if !w.Insert {
		// A lock needs the privilege to update, which a write that can only insert does without.
		lock := w.Expected != nil || !w.Conditional && len(t.Value) > 0
		old, err = w.findByAddress(ctx, s, row.address(), lock)
		switch {
		case err != nil, old != nil && !lock:
			return err
		case old == nil && m.Base != "": // the row is gone, so all of it is put
			m.Base = ""
			return w.put(ctx, s, m)
		case old == nil && !w.Verbatim:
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
		w.effects.Inserted = relation.Mutation{Op: relation.OpPut, Table: t.Name, Partition: at.Partition, Key: at.Key, Value: s.Value(stored)}
	}
	return nil
}

// findByIdentity is for a put to an address that has no row. It returns the row that the put moves
// there from another key of the same partition, or nil if the put adds a row.
func (w *writer) findByIdentity(ctx context.Context, s *sqltable.Shape, m relation.Mutation, row givenRow) (*sqltable.Record, error) {
	t := s.Table
	if err := row.checkNewAddress(); err != nil {
		return nil, err
	}
	identity, ok := row.identity()
	if !ok || t.AddressFollows() && len(t.Filter) == 0 {
		return nil, nil
	}
	lock := !w.Conditional && len(t.Key)+len(t.Value) > 0
	old, err := sqltable.FirstRecord(w.tx.Read(ctx, sqltable.Selection{Table: t, Columns: s.Columns[:s.Placing], Limit: 1, Lock: lock, Where: func(b *sqltable.Builder) {
		b.Equal(t.Identity, identity)
	}}))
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
func (w *writer) store(ctx context.Context, s *sqltable.Shape, row givenRow, old *sqltable.Record, moves bool) (*sqltable.Record, error) {
	var b sqltable.Builder
	if old == nil {
		b.Insert(s.Table, row.inserted())
		return w.tx.Store(ctx, s, &b, nil, w.last)
	}
	set := row.updated(s, old, moves)
	switch {
	case len(set) > 0:
		b.Update(s.Table, set)
		b.Equal(s.Table.Locator, old.Locator)
		return w.tx.Store(ctx, s, &b, old, w.last)
	case len(old.Row) < len(s.Columns):
		return sqltable.FirstRecord(w.tx.Read(ctx, s.Again(old)))
	}
	return old, nil
}

func (w *writer) checkStored(s *sqltable.Shape, m relation.Mutation, row givenRow, stored *sqltable.Record) error {
	t := s.Table
	switch {
	case stored == nil && (w.Insert || w.Verbatim):
		return sqltable.Refusef("the row would not be found again: a trigger or rule does away with it")
	case stored == nil:
		return nil
	case !w.Verbatim: // a put that names another number than the row's own is of another row
		return compareValues(t.Value, m.Value, s.Value(stored), row.insistsOn)
	}
	if at := s.Place(stored); at.Member != relation.True || !at.Is(m.Partition, m.Key) {
		return sqltable.Refusef("the row would not be found again by (%s): a column's type, a filter or a trigger changes that", sqltable.Listed(sqltable.TermsOf(t.Address)))
	}
	return compareValues(t.Value, m.Value, s.Value(stored), func(int) bool { return true })
}

// compareValues names the first column that matters in which two well-formed values differ.
func compareValues(columns []sqltable.Column, written, stored []byte, matters func(i int) bool) error {
	for i, c := range columns {
		var a, b []byte
		a, written = element.Cut(written)
		b, stored = element.Cut(stored)
		if matters(i) && !bytes.Equal(a, b) {
			return sqltable.Refusef("value: column %q would not read back as it was written", c.Name)
		}
	}
	return nil
}
