package rowcache

import (
	"context"
	"errors"
	"iter"
	"reflect"
	"sync/atomic"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/cow"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/paths"
	"github.com/shoal/shoal/rowcache/internal/read"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/writebuf"
)

// A backend is a source, as all the tables that mirror it share it.
type backend struct {
	source    Source
	writer    Writer                                // may be nil
	snapshots *snapshot.Source[read.SourceSnapshot] // nil unless it is a Snapshotter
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
		b.writer, _ = source.(Writer)
		if s, ok := source.(Snapshotter); ok {
			b.snapshots = snapshot.NewSource(c.snapshots.Timeline, c.life, c.options.SourceSnapshots, func(ctx context.Context) (read.SourceSnapshot, error) {
				taken, err := s.Snapshot(ctx)
				if err == nil && taken == nil {
					err = errors.New("the source's Snapshot returned nil")
				}
				return pageSnapshot{taken}, err
			})
		}
		if p, ok := source.(extension.Provider); ok {
			b.database = paths.NewDatabase(extension.DatabaseOf(p), &c.links, b.prepareSnapshots())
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

// prepareSnapshots returns [snapshot.Source.Prepare], or nil if the source has no snapshots.
func (b *backend) prepareSnapshots() func(context.Context, mvcc.Seq) error {
	if b.snapshots == nil {
		return nil
	}
	return b.snapshots.Prepare
}

// ReadPage makes a backend a [read.Source].
func (b *backend) ReadPage(ctx context.Context, p *memtable.Page, limit int) error {
	p.Synced = false
	if f := b.feed.Load(); f != nil {
		if own := f.options.Load().Read; own != nil {
			return fillPage(ctx, p, limit, own(ctx, p.Table.Name, p.Partition, rangeOf(p, limit), &p.Synced))
		}
	}
	return fillPage(ctx, p, limit, b.source.Read(ctx, p.Table.Name, p.Partition, rangeOf(p, limit)))
}

// A pageSnapshot is a source snapshot, as package read calls it.
type pageSnapshot struct{ SourceSnapshot }

func (s pageSnapshot) Bulk() extension.ManyReader {
	bulk, _ := s.SourceSnapshot.(extension.ManyReader)
	return bulk
}

func (s pageSnapshot) ReadPage(ctx context.Context, p *memtable.Page, limit int) error {
	return fillPage(ctx, p, limit, s.Read(ctx, p.Table.Name, p.Partition, rangeOf(p, limit)))
}

func rangeOf(p *memtable.Page, limit int) Range {
	return Range{Start: p.Span.Start, End: p.Span.End, Reverse: p.Reverse, Limit: limit}
}

func fillPage(ctx context.Context, p *memtable.Page, limit int, rows iter.Seq2[Row, error]) error {
	for row, err := range rows {
		if err != nil {
			return err
		}
		if full, err := read.AddRow(p, row.Key, row.Value, limit); full || err != nil {
			return err
		}
	}
	// A source that gives up in silence must not pass for one with no more rows.
	return ctx.Err()
}
