package read

import (
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/rowcache/internal/memtable"
)

// unflushed returns the writes that a reader must lay over the shards' rows, or nil.
func (r *Reader) unflushed() *memtable.View {
	switch b := r.table.Buffer; {
	case b == nil:
	case r.snap == nil:
		return b.View()
	default:
		for i := range r.snap.Held {
			if h := &r.snap.Held[i]; h.Buffer == b {
				return &h.View
			}
		}
	}
	return nil
}

// fetchOverlaid is fetch for a write-behind table. The view is from before the page, so a
// write that is flushed in between is in both.
func (r *Reader) fetchOverlaid(view *memtable.View) (_ rowbuf.Rows, err error) {
	if err := r.table.usable(); err != nil {
		return rowbuf.Rows{}, err
	}
	if r.mode.NoteExpiry != nil {
		r.expireAfter(r.table.Timeline.Clock())
	}
	page := memtable.Page{Table: r.table.Info, Partition: r.partition, Span: r.walk.Rest.Clone(), Reverse: r.walk.Reverse}
	limit := r.limit
	if page.Span.IsPoint() && view.Newest(page.Table, page.Partition, page.Span.Start) != nil {
		r.walk.Done = true
	} else {
		if limit > 0 {
			r.limit = max(limit, r.hidden)
		}
		page.Rows, err = r.fetch()
		r.limit = limit
		if err != nil {
			return rowbuf.Rows{}, err
		}
	}
	r.merged.Reset()
	passed := true
	if !r.walk.Done {
		page.Span, passed = page.Span.Until(r.walk.Rest, page.Reverse)
	}
	if passed {
		view.Overlay(&page, r.limit, &r.merged)
	}
	if r.merged.Len() < page.Rows.Len() {
		r.hidden = 2 * page.Rows.Len()
	}
	return r.merged, nil
}
