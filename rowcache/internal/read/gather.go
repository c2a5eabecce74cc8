package read

import (
	"context"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/shard"
)

const (
	// gatherWindow is how many readers of one call exist at once.
	gatherWindow = 4096
	// visitsPerMessage bounds the work of a message that serves many readers.
	visitsPerMessage = 128
	// parallelLoads is how many of one call's readers are at the source at once.
	parallelLoads = 8
)

// visits is the readers of one shard, as one message.
type visits struct {
	readers []*Reader
	load    bool
}

func (v *visits) Run(o *shard.Owner) {
	for _, r := range v.readers {
		if v.load && r.walk.Rest.IsPoint() {
			r.Run(o)
		} else {
			r.look()
		}
	}
}

// gather runs n readers of a table to their ends. deliver gets the pages of reader i in
// order, and may run for several readers at once.
func (t *Table) gather(n int, open func(i int) *Reader, deliver func(i int, page rowbuf.Rows)) (err error) {
	for start := 0; start < n && err == nil; start += gatherWindow {
		all := make([]*Reader, min(gatherWindow, n-start))
		for i := range all {
			all[i] = open(start + i)
		}
		err = call.ErrClosed
		if t.scatter(all) {
			err = readManyThrough(all)
		}
		if err == nil {
			err = t.finishAll(all, func(i int, page rowbuf.Rows) { deliver(start+i, page) })
		}
		for _, r := range all {
			r.Release()
		}
	}
	return err
}

// scatter makes each reader's first visit, with one message to each shard, and reports whether
// all the shards were open. If the source reads in bulk, it starts the loads as one.
func (t *Table) scatter(all []*Reader) (open bool) {
	ctx := all[0].ctx
	byShard := make([][]*Reader, len(t.Ops.Trackers))
	for _, r := range all {
		if !r.walk.Done && r.unflushed() == nil {
			byShard[r.shard.Number] = append(byShard[r.shard.Number], r)
		}
	}
	var futures []*shard.Future
	for i, readers := range byShard {
		for part := range slices.Chunk(readers, visitsPerMessage) {
			futures = append(futures, t.Ops.Trackers[i].Post(&visits{part, t.Bulk != nil && ctx.Err() == nil}))
		}
	}
	open = true
	for _, future := range futures {
		open = future.Wait() && open
	}
	var tickets []*inflight.Ticket
	for _, r := range all {
		if r.ticket.Leads() {
			tickets = append(tickets, &r.ticket)
		}
	}
	if len(tickets) > 0 && open {
		backlog := all[0].backlog()
		inflight.StartTogether(ctx, tickets, func(ctx context.Context, pages []*memtable.Page) error {
			return t.Link.Load(ctx, backlog, func() (synced bool, _ error) { return false, t.fetchMany(ctx, t.Bulk, pages) })
		})
	}
	return open
}

// finishAll starts no load after the first error. The other readers then take expired rows, if they may.
func (t *Table) finishAll(all []*Reader, deliver func(i int, page rowbuf.Rows)) error {
	var failure atomic.Pointer[error]
	finish := func(i int) {
		for r := all[i]; r.state != unvisited || !r.walk.Done; {
			if cause := failure.Load(); cause != nil && r.state != fromShard && r.state != fromLoad && !r.fallBack(*cause) {
				return
			}
			page, err := r.Next()
			if err != nil {
				failure.CompareAndSwap(nil, new(err))
				return
			}
			if page.Len() > 0 {
				deliver(i, page)
			}
		}
	}
	var slow []int
	for i, r := range all {
		if r.state != fromShard && r.state != fromLoad && (r.state != unvisited || !r.walk.Done) {
			slow = append(slow, i)
		}
	}
	for _, state := range [...]readState{fromShard, fromLoad} {
		for i, r := range all {
			if r.state == state {
				finish(i)
			}
		}
	}
	if len(slow) == 1 {
		finish(slow[0])
	} else if !inParallel(slow, finish) {
		failure.CompareAndSwap(nil, new(call.ErrExited))
	}
	if err := failure.Load(); err != nil {
		return *err
	}
	return nil
}

// inParallel reports whether all the calls have returned, and none has ended its goroutine.
func inParallel(readers []int, finish func(i int)) bool {
	var loads errgroup.Group
	var returned atomic.Int32
	loads.SetLimit(parallelLoads)
	for _, i := range readers {
		loads.Go(func() error {
			finish(i)
			returned.Add(1)
			return nil
		})
	}
	return loads.Wait() == nil && int(returned.Load()) == len(readers)
}
