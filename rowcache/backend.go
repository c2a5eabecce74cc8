package rowcache

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/cow"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/paths"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/rowcache/internal/writebuf"
)

// One read of a source stops at whichever of these comes first, so a scan of any
// length needs little of the Go heap.
const (
	pageRows  = 16 << 10
	pageBytes = 2 << 20
)

// A backend is a source, as all the tables that mirror it share it.
type backend struct {
	source    Source
	rows      extension.RowReader              // may be nil
	writer    Writer                           // may be nil
	snapshots *snapshot.Source[SourceSnapshot] // nil unless it is a Snapshotter
	feed      atomic.Pointer[Feed]

	publishing cow.List[*link.Table] // those of its tables that have a backplane
	sender     extension.Sender

	database *paths.Database // nil unless it is one

	// Under the lock of the tables.
	users  int              // tables, and a feed
	buffer *writebuf.Buffer // once a table is write-behind
}

// useBackend is called with the lock of the tables.
func (c *Cache) useBackend(source Source) *backend {
	b := c.backendOf(source)
	if b == nil {
		b = &backend{source: source, sender: link.NewSender()}
		b.rows, _ = source.(extension.RowReader)
		b.writer, _ = source.(Writer)
		if s, ok := source.(Snapshotter); ok {
			b.snapshots = snapshot.NewSource(c.snapshots.Timeline, c.life, c.options.SourceSnapshots, func(ctx context.Context) (SourceSnapshot, error) {
				taken, err := s.Snapshot(ctx)
				if err == nil && taken == nil {
					err = errors.New("the source's Snapshot returned nil")
				}
				return taken, err
			})
		}
		if db := extension.DatabaseOf(source); db != nil {
			b.database = paths.NewDatabase(db, &c.links, b.prepareSnapshots())
		}
		c.backends.Add(b)
	}
	b.users++
	return b
}

func (c *Cache) backendOf(source Source) *backend {
	for _, b := range c.backends.Load() {
		if b.is(source) {
			return b
		}
	}
	return nil
}

func (c *Cache) releaseBackend(b *backend) error {
	c.tablesMu.Lock()
	b.users--
	unused := b.users == 0
	if unused {
		c.backends.Remove(b)
	}
	c.tablesMu.Unlock()
	if !unused {
		return nil
	}
	if b.buffer != nil {
		b.buffer.Close()
	}
	return b.closeSnapshots()
}

func (b *backend) closeSnapshots() error {
	if b.snapshots == nil {
		return nil
	}
	return b.snapshots.Close()
}

// is reports whether b, which may be nil, stands for a source. A source that ==
// cannot compare, such as a function, is like no other.
func (b *backend) is(source Source) bool {
	if b == nil || source == nil {
		return b == nil && source == nil
	}
	return reflect.ValueOf(source).Comparable() && b.source == source
}

// prepareSnapshots returns nil if the source has none.
func (b *backend) prepareSnapshots() func(context.Context, mvcc.Seq) error {
	if b.snapshots == nil {
		return nil
	}
	return b.snapshots.Prepare
}

// A fetcher is a table, as its loads see it.
type fetcher Table

func (f *fetcher) Fetch(ctx context.Context, l *inflight.Load) error {
	t, p := (*Table)(f), &l.Page
	return t.link.Load(ctx, l.Backlog, func() (synced bool, err error) {
		if feed := t.backend.feed.Load(); feed != nil {
			if o := feed.options.Load(); o.Read != nil {
				source := &feedReader{FeedOptions: o}
				err = t.fetch(ctx, source, p, l.Limit)
				return source.synced, err
			}
		}
		if rows := t.backend.rows; rows != nil && p.Span.IsPoint() {
			return false, t.callSource(ctx, p.Partition, l.Began, func() error { return rows.ReadRow(ctx, p.Partition, p.Span.Start, &p.Rows) })
		}
		return false, t.fetch(ctx, t.backend.source, p, l.Limit)
	})
}

// fetch fills a page. If it stops early, it cuts the page's span down to what it saw.
func (t *Table) fetch(ctx context.Context, source Source, p *memtable.Page, limit int) error {
	if most := invariants.Limit(pageRows); limit == 0 || limit > most {
		limit = most
	}
	return t.callSource(ctx, p.Partition, 0, func() error {
		r := Range{Start: p.Span.Start, End: p.Span.End, Reverse: p.Reverse, Limit: limit}
		for row, err := range source.Read(ctx, t.info.Name, p.Partition, r) {
			if err == nil {
				err = addRow(p, row)
			}
			if err != nil {
				return err
			}
			if p.Rows.Len() < limit && p.Rows.Size() < pageBytes {
				continue
			}
			if p.Reverse {
				p.Span.Start = bytes.Clone(row.Key)
			} else if !p.Span.IsPoint() {
				p.Span.End = keyspan.After(row.Key).Append(nil)
			}
			return nil
		}
		// A source that gives up in silence must not pass for one with no more rows.
		return ctx.Err()
	})
}

// fetchMany fills pages of one key each, in one call.
func (t *Table) fetchMany(ctx context.Context, pages []*memtable.Page) error {
	keys := make([]extension.Key, len(pages))
	for i, p := range pages {
		keys[i] = extension.Key{Partition: p.Partition, Key: p.Span.Start}
	}
	return t.callSource(ctx, keys[0].Partition, 0, func() error {
		err := t.bulk.ReadMany(ctx, t.info.Name, keys, func(i int, value []byte) { pages[i].Rows.Append(keys[i].Key, value) })
		return cmp.Or(err, ctx.Err())
	})
}

// callSource counts and times a read, from now if began is zero.
func (t *Table) callSource(ctx context.Context, partition []byte, began mvcc.Deadline, read func() error) error {
	if err := t.path.AwaitJoined(ctx); err != nil {
		return err
	}
	if began == 0 {
		began = t.cache.snapshots.Clock()
	}
	shard := t.ops.For(partition).Number
	t.info.Count(shard, table.SourceRead)
	err := call.Guard(read)
	took := time.Duration(t.cache.snapshots.Clock() - began)
	t.info.Add(shard, table.SourceNanos, uint64(took))
	t.latency.Add(took)
	if err != nil && ctx.Err() == nil {
		t.info.Count(shard, table.SourceError)
	}
	if t.path != nil && errors.Is(err, extension.ErrNotCacheable) {
		t.path.InvalidateAll() // its rows were cached while any caller could still see them all
	}
	return t.info.ReadError(err)
}

func addRow(p *memtable.Page, row Row) error {
	if len(row.Key) > keyspan.MaxKey {
		return checkKeys(nil, row.Key)
	}
	// A key that follows the last is on the right side of the span's first bound.
	rest, n := p.Span, p.Rows.Len()
	if n > 0 {
		last, _ := p.Rows.At(n - 1)
		if order := bytes.Compare(last, row.Key); order == 0 || (order > 0) != p.Reverse {
			if rest.Contains(row.Key) {
				return fmt.Errorf("the key of the source's row %d is out of order", n+1)
			}
		} else if p.Reverse {
			rest.End = nil
		} else {
			rest.Start = nil
		}
	}
	if len(rest.Start)+len(rest.End) > 0 && !rest.Contains(row.Key) {
		return fmt.Errorf("the key of the source's row %d is out of range", n+1)
	}
	p.Rows.Append(row.Key, row.Value)
	return nil
}
