package main

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// A sighting is what a read said of one row: its revision, or zero for absent.
type sighting struct {
	row      int
	revision revision
}

// A reading is one call on one partition, now or in a snapshot.
type reading struct {
	*worker
	table     *table
	snap      *snapshot // may be nil
	partition int
	call      string
	sightings []sighting
}

// read makes a call of a random kind, and checks all that it returns.
func (w *worker) read(ctx context.Context, t *table, snap *snapshot, partition int) {
	r := reading{worker: w, table: t, snap: snap, partition: partition}
	from := w.dice.IntN(rowsPerPartition)
	if w.dice.IntN(4) == 0 {
		from = 0
	}
	to, call := from+1, r.get
	switch roll := w.dice.IntN(10); {
	case roll < 1:
		to = min(from+8, rowsPerPartition)
		call = r.getMany
	case roll < 3:
		to += w.dice.IntN(rowsPerPartition - from)
		call = r.scan
	}

	during := t.ledger.watch(partition, from, to)
	err := call(ctx, from, to)
	t.ledger.extend(during)

	if snap != nil && !t.lastingSnapshots && errors.Is(err, rowcache.ErrSnapshotTooOld) {
		w.tally.tooOld.Add(1)
	} else {
		w.checkError(ctx, t, r.call, err)
	}
	// Rows that came before an error must be right too.
	for _, s := range r.sightings {
		allowed := *during.window(s.row)
		if snap != nil {
			allowed = snap.expect(t, s, during)
		}
		if !allowed.admits(s.revision) {
			r.wrong(s.row, "revision %d (0 is absent), not one of "+allowed.String(), s.revision)
		}
	}
	w.tally.checked.Add(int64(len(r.sightings)))
}

func (r *reading) wrong(row int, format string, args ...any) {
	head := []any{r.table.name, place{r.partition, row}, r.call, r.snap != nil}
	r.tally.wrong("table %q, row %v: %s (snapshot: %t) gave "+format, append(head, args...)...)
}

func (r *reading) see(row int, value []byte, found bool) {
	seen, ok := r.table.rows.decode(place{r.partition, row}, value)
	if found && !ok || !found && len(value) > 0 {
		r.wrong(row, "%d bytes that nobody wrote there: %.24x", len(value), value)
		return
	}
	r.sightings = append(r.sightings, sighting{row, seen})
}

func (r *reading) get(ctx context.Context, row, _ int) (err error) {
	r.call = "Get"
	var found bool
	if r.snap != nil {
		r.value, found, err = r.snap.Get(ctx, r.table.Table, partitionKey(r.partition), rowKey(row), r.value[:0])
	} else {
		r.value, found, err = r.table.Get(ctx, partitionKey(r.partition), rowKey(row), r.value[:0])
	}
	if err == nil {
		r.see(row, r.value, found)
	}
	return err
}

func (r *reading) getMany(ctx context.Context, from, to int) (err error) {
	r.call = "GetMany"
	lookups := make([]rowcache.Lookup, to-from)
	for i := range lookups {
		lookups[i] = rowcache.Lookup{Partition: partitionKey(r.partition), Key: rowKey(from + i)}
	}
	if r.snap != nil {
		err = r.snap.GetMany(ctx, r.table.Table, lookups)
	} else {
		err = r.table.GetMany(ctx, lookups)
	}
	for i := 0; err == nil && i < len(lookups); i++ {
		r.see(from+i, lookups[i].Value, lookups[i].Found)
	}
	return err
}

// scan takes each row that a scan passes over as seen absent.
func (r *reading) scan(ctx context.Context, from, to int) error {
	span := rangeOf(from, to)
	span.Reverse, span.Limit = r.dice.IntN(2) == 0, r.dice.IntN(3)*5
	remaining := slices.Collect(rowsInOrder(span))
	yielded := 0
	pass := func(n int) {
		for _, row := range remaining[:n] {
			r.see(row, nil, false)
		}
	}
	for got, err := range r.rowsOf(ctx, span) {
		if err != nil {
			return err
		}
		row := rowFrom(got.Key)
		i := slices.Index(remaining, row)
		yielded++
		if i < 0 || !bytes.Equal(got.Key, rowKey(row)) || span.Limit > 0 && yielded > span.Limit {
			r.wrong(row, "key %q, which is out of place in %+v", got.Key, span)
			return nil
		}
		pass(i)
		r.see(row, got.Value, true)
		remaining = remaining[i+1:]
		if r.dice.IntN(256) == 0 {
			return nil
		}
	}
	if span.Limit == 0 || yielded < span.Limit {
		pass(len(remaining))
	}
	return nil
}

func (r *reading) rowsOf(ctx context.Context, span rowcache.Range) iter.Seq2[rowcache.Row, error] {
	r.call = "Scan"
	partition := partitionKey(r.partition)
	switch {
	case r.snap == nil:
		return r.table.Scan(ctx, partition, span)
	case r.dice.IntN(2) == 0:
		return r.snap.Scan(ctx, r.table.Table, partition, span)
	}
	r.call = "ScanMany"
	return func(yield func(rowcache.Row, error) bool) {
		all, err := r.snap.ScanMany(ctx, r.table.Table, [][]byte{partition}, span)
		if err != nil {
			yield(rowcache.Row{}, err)
			return
		}
		for _, row := range all[0] {
			if !yield(row, nil) {
				return
			}
		}
	}
}
