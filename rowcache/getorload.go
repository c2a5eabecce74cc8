package rowcache

import (
	"context"
	"errors"
	"fmt"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
)

type rowLoader = expiry.Loader

// GetOrLoad is [Table.Get] for a table with no source, which calls load on a miss and keeps a copy
// of the value. Concurrent misses of a row share one call, and what it returns is not stored if a
// write or an invalidation overtakes it. Its error or panic is returned, and not cached.
//
// load's context has the values of a caller's, and ends when no caller is left. So after an error,
// load may still be running. After a stale answer at ctx's deadline, it is called again in the background.
func (t *Table) GetOrLoad(ctx context.Context, partition, key, dst []byte, load func(context.Context) (value []byte, found bool, err error)) (value []byte, found bool, err error) {
	if load == nil {
		return dst, false, errors.New("rowcache: GetOrLoad needs a function to load with")
	}
	if t.backend != nil {
		if _, isLoader := t.backend.source.(extension.CacheAside); !isLoader {
			return dst, false, fmt.Errorf("rowcache: table %q mirrors a source, so only that may load its rows: use Get", t.info.Name)
		}
	}
	return t.get(ctx, t.ops.For(partition), partition, key, mvcc.Probe{}, dst, load)
}

// lookBeforeLoading is look for a table with no source, where a read would take a miss for an absence.
func (r *reader) lookBeforeLoading() {
	store, key := r.shard.Store, r.walk.Rest.Start
	value, found := store.Current(r.place(), key)
	if found {
		r.page.Append(key, value)
	}
	r.state = atGap
	if found || len(key) == 0 && store.NotFound(r.place()) {
		r.state, r.walk.Done = fromShard, true
	}
}

func (r *reader) fetcher() inflight.Fetcher {
	if r.load != nil {
		return &loaderFetcher{r.table, r.load}
	}
	return (*fetcher)(r.table)
}

type loaderFetcher struct {
	table *Table
	load  rowLoader
}

func (f *loaderFetcher) Fetch(ctx context.Context, l *inflight.Load) error {
	return f.table.link.Load(ctx, l.Backlog, func() (synced bool, _ error) { return false, f.table.fetchWith(ctx, f.load, &l.Page, l.Began) })
}

func (t *Table) fetchWith(ctx context.Context, load rowLoader, p *memtable.Page, began mvcc.Deadline) error {
	return t.callSource(ctx, p.Partition, began, func() error {
		value, found, err := load(ctx)
		switch {
		case err != nil:
		case found:
			p.Rows.Append(p.Span.Start, value)
		default:
			err = ctx.Err() // a loader that gives up must not pass for one that found nothing
		}
		return err
	})
}

// announcer is for the loads that are changes: they give a key a row that no deadline or write has foretold.
func (r *reader) announcer() func(*memtable.Page) (end func()) {
	t := r.table
	if r.purpose != reloading && t.backend != nil {
		return nil
	}
	return func(p *memtable.Page) (end func()) {
		n := observe.NewNotice()
		t.target().Notify(n, []mutation.Mutation{{Op: mutation.Invalidate, Table: &t.info, Partition: p.Partition, Key: p.Span.Start, Operand: p.Span.End}})
		return n.End
	}
}
