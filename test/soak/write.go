package main

import (
	"context"
	"errors"

	"github.com/shoal/shoal/rowcache"
)

func (w *worker) revision(c sizeClass) revision { return newRevision(w.clock.Add(1), c) }

// edit returns a put, a delete or a range delete that spares the static row.
func (w *worker) edit(t *table) edit {
	row := 1 + w.dice.IntN(rowsPerPartition-1)
	e := edit{partition: w.partition(t), from: row, to: row + 1, revision: w.revision(deleted)}
	switch roll := w.dice.IntN(64); {
	case roll == 0:
		e.to += w.dice.IntN(rowsPerPartition - row)
	case roll > 4:
		e.revision = w.revision(w.sizeClass())
	}
	return e
}

// batchEdits returns some edits, and those of the static rows of a pair.
func (w *worker) batchEdits(t *table) (edits []edit) {
	if class := w.sizeClass(); class <= small && w.dice.IntN(2) == 0 {
		// One at a time, small rows would never crowd the large ones out.
		p, r := w.dice.IntN(t.ledger.partitions()), w.revision(class)
		for row := 1; row < rowsPerPartition; row++ {
			edits = append(edits, edit{p, row, row + 1, r})
		}
	}
	for range w.dice.IntN(6) {
		edits = append(edits, w.edit(t))
	}
	p, r := w.partition(t)&^1, w.revision(w.sizeClass())
	if w.dice.IntN(16) == 0 {
		r = w.revision(deleted)
	}
	return append(edits, edit{p, 0, 1, r}, edit{p + 1, 0, 1, r})
}

// mutation's value lasts until the next call.
func (w *worker) mutation(t *table, e edit) rowcache.Mutation {
	m := rowcache.Mutation{Op: rowcache.OpDelete, Table: t.name, Partition: partitionKey(e.partition), Key: rowKey(e.from)}
	if e.revision.class() != deleted {
		w.value = t.rows.appendValue(w.value[:0], place{e.partition, e.from}, e.revision)
		m.Op, m.Value = rowcache.OpPut, w.value
	} else if e.to-e.from > 1 {
		m.Op = rowcache.OpDeleteRange
		m.End = rangeOf(e.from, e.to).End
	}
	return m
}

func (w *worker) write(ctx context.Context, t *table) {
	edits := []edit{w.edit(t)}
	if w.dice.IntN(5) == 0 {
		edits = w.batchEdits(t)
	}
	if !t.ledger.claim(edits) {
		return
	}
	var err error
	if len(edits) == 1 {
		err = w.writeOne(ctx, t, edits[0])
	} else {
		err = w.writeBatch(ctx, t, edits)
	}
	t.ledger.settle(edits, err == nil || errors.Is(err, errAfterCommit))
	w.checkError(ctx, t, "write", err)
}

func (w *worker) writeOne(ctx context.Context, t *table, e edit) error {
	switch m := w.mutation(t, e); m.Op {
	case rowcache.OpPut:
		return t.Put(ctx, m.Partition, m.Key, m.Value)
	case rowcache.OpDelete:
		return t.Delete(ctx, m.Partition, m.Key)
	default:
		return t.DeleteRange(ctx, m.Partition, rangeOf(e.from, e.to))
	}
}

func (w *worker) writeBatch(ctx context.Context, t *table, edits []edit) error {
	w.batch.Reset()
	for _, e := range edits {
		switch m := w.mutation(t, e); m.Op {
		case rowcache.OpPut:
			w.batch.Put(t.Table, m.Partition, m.Key, m.Value)
		case rowcache.OpDelete:
			w.batch.Delete(t.Table, m.Partition, m.Key)
		default:
			w.batch.DeleteRange(t.Table, m.Partition, rangeOf(e.from, e.to))
		}
	}
	return w.cache.Apply(ctx, &w.batch)
}

// writeOutside changes the source and then tells the cache. With no source, an
// invalidation is a delete.
func (w *worker) writeOutside(ctx context.Context, t *table) {
	e, all := w.edit(t), w.dice.IntN(500) == 0
	if t.source == nil {
		e.revision = w.revision(deleted)
	}
	if !t.ledger.claim([]edit{e}) {
		return
	}
	t.ledger.outside(e.partition, func() {
		if t.source != nil {
			t.source.commit([]rowcache.Mutation{w.mutation(t, e)})
		}
		var err error
		if all {
			err = t.InvalidateAll(ctx)
		} else {
			err = t.Invalidate(ctx, partitionKey(e.partition), rangeOf(e.from, e.to))
		}
		if err != nil {
			w.tally.wrong("table %q: invalidate: %v", t.name, err)
		}
		t.ledger.settle([]edit{e}, true)
	})
}
