// Package read is the read loop, for all that a lookup with no lock cannot answer. A [Reader] takes each
// page from the shard where that knows it. Otherwise it joins a load, reads through to a source whose
// link is not trusted, or reads a source snapshot. It has no lock of its own.
package read

import (
	"context"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/paths"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/stats"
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
	Latency   *stats.Latencies
	// FeedSource returns the source for one miss, or nil if the table's feed has none of its own.
	FeedSource func() FeedSource
}

func (t *Table) usable() error { return t.Usable(t.Life) }

// Row appends one row to dst. snap may be nil.
func (t *Table) Row(ctx context.Context, why Purpose, snap *Snapshot, partition, key, dst []byte) (value []byte, found bool, err error) {
	return t.newReader(ctx, why, snap, partition).readRow(key, dst)
}

// Miss goes on with a Get that the index has not answered, and keeps its shard and its hash. load may be nil.
func (t *Table) Miss(ctx context.Context, s *inflight.Tracker, probe mvcc.Probe, partition, key, dst []byte, load expiry.Loader) (value []byte, found bool, err error) {
	r := t.newReaderIn(ctx, s, Getting, nil, partition)
	r.load, r.options.Probe = load, probe
	return r.readRow(key, dst)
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
