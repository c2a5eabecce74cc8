package rowcache

import (
	"cmp"
	"context"
	"slices"

	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/read"
	"github.com/shoal/shoal/rowcache/internal/table"
)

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
// time: [Snapshot.GetMany] gives that. After an error, some rows may not be Found.
func (t *Table) GetMany(ctx context.Context, lookups []Lookup) error {
	var unknown []*Lookup
	var refreshes expiry.Batch
	err := t.usable()
	for block := range slices.Chunk(lookups, lookupBlock) {
		if err == nil {
			unknown, err = t.peekBlock(ctx, block, unknown, &refreshes)
		}
		for i := 0; err != nil && i < len(block); i++ {
			block[i].Found = false
		}
	}
	if err != nil {
		unknown = nil
	}
	if len(unknown) > 0 || !refreshes.Empty() {
		err = cmp.Or(err, t.readRows(ctx, read.Getting, nil, unknown, new(refreshes)))
	}
	return err
}

// peekBlock answers what it can with no lock, and appends the other lookups to unknown.
func (t *Table) peekBlock(ctx context.Context, block []Lookup, unknown []*Lookup, refreshes *expiry.Batch) ([]*Lookup, error) {
	var shards [lookupBlock]*inflight.Tracker
	var probes [lookupBlock]mvcc.Probe
	var hints region.Hints
	for i := range block {
		l := &block[i]
		shards[i], probes[i] = t.ops.Route(t.info.ID, l.Partition, l.Key)
		shards[i].Store.HintBucket(probes[i], &hints)
	}
	hints.Fetch()
	for i := range block {
		shards[i].Store.HintRow(probes[i], &hints)
	}
	hints.Fetch()
	for i := range block {
		l, s := &block[i], shards[i]
		var outcome mvcc.Outcome
		var due mvcc.Deadline
		if t.reads.Guarded() {
			l.Value, outcome, due = t.reads.Peek(s, l.Partition, l.Key, probes[i], l.Value[:0])
		} else {
			l.Value, outcome, due = s.Store.Peek(t.info.Partition(l.Partition), l.Key, probes[i], &t.info.Aging, l.Value[:0])
		}
		l.Found = outcome&mvcc.Found != 0
		if outcome == mvcc.Found {
			t.info.Count(s.Number, table.Hit)
			continue
		}
		if outcome&mvcc.Due != 0 {
			t.reads.RefreshRow(ctx, refreshes, l.Partition, l.Key, due)
			if t.reads.Bulk == nil {
				t.reads.Refresher.Start(ctx, refreshes)
			}
		}
		if answered, err := t.reads.Conclude(s, l.Partition, l.Key, outcome, false); err != nil {
			return unknown, err
		} else if !answered {
			unknown = append(unknown, l)
		}
	}
	return unknown, nil
}

// readEach is readRows for all the lookups. If err is set, it only clears their answers.
func (t *Table) readEach(ctx context.Context, why read.Purpose, snap *read.Snapshot, lookups []Lookup, err error) error {
	all := make([]*Lookup, len(lookups))
	for i := range lookups {
		l := &lookups[i]
		err = cmp.Or(err, checkKeys(l.Partition, l.Key))
		all[i] = l
		l.Value = l.Value[:0]
		l.Found = false
	}
	if err != nil {
		return err
	}
	return t.readRows(ctx, why, snap, all, new(expiry.Batch))
}

// readRows answers lookups by way of the shards' owners, and then starts a batch of refreshes.
func (t *Table) readRows(ctx context.Context, why read.Purpose, snap *read.Snapshot, lookups []*Lookup, refreshes *expiry.Batch) error {
	address := func(i int) (partition, key []byte) { return lookups[i].Partition, lookups[i].Key }
	return t.reads.ManyRows(ctx, why, snap, refreshes, len(lookups), address, func(i int, value []byte) {
		lookups[i].Value = append(lookups[i].Value[:0], value...)
		lookups[i].Found = true
	})
}
