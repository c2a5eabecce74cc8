package inflight

import (
	"cmp"
	"context"
	"errors"
	"runtime"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/memtable"
)

// A Ticket is a reader's place at a load. The zero Ticket has none.
type Ticket struct {
	Load   *Load
	role   role
	done   chan struct{}
	late   bool          // it came after a write, which rows that are unsynced may lack
	joined mvcc.Deadline // if the rows' deadlines were unknown then
}

type role uint8

const (
	leader role = iota // it runs the load
	follower
	// An inner reader runs within a load or a query. It keeps no load that it joins from being
	// cancelled, or a cycle of loads would outlive its callers.
	inner
	// A latecomer waits for a load that is storing its rows, and then finds them in the cache.
	latecomer
	// A bystander takes the rows of a load that was unsynced.
	bystander
)

// A Fetcher fills the page of a load from a source, or cuts its span down to what it saw.
type Fetcher interface {
	Fetch(ctx context.Context, l *Load) error
}

// Leads reports whether the ticket's load has yet to be started, and by this reader.
func (k Ticket) Leads() bool { return k.Load != nil && k.role == leader }

// Start runs the load of a ticket that leads. If its reader cannot give up, it spares a
// goroutine and returns once the load has ended.
func (k *Ticket) Start(ctx context.Context, f Fetcher) {
	k.role = follower
	if ctx.Done() == nil {
		k.Load.run(f)
		return
	}
	l := k.Load
	done := make(chan struct{})
	k.done = done
	go func() {
		defer close(done)
		growStack(false)
		l.run(f)
	}()
}

// growStack gives a new goroutine the stack that a load needs. Growing it later would take
// several steps, each of which adjusts every frame: a third of the cost of a miss.
//
//go:noinline
func growStack(never bool) {
	if never {
		var frame [8 << 10]byte
		runtime.KeepAlive(&frame)
	}
}

func (l *Load) run(f Fetcher) {
	defer l.finish()
	l.Err = call.ErrExited // stands if the source never returns
	l.Err = l.answered(f.Fetch(l.ctx, l))
}

// answered prepares the rows that a fetcher has read, unless err says that it failed. It returns the load's error.
func (l *Load) answered(err error) error {
	if err == nil || err == ErrUnsynced { //nolint:errorlint // a source's error may wrap anything
		return cmp.Or(l.prepare(), err)
	}
	return err
}

// StartTogether is [Ticket.Start] for loads that one call fetches. That is cancelled when all
// of them are. It always has its own goroutine, so a source that exits it fails only the loads.
func StartTogether(ctx context.Context, tickets []*Ticket, fetch func(context.Context, []*memtable.Page) error) {
	shared := &loadContext{life: tickets[0].Load.ctx.life, values: ctx}
	shared.members.Store(int32(len(tickets)))
	loads, pages, done := make([]*Load, len(tickets)), make([]*memtable.Page, len(tickets)), make(chan struct{})
	for i, k := range tickets {
		k.role, k.done, k.Load.ctx.shared = follower, done, shared
		loads[i], pages[i] = k.Load, &k.Load.Page
	}
	go func() {
		defer close(done)
		defer func() {
			for _, l := range loads {
				l.Err = call.ErrExited
				l.finish()
			}
			shared.cancel()
		}()
		err := fetch(shared, pages)
		failed, partly := errors.AsType[extension.KeyErrors](err)
		for i := range pages {
			if partly {
				err = failed[i]
			}
			loads[0].Err = loads[0].answered(err)
			loads[0].finish()
			loads = loads[1:]
		}
	}()
}

// Wait gives up a started ticket, and returns once its load has ended. It reports whether the
// load's page or error is for this reader. If not, the reader looks in the cache again.
func (k *Ticket) Wait(ctx context.Context) (answers bool, err error) {
	l, life := k.Load, k.Load.ctx.life
	var cancelled <-chan struct{}
	if k.role == inner {
		cancelled = l.ctx.Done()
	}
	if k.done != nil {
		select {
		case <-k.done:
			answers = k.role == follower || k.role == bystander || k.role == inner && (l.Err == nil || !l.ctx.abandoned.Load())
			answers = answers && (!k.late || !l.unsynced) && !l.expiredBy(k.joined)
		case <-cancelled:
		case <-life.Done():
		case <-ctx.Done():
		}
	}
	if err := life.Ready(ctx); err != nil {
		k.Leave()
		return false, err
	}
	answers = answers || k.done == nil
	*k = Ticket{}
	return answers, nil
}

// Leave gives up a started ticket, if there is one, and does not wait.
func (k *Ticket) Leave() {
	switch {
	case k.Load == nil:
	case k.role == follower:
		k.Load.leave()
	case k.role == inner:
		k.Load.closed.Store(true)
	}
	*k = Ticket{}
}
