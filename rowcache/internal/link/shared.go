package link

import (
	"context"
	"sync"
	"time"

	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/memtable"
)

// A ReadKey is all that a read of the source depends on.
type ReadKey struct {
	Table                 *Table
	Partition, Start, End string
	Limit                 int
	Reverse               bool
}

// sharedReads has the latest of the reads that go through under each key. Its lock is a leaf.
type sharedReads struct {
	mu     sync.Mutex
	latest map[ReadKey]*sharedRead
}

type sharedRead struct {
	begun bool // under the lock
	done  chan struct{}

	page    *memtable.Page
	err     error
	answers bool // false if its leader has given up
}

// longestWait is how long a read waits for the equal one before it, which may hang.
const longestWait = 100 * time.Millisecond

// Shared is [Table.Limited] for a read that goes through. It joins an equal one that has not begun, since
// one that has may lack a commit that the caller knows of. So while one runs, the next gathers callers.
func (t *Table) Shared(ctx context.Context, key ReadKey, read func() (*memtable.Page, error)) (*memtable.Page, error) {
	shared := &t.link.shared
	for {
		shared.mu.Lock()
		r := shared.latest[key]
		if r == nil || r.begun {
			own := &sharedRead{done: make(chan struct{}), err: call.ErrExited}
			shared.latest[key] = own
			shared.mu.Unlock()
			return t.lead(ctx, key, own, r, read)
		}
		shared.mu.Unlock()
		select {
		case <-r.done:
			if r.answers {
				return r.page, r.err
			}
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (t *Table) lead(ctx context.Context, key ReadKey, r, before *sharedRead, read func() (*memtable.Page, error)) (*memtable.Page, error) {
	shared := &t.link.shared
	defer func() {
		shared.mu.Lock()
		if shared.latest[key] == r {
			delete(shared.latest, key)
		}
		shared.mu.Unlock()
		// A driver's own timer may fire before that of the context.
		deadline, has := ctx.Deadline()
		r.answers = r.err == nil || ctx.Err() == nil && (!has || time.Now().Before(deadline))
		close(r.done)
	}()
	if before != nil {
		select {
		case <-before.done:
		case <-time.After(longestWait):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	r.err = t.Limited(ctx, func() (err error) {
		shared.mu.Lock()
		r.begun = true
		shared.mu.Unlock()
		r.page, err = read()
		return err
	})
	return r.page, r.err
}
