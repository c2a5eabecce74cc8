// Package read has the reads of a table. A Get looks one key up with no lock, and loads it on a miss.
// All else goes to a [Reader], which takes each page from the shard where that knows it. Otherwise it joins a load,
// reads through to a source whose link is not trusted, or reads a source snapshot. Neither has a lock of its own.
package read

import (
	"cmp"
	"context"
	"fmt"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/percpu"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/paths"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/rowcache/internal/writebuf"
)

// A Table is what readers need of a table. It does not change once the table is open.
type Table struct {
	changeset.Table
	Ops      *inflight.Group
	Timeline *mvcc.Timeline
	Life     *call.Life

	// Each of the rest is nil for a table that has none.
	Buffer    *writebuf.Buffer
	Link      *link.Table
	Path      *paths.Table
	Refresher *expiry.Refresher

	Source    Source
	Rows      extension.RowReader
	Bulk      extension.ManyReader
	Snapshots *snapshot.Source[SourceSnapshot]
	Latency   *table.Latencies

	seed     *mvcc.Seed
	quick    bool // most of its hits can take the short cut
	announce func(*memtable.Page) (end func())
	rowLoads percpu.Pool[rowLoad]
}

// Init completes a table whose exported fields are set.
func (t *Table) Init() {
	t.quick = t.Buffer == nil && t.IdleTTL == 0 && t.Ops.Trackers[0].Store.Shareable()
	t.seed = t.Ops.Trackers[0].Store.Seed()
	t.announce = t.announcer
	t.rowLoads.Init()
}

func (t *Table) usable() error { return t.Usable(t.Life) }

// Row appends one row to dst. snap may be nil.
func (t *Table) Row(ctx context.Context, why Purpose, snap *Snapshot, partition, key, dst []byte) (value []byte, found bool, err error) {
	r := t.newReader(ctx, why, snap, partition)
	r.seekRow(key)
	return r.readRow(dst)
}

// ManyRows reads n rows, and then starts a batch of refreshes. found may run for several rows at once.
func (t *Table) ManyRows(ctx context.Context, why Purpose, snap *Snapshot, refreshes *expiry.Batch,
	n int, address func(i int) (partition, key []byte), found func(i int, value []byte),
) error {
	defer t.Refresher.Start(ctx, refreshes)
	return t.gather(n, func(i int) *Reader {
		partition, key := address(i)
		r := t.newReader(ctx, why, snap, partition)
		r.seekRow(key)
		if t.Bulk != nil {
			r.refreshes = refreshes
		}
		return r
	}, func(i int, page rowbuf.Rows) {
		_, value := page.At(0)
		found(i, value)
	})
}

// CheckScan returns why a scan cannot start, if there is a reason.
func (t *Table) CheckScan(partition []byte, limit int) error {
	if limit < 0 {
		return fmt.Errorf("rowcache: Limit is %d, and must not be negative", limit)
	}
	return cmp.Or(t.usable(), CheckKeys(partition, nil))
}

// Scan returns a reader of a range. [Reader.Release] must follow.
func (t *Table) Scan(ctx context.Context, snap *Snapshot, partition []byte, span keyspan.Span, reverse bool, limit int) *Reader {
	r := t.newReader(ctx, scanning, snap, partition)
	r.seekRange(span, reverse, limit)
	return r
}

// ScanMany reads one range of several partitions. deliver gets the pages of each in order, and may run
// for several partitions at once.
func (t *Table) ScanMany(ctx context.Context, snap *Snapshot, partitions [][]byte, span keyspan.Span, reverse bool, limit int,
	deliver func(i int, page rowbuf.Rows),
) error {
	return t.gather(len(partitions), func(i int) *Reader { return t.Scan(ctx, snap, partitions[i], span, reverse, limit) }, deliver)
}
