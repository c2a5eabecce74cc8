package sqlsource

import (
	"bytes"
	"cmp"
	"context"
	"fmt"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

// put finds its row first. An upsert would not do: it takes two NULL keys for different rows,
// wants every NOT NULL column even of a row that exists, and does not say where the row was.
func (w *writer) put(ctx context.Context, p *projection, m rowcache.Mutation) error {
	t := p.paths[0]
	row, err := decodeRow(t, m, w.cache)
	if err != nil {
		return err
	}
	var old *record
	moves := false
	if !w.inserts() {
		// A lock needs the privilege to update, which a table of keys alone does without.
		lock := len(t.value) > 0 || len(p.paths) > 1 || w.conditional()
		if old, err = w.findByAddress(ctx, p, row.address(), lock); old == nil && err == nil && w.cache != nil {
			if err = row.checkNewAddress(); err == nil || t.addressFollows() && len(t.filter) > 0 {
				old, err = w.findByIdentity(ctx, p, row, err)
				moves = old != nil
			}
		}
		if err != nil {
			return err
		}
	}
	stored, err := w.store(ctx, p, row, old, moves)
	if err != nil {
		return err
	}
	from, to, err := p.move(t, old, stored)
	switch {
	case err != nil:
		return err
	case stored == nil, w.cache == nil && (!to.member || !to.isAt(m.Partition, m.Key)):
		return fmt.Errorf("the row %s would not be found again by (%s): a column's type, a filter or a trigger changes that",
			show(row.address()...), listed(termsOf(t.address)))
	case w.cache == nil:
		return compareValues(t.value, m.Value, to.value, func(int) bool { return true })
	}
	// A put that names another number than the row's own is of another row.
	if err := compareValues(t.value, m.Value, to.value, row.insistsOn); err != nil {
		return err
	}
	w.reportPut(t, m, from, to)
	return cmp.Or(w.reportSiblings(p, old, stored), w.overtakeRow(p, old, stored))
}

func (w *writer) reportPut(t *table, m rowcache.Mutation, from, to placement) {
	if w.inserts() {
		w.cache.Row = extension.Change{Op: extension.OpPut, Table: t.name, Partition: to.partition, Key: to.key, Value: to.value}
		w.reportMove(t, from, to)
		return
	}
	// It has seen that no other row is at its address.
	from.shared = from.shared && !from.isAt(m.Partition, m.Key)
	to.shared = to.shared && !to.isAt(m.Partition, m.Key)
	w.reportMove(t, from, to)
	if !to.member && (!from.member || !from.isAt(m.Partition, m.Key)) {
		w.report(placement{partition: bytes.Clone(m.Partition), key: bytes.Clone(m.Key)}.change(extension.OpDelete, t))
	}
}

// findByIdentity finds a row that is at another address, or outside the filter. If there is
// none, it returns absent.
func (w *writer) findByIdentity(ctx context.Context, p *projection, row givenRow, absent error) (*record, error) {
	t := row.table
	identity, ok := row.identity()
	if !ok || t.addressFollows() && len(t.filter) == 0 {
		return nil, absent
	}
	records, err := w.read(ctx, selection{table: t, columns: p.columns[:p.placing], limit: 1, lock: true, where: func(b *builder) {
		b.equal(t.identity, identity)
	}})
	if err != nil {
		return nil, err
	}
	if len(records) == 0 {
		return nil, absent
	}
	return records[0], nil
}

// store updates old, or inserts if that is nil. It returns the row as it is then, or nil if a
// trigger has done away with it.
func (w *writer) store(ctx context.Context, p *projection, row givenRow, old *record, moves bool) (*record, error) {
	t := row.table
	var b builder
	if old == nil {
		b.insert(t, row.inserted())
	} else if set := row.updated(p, old, moves); len(set) > 0 {
		b.update(t, set)
		b.equal(t.locator, old.locator)
	} else {
		return w.complete(ctx, p, old)
	}
	returning := selection{table: t, locate: true}
	if w.verifier.returnsStored(p) {
		returning.columns = p.columns
	}
	b.add(" RETURNING ")
	returning.results(&b)
	returning.triggers = w.verifier.askForTriggers(&b, t)

	stored, err := w.verifier.store(ctx, p, old, func() (*record, error) {
		records, err := returning.scan(ctx, w.st, b.query(t))
		if w.changes += int64(len(records)); len(records) == 0 {
			return nil, err
		}
		return records[0], err
	})
	switch {
	case err != nil, stored == nil && old == nil:
		return nil, err
	case stored == nil: // a trigger has skipped the update
		return w.readBack(ctx, p, old)
	case !w.verifier.returnsStored(p), stored.triggers != "":
		return w.readBack(ctx, p, stored)
	}
	return stored, nil
}

// complete returns a record that has all of the projection's columns.
func (w *writer) complete(ctx context.Context, p *projection, r *record) (*record, error) {
	if len(r.values) == len(p.columns) {
		return r, nil
	}
	return w.readBack(ctx, p, r)
}

func (w *writer) readBack(ctx context.Context, p *projection, r *record) (*record, error) {
	t := p.paths[0]
	final := w.last && len(w.written) == 1 && t.relation != nil && !t.relation.Defers && len(w.watched) == 0
	records, err := w.read(ctx, selection{table: t, columns: p.columns, limit: 1, final: final, where: func(b *builder) {
		b.equal(t.locator, r.locator)
	}})
	if len(records) == 0 {
		return nil, err
	}
	return records[0], err
}

// compareValues names the first column that matters in which two well-formed values differ.
func compareValues(columns []column, written, stored []byte, matters func(i int) bool) error {
	for i, c := range columns {
		a, b := written[:elementSize(written)], stored[:elementSize(stored)]
		if matters(i) && !bytes.Equal(a, b) {
			return fmt.Errorf("value: column %q: %.80s would read back as %.80s", c.name, key.Format(a), key.Format(b))
		}
		written, stored = written[len(a):], stored[len(b):]
	}
	return nil
}
