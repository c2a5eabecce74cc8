package rowcache

import (
	"context"

	"github.com/shoal/shoal/rowcache/internal/memtable"
)

// readManyThrough answers the lookups that go through with one call, if the source reads in bulk.
// A lapse is when the database has the most to do.
func (t *Table) readManyThrough(all []*reader) error {
	if t.membership == nil || t.bulk == nil {
		return nil
	}
	var through []*reader
	var pages []*memtable.Page
	for _, r := range all {
		if r.state == fromSource && r.purpose == getting && r.snap == nil {
			through = append(through, r)
			pages = append(pages, &memtable.Page{Table: &t.info, Partition: r.partition, Span: r.walk.Rest.Clone()})
		}
	}
	if len(through) < 2 { // one may share its query with equal reads
		return nil
	}
	for _, r := range through {
		r.missed, r.options.Expires = true, t.cache.snapshots.Clock()
	}
	_, err := through[0].aside(func(ctx context.Context) (*memtable.Page, error) {
		limit := t.throughLimit()
		if err := limit.Acquire(ctx); err != nil {
			return nil, t.readError(err)
		}
		defer limit.Release()
		return nil, t.fetchMany(ctx, pages)
	})
	for i, r := range through {
		r.state, r.walk.Done, r.page = fromShard, true, pages[i].Rows
	}
	return err
}
