package sqlsource

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

func (w *writer) delete(ctx context.Context, p *projection, m rowcache.Mutation) (err error) {
	deletion := extension.Change{Op: extension.Op(m.Op), Table: m.Table, Partition: bytes.Clone(m.Partition), Key: bytes.Clone(m.Key)}
	end, before := append(slices.Clip(m.Key), 0), w.changes
	if m.Op == rowcache.OpDeleteRange {
		end, deletion.End = m.End, bytes.Clone(m.End)
	}
	if w.report(deletion); w.conditional() {
		err = w.deleteIfExpected(ctx, p, m)
	} else {
		err = w.deleteRange(ctx, p, m.Partition, m.Key, end)
	}
	w.overtakeMissing(p, deletion, w.changes > before)
	return err
}

func (w *writer) deleteRange(ctx context.Context, p *projection, partition, start, end []byte) error {
	t := p.paths[0]
	fixed, ok := t.findPartition(partition)
	if !ok {
		return nil
	}
	lo, hi := t.cuts(start, end)
	rows := t.rowsOf(fixed, lo, hi)
	if len(p.paths) == 1 && (!w.overtakes() || t.identifier == nil) {
		return w.verifier.deleteRows(ctx, rows)
	}
	// Other paths and other caches have to be told of each row.
	for _, sp := range rows.spans() {
		next := selection{table: t, columns: p.columns[:p.placing], limit: maxBatch, lock: true, where: func(b *builder) {
			b.span(t.address, sp)
			b.filter(t)
		}}
		for more := true; more; {
			records, err := w.read(ctx, next)
			if err == nil && len(records) > 0 {
				err = w.deleteRecords(ctx, p, records)
			}
			if err != nil {
				return err
			}
			more = len(records) == maxBatch
		}
	}
	return nil
}

func (w *writer) deleteIfExpected(ctx context.Context, p *projection, m rowcache.Mutation) error {
	address, malformed := p.paths[0].decodeAddress(m.Partition, m.Key)
	if malformed != nil {
		return w.checkExpected(nil)
	}
	old, err := w.findByAddress(ctx, p, address, true)
	if old == nil || err != nil {
		return err
	}
	return w.deleteRecords(ctx, p, []*record{old})
}

// deleteRecords takes rows that are locked.
func (w *writer) deleteRecords(ctx context.Context, p *projection, records []*record) error {
	t := p.paths[0]
	locators := make([][]any, len(records))
	for i, r := range records {
		locators[i] = r.locator
		if err := cmp.Or(w.reportSiblings(p, r, nil), w.overtakeRow(p, nil, r)); err != nil {
			return err
		}
	}
	var b builder
	b.add("DELETE FROM ", t.keywords.table, " WHERE 1 = 1")
	b.anyOf(t.locator, locators)
	if deleted, err := w.exec(ctx, b.query(t)); err != nil || deleted == int64(len(records)) {
		return err
	}
	// The others may have gone by a cascade.
	left, err := w.read(ctx, selection{table: t, columns: p.columns[:p.placing], limit: 1, where: func(b *builder) { b.anyOf(t.locator, locators) }})
	if err != nil || len(left) == 0 {
		return err
	}
	at, err := p.place(t, left[0])
	if err != nil {
		return err
	}
	return fmt.Errorf("a trigger or policy keeps the row %s from being deleted", key.Format(append(at.partition, at.key...)))
}
