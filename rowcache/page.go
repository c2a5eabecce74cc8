package rowcache

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
)

// One read of a source stops at whichever of these comes first, so a scan of any
// length needs little of the Go heap.
const (
	pageRows  = 16 << 10
	pageBytes = 2 << 20
)

// A sourcePage is all the rows of a span, as one read of a source gave them.
type sourcePage struct {
	span    keyspan.Span
	reverse bool
	rows    rowbuf.Rows
}

// read fills the page. If it stops early, it cuts the span down to what it saw.
func (p *sourcePage) read(ctx context.Context, t *Table, source Source, partition []byte, limit int) error {
	if most := invariants.Limit(pageRows); limit == 0 || limit > most {
		limit = most
	}
	h, began := pickHome(t.homes, partition), t.cache.clock()
	t.count(h, sourceRead)
	err := guarded(func() error {
		r := Range{Start: p.span.Start, End: p.span.End, Reverse: p.reverse, Limit: limit}
		for row, err := range source.Read(ctx, t.name, partition, r) {
			if err == nil {
				err = p.add(row)
			}
			if err != nil {
				return err
			}
			if p.rows.Len() == limit || p.rows.Size() >= pageBytes {
				p.cutAt(row.Key)
				return nil
			}
		}
		// A source that gives up in silence must not pass for one with no more rows.
		return ctx.Err()
	})
	t.countRead(h, time.Duration(t.cache.clock()-began), err != nil && ctx.Err() == nil)
	if err == nil && t.feed != nil {
		err = guarded(func() error { return t.feed.Sync(ctx) }) // it may call observers
	}
	if err != nil {
		return fmt.Errorf("rowcache: read table %q: %w", t.name, err)
	}
	return nil
}

func (p *sourcePage) add(row Row) error {
	if err := checkKeys(nil, row.Key); err != nil {
		return err
	}
	if !p.span.Contains(row.Key) {
		return fmt.Errorf("the source yielded key %.64q, which is out of range [%.64q, %.64q)", row.Key, p.span.Start, p.span.End)
	}
	if n := p.rows.Len(); n > 0 {
		last, _ := p.rows.At(n - 1)
		if order := bytes.Compare(last, row.Key); order == 0 || (order > 0) != p.reverse {
			return fmt.Errorf("the source yielded key %.64q after %.64q, which is out of order", row.Key, last)
		}
	}
	p.rows.Append(row.Key, row.Value)
	return nil
}

func (p *sourcePage) cutAt(last []byte) {
	if p.reverse {
		p.span.Start = bytes.Clone(last)
	} else if !p.span.IsPoint() {
		p.span.End = keyspan.After(last).Append(nil)
	}
}
