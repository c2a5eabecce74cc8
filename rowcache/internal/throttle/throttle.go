// Package throttle keeps a recovery from overwhelming a source. It bounds the reads in flight,
// and lets equal reads that nothing caches share one. Its lock is a leaf.
package throttle

import (
	"context"
	"sync"
	"time"

	"github.com/shoal/shoal/rowcache/internal/call"
)

// A Limit has a token for each read in flight. A nil Limit bounds nothing.
type Limit chan struct{}

// NewLimit returns room for so many reads. Zero or less is no bound.
func NewLimit(reads int) Limit {
	if reads <= 0 {
		return nil
	}
	return make(Limit, reads)
}

// Acquire waits for room, in order of arrival. [Limit.Release] must follow if it succeeds.
func (l Limit) Acquire(ctx context.Context) error {
	if l == nil {
		return nil
	}
	select {
	case l <- struct{}{}:
		return nil
	default: // which spares ctx its channel
	}
	select {
	case l <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Release ends a read.
func (l Limit) Release() {
	if l != nil {
		<-l
	}
}

// longestWait is how long a read waits for the equal one before it, which may hang.
const longestWait = 100 * time.Millisecond

// A Group shares reads between callers with equal keys. A caller joins only a read that has
// not begun, since one that has may lack a commit that the caller knows of. So while one
// runs, the next gathers callers. The zero Group works.
type Group[K comparable, V any] struct {
	mu     sync.Mutex
	latest map[K]*read[V]
}

type read[V any] struct {
	begun bool // under the lock
	done  chan struct{}

	value   V
	err     error
	answers bool // false if its leader has given up
}

// Do returns the result of a call of f, its own or another caller's, that began after this call did.
func (g *Group[K, V]) Do(ctx context.Context, limit Limit, key K, f func() (V, error)) (value V, err error) {
	for {
		r, before, leads := g.join(key)
		if leads {
			g.lead(ctx, limit, key, r, before, f)
			return r.value, r.err
		}
		select {
		case <-r.done:
			if r.answers {
				return r.value, r.err
			}
		case <-ctx.Done():
			return value, ctx.Err()
		}
	}
}

func (g *Group[K, V]) join(key K) (r, before *read[V], leads bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if before = g.latest[key]; before != nil && !before.begun {
		return before, nil, false
	}
	if g.latest == nil {
		g.latest = map[K]*read[V]{}
	}
	r = &read[V]{done: make(chan struct{}), err: call.ErrExited}
	g.latest[key] = r
	return r, before, true
}

func (g *Group[K, V]) lead(ctx context.Context, limit Limit, key K, r, before *read[V], f func() (V, error)) {
	defer func() {
		g.mu.Lock()
		if g.latest[key] == r {
			delete(g.latest, key)
		}
		g.mu.Unlock()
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
			r.err = ctx.Err()
			return
		}
	}
	if err := limit.Acquire(ctx); err != nil {
		r.err = err
		return
	}
	defer limit.Release()
	g.mu.Lock()
	r.begun = true
	g.mu.Unlock()
	r.value, r.err = f()
}
