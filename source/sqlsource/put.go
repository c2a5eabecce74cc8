package sqlsource

import (
	"bytes"
	"context"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
)

// put finds its row first. An upsert would not do: it takes two NULL keys for different rows,
// wants every NOT NULL column even of a row that exists, and does not say where the row was.
func (w *writer) put(ctx context.Context, s *shape, m relation.Mutation) error {
	t := s.table
	row, err := w.decodeRow(t, m)
	if err != nil {
		return err
	}
	var old *record
	moves := false
	if !w.Insert {
		// A lock needs the privilege to update, which a write that can only insert does without.
		lock := w.Expected != nil || !w.Conditional && len(t.value) > 0
		old, err = w.findByAddress(ctx, s, row.address(), lock)
		switch {
		case err != nil, old != nil && !lock:
			return err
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
		at := s.place(stored)
		w.effects.Inserted = relation.Mutation{Op: relation.OpPut, Table: t.name, Partition: at.Partition, Key: at.Key, Value: s.value(stored)}
	}
	return nil
}

// findByIdentity is for a put to an address that has no row. It returns the row that the put moves
// there from another key of the same partition, or nil if the put adds a row.
func (w *writer) findByIdentity(ctx context.Context, s *shape, m relation.Mutation, row givenRow) (*record, error) {
	t := s.table
	if err := row.checkNewAddress(); err != nil {
		return nil, err
	}
	identity, ok := row.identity()
	if !ok || t.addressFollows() && len(t.filter) == 0 {
		return nil, nil
	}
	lock := !w.Conditional && len(t.key)+len(t.value) > 0
	old, err := firstRecord(w.tx.read(ctx, selection{table: t, columns: s.columns[:s.placing], limit: 1, lock: lock, where: func(b *builder) {
		b.equal(t.identity, identity)
	}}))
	if old == nil {
		return nil, err
	}
	var where string
	switch at := s.place(old); {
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
	return nil, refusef("the row with the same (%s) is %s; to move it, put it by its primary key", listed(namesOf(t.identity)), where)
}

// store updates old, or inserts if that is nil.
func (w *writer) store(ctx context.Context, s *shape, row givenRow, old *record, moves bool) (*record, error) {
	var b builder
	if old == nil {
		b.insert(s.table, row.inserted())
		return w.tx.store(ctx, s, &b, nil, w.last)
	}
	set := row.updated(s, old, moves)
	switch {
	case len(set) > 0:
		b.update(s.table, set)
		b.equal(s.table.locator, old.locator)
		return w.tx.store(ctx, s, &b, old, w.last)
	case len(old.row) < len(s.columns):
		return firstRecord(w.tx.read(ctx, s.again(old)))
	}
	return old, nil
}

func (w *writer) checkStored(s *shape, m relation.Mutation, row givenRow, stored *record) error {
	t := s.table
	switch {
	case stored == nil && (w.Insert || w.verbatim):
		return refusal("the row would not be found again: a trigger or rule does away with it")
	case stored == nil:
		return nil
	case !w.verbatim: // a put that names another number than the row's own is of another row
		return compareValues(t.value, m.Value, s.value(stored), row.insistsOn)
	}
	if at := s.place(stored); at.Member != relation.True || !at.Is(m.Partition, m.Key) {
		return refusef("the row would not be found again by (%s): a column's type, a filter or a trigger changes that", listed(termsOf(t.address)))
	}
	return compareValues(t.value, m.Value, s.value(stored), func(int) bool { return true })
}

// compareValues names the first column that matters in which two well-formed values differ.
func compareValues(columns []column, written, stored []byte, matters func(i int) bool) error {
	for i, c := range columns {
		a, b := written[:elementSize(written)], stored[:elementSize(stored)]
		if matters(i) && !bytes.Equal(a, b) {
			return refusef("value: column %q would not read back as it was written", c.name)
		}
		written, stored = written[len(a):], stored[len(b):]
	}
	return nil
}
