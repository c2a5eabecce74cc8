package read

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// One read of a source stops at whichever of these comes first, so a scan of any
// length needs little of the Go heap.
const (
	pageRows  = 16 << 10
	pageBytes = 2 << 20
)

// A Source is package rowcache's, in terms of pages.
type Source interface {
	// ReadPage reads up to so many rows of a page's span, and gives each to [AddRow].
	ReadPage(ctx context.Context, p *memtable.Page, limit int) error
}

// A SourceSnapshot is a source at one point in time.
type SourceSnapshot interface {
	Source
	// Bulk returns nil if it cannot read many rows in one call.
	Bulk() extension.ManyReader
	Close() error
}

// A fetcher is a table, as its loads see it.
type fetcher Table

func (f *fetcher) Fetch(ctx context.Context, l *inflight.Load) error {
	t := (*Table)(f)
	p := &l.Page
	if l.Loader != nil { // so the table has no feed
		return t.fetchWith(ctx, l.Tracker(), l.Loader, p, l.Began)
	}
	return t.Link.Load(ctx, l.Backlog, func() (synced bool, err error) {
		if rows := t.Rows; rows != nil && p.Span.IsPoint() {
			return false, t.callSource(ctx, l.Tracker(), l.Began, func() error { return rows.ReadRow(ctx, p.Partition, p.Span.Start, &p.Rows) })
		}
		err = t.fetch(ctx, t.Source, p, l.Limit)
		return p.Synced, err
	})
}

func (t *Table) fetchWith(ctx context.Context, s *inflight.Tracker, load expiry.Loader, p *memtable.Page, began mvcc.Deadline) error {
	return t.callSource(ctx, s, began, func() error {
		value, found, err := load(ctx)
		if err != nil || !found {
			return cmp.Or(err, ctx.Err()) // a loader that gives up must not pass for one that found nothing
		}
		p.Rows.Append(p.Span.Start, value)
		return nil
	})
}

// fetch fills a page. If it stops early, it cuts the page's span down to what it saw.
func (t *Table) fetch(ctx context.Context, source Source, p *memtable.Page, limit int) error {
	if most := invariants.Limit(pageRows); limit == 0 || limit > most {
		limit = most
	}
	return t.callSource(ctx, t.Ops.For(p.Partition), 0, func() error { return source.ReadPage(ctx, p, limit) })
}

// AddRow checks and appends a source's row. If the page is then full, it cuts its span down to what was read.
func AddRow(p *memtable.Page, key, value []byte, limit int) (full bool, err error) {
	if err := checkRow(p, key); err != nil {
		return false, err
	}
	p.Rows.Append(key, value)
	switch {
	case p.Rows.Len() < limit && p.Rows.Size() < pageBytes:
		return false, nil
	case p.Reverse:
		p.Span.Start = bytes.Clone(key)
	case !p.Span.IsPoint():
		p.Span.End = keyspan.After(key).Append(nil)
	}
	return true, nil
}

// fetchMany fills pages of one key each, in one call.
func (t *Table) fetchMany(ctx context.Context, source extension.ManyReader, pages []*memtable.Page) error {
	keys := make([]extension.Key, len(pages))
	for i, p := range pages {
		keys[i] = extension.Key{Partition: p.Partition, Key: p.Span.Start}
	}
	return t.callSource(ctx, t.Ops.For(keys[0].Partition), 0, func() error {
		err := source.ReadMany(ctx, t.Name, keys, func(i int, value []byte) { pages[i].Rows.Append(keys[i].Key, value) })
		return cmp.Or(err, ctx.Err())
	})
}

// callSource counts and times a read, from now if began is zero.
func (t *Table) callSource(ctx context.Context, s *inflight.Tracker, began mvcc.Deadline, read func() error) error {
	if err := t.Path.AwaitJoined(ctx); err != nil {
		return err
	}
	if began == 0 {
		began = t.Timeline.Clock()
	}
	shard := s.Number
	t.Count(shard, table.SourceRead)
	err := call.Guard(read)
	took := time.Duration(t.Timeline.Clock() - began)
	t.Add(shard, table.SourceNanos, uint64(took))
	t.Latency.Add(took)
	if err != nil && ctx.Err() == nil {
		t.Count(shard, table.SourceError)
	}
	if t.Path != nil && errors.Is(err, extension.ErrNotCacheable) {
		t.Path.InvalidateAll() // its rows were cached while any caller could still see them all
	}
	return t.ReadError(err)
}

func checkRow(p *memtable.Page, key []byte) error {
	if len(key) > keyspan.MaxKey {
		return fmt.Errorf("%w: a row key of %d bytes, and the limit is %d", inflight.ErrTooLarge, len(key), keyspan.MaxKey)
	}
	// A key that follows the last is on the right side of the span's first bound.
	rest, n := p.Span, p.Rows.Len()
	if n > 0 {
		last, _ := p.Rows.At(n - 1)
		if order := bytes.Compare(last, key); order == 0 || (order > 0) != p.Reverse {
			if rest.Contains(key) {
				return fmt.Errorf("the key of the source's row %d is out of order", n+1)
			}
		} else if p.Reverse {
			rest.End = nil
		} else {
			rest.Start = nil
		}
	}
	if len(rest.Start)+len(rest.End) > 0 && !rest.Contains(key) {
		return fmt.Errorf("the key of the source's row %d is out of range", n+1)
	}
	return nil
}
