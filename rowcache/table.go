package rowcache

import (
	"context"

	"github.com/shoal/shoal/internal/percpu"
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/mvcc"
)

// A Table is a set of partitions in a [Cache].
type Table struct {
	homes   []home
	id      mvcc.Table
	events  percpu.Counters
	backend *backend // nil for a plain cache
	spool   *spool   // nil unless it is write-behind
	cache   *Cache
	name    string
}

func (t *Table) partition(key []byte) mvcc.Partition { return mvcc.Partition{Table: t.id, Key: key} }

// Get appends the value of a row to dst, and returns the result. If there is no
// such row, it returns dst as it was. dst's spare capacity must not overlap
// partition or key.
//
// If the cache holds the row, Get takes no lock, waits for nobody, ignores ctx,
// and allocates only to grow dst.
func (t *Table) Get(ctx context.Context, partition, key, dst []byte) (value []byte, found bool, err error) {
	h := pickHome(t.homes, partition)
	if t.spool != nil {
		if value, found, ok := t.peekUnflushed(h, partition, key, dst); ok {
			return value, found, nil
		}
	}
	value, outcome := h.store.Peek(t.partition(partition), key, mvcc.Probe{}, dst)
	if outcome == mvcc.Found {
		t.count(h, hit)
		return value, true, nil
	}
	if settled, err := t.settle(h, partition, key, outcome); settled {
		return value, outcome&mvcc.Found != 0, err
	}
	return t.readRow(ctx, nil, partition, key, dst)
}

// settle finishes a lookup whose outcome is the answer, and reports whether it is.
func (t *Table) settle(h *home, partition, key []byte, outcome mvcc.Outcome) (bool, error) {
	if outcome&mvcc.Backlog != 0 {
		h.TakeHits()
	}
	switch {
	case outcome&mvcc.Closed != 0:
		return true, ErrClosed
	case outcome&mvcc.Found != 0, outcome&mvcc.Absent != 0 && t.backend != nil:
		t.count(h, hit)
		return true, nil
	case !keysFit(partition, key):
		return true, checkKeys(partition, key)
	case t.backend == nil:
		t.count(h, miss)
		return true, nil
	}
	return false, nil
}

// readRow reads one row by way of the shard's owner, and the source if need be.
func (t *Table) readRow(ctx context.Context, snap *Snapshot, partition, key, dst []byte) ([]byte, bool, error) {
	r := t.newReader(ctx, snap, partition)
	defer r.release()
	r.seekRow(key)
	return r.row(ctx, dst)
}

// A Lookup is one question and answer of a GetMany.
type Lookup struct {
	Partition, Key []byte
	Value          []byte // the result, written into Value[:0]
	Found          bool
}

// lookupBlock is how many lookups have their memory on its way at once.
const lookupBlock = 32

// GetMany is [Table.Get] for each lookup. It overlaps their cache misses, and
// runs a few of their loads at a time. The answers are not from one point in
// time: [Snapshot.GetMany] gives that. After an error, they are incomplete.
func (t *Table) GetMany(ctx context.Context, lookups []Lookup) error {
	if t.cache.closed.Load() {
		return ErrClosed
	}
	var unknown []*reader
	var positions []int
	for start := 0; start < len(lookups); start += lookupBlock {
		block := lookups[start:min(start+lookupBlock, len(lookups))]
		open, err := t.peekBlock(block)
		if err != nil {
			return err
		}
		for i := 0; open != 0; i, open = i+1, open>>1 {
			if open&1 != 0 {
				r := t.newReader(ctx, nil, block[i].Partition)
				r.seekRow(block[i].Key)
				unknown, positions = append(unknown, r), append(positions, start+i)
			}
		}
	}
	if len(unknown) == 0 {
		return nil
	}
	return gather(ctx, unknown, func(i int, page rows) { lookups[positions[i]].take(page) })
}

// peekBlock answers what it can with no lock, and returns a bit for each other lookup.
func (t *Table) peekBlock(block []Lookup) (open uint32, err error) {
	var homes [lookupBlock]*home
	var probes [lookupBlock]mvcc.Probe
	var hints region.Hints
	for i := range block {
		l := &block[i]
		homes[i] = pickHome(t.homes, l.Partition)
		probes[i] = homes[i].store.Probe(t.partition(l.Partition), l.Key, &hints)
	}
	hints.Fetch()
	for i := range block {
		homes[i].store.HintRow(probes[i], &hints)
	}
	hints.Fetch()
	for i := range block {
		l := &block[i]
		if t.spool != nil {
			var ok bool
			if l.Value, l.Found, ok = t.peekUnflushed(homes[i], l.Partition, l.Key, l.Value[:0]); ok {
				continue
			}
		}
		var outcome mvcc.Outcome
		l.Value, outcome = homes[i].store.Peek(t.partition(l.Partition), l.Key, probes[i], l.Value[:0])
		l.Found = outcome&mvcc.Found != 0
		if outcome == mvcc.Found {
			t.count(homes[i], hit)
		} else if settled, err := t.settle(homes[i], l.Partition, l.Key, outcome); err != nil {
			return 0, err
		} else if !settled {
			open |= 1 << i
		}
	}
	return open, nil
}

func (l *Lookup) take(page rows) {
	_, value := page.At(0)
	l.Value, l.Found = append(l.Value[:0], value...), true
}
