package memo

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/shoal/shoal/memo/internal/queue"
)

// QueryOptions configures a Query. The zero value works.
type QueryOptions[V any] struct {
	// Capacity is how many values the query holds at most. The one that was used
	// longest ago goes first. Above 4,096, that order is accurate only to about 64 uses.
	// Zero means no limit.
	Capacity int
	// Equal reports whether no query could distinguish two values. Nil means
	// [reflect.DeepEqual]. If the old value was evicted, a 64-bit hash of the query's
	// inputs is compared instead.
	Equal func(a, b V) bool
	// Size returns a value's bytes. If it is nil, the value is measured by reflection, with
	// all that it refers to, except through a struct that has a lock.
	Size func(V) int
}

// A Query is a function from a key to a value, with the values that it has stored.
type Query[K comparable, V any] struct {
	// Both maps change only under Memo.mu. hits has the values whose leases are not revoked.
	hits    *xsync.MapOf[K, hit[V]]
	slots   *xsync.MapOf[K, *slot]
	compute func(context.Context, *Reader, K) (V, error)
	options QueryOptions[V]
	query
}

// A query is the part of a Query that does not depend on its types.
type query struct {
	memo     *Memo
	name     string
	eachSlot func(func(*slot))
	recency  recency
	byUse    queue.Queue[int64, *slot]
	counts   Counts
}

// Define adds a query under a name that m does not have yet.
//
// compute runs on a goroutine of its own, and may start others. Its context has the
// values of the first caller's, and ends when all callers have left. An error, a
// panic or [runtime.Goexit] goes to the callers as an error, and is not stored. Nor is the value of a
// computation that met an error and went on. Within one outer call, a query that has failed is not
// tried again.
func Define[K comparable, V any](
	m *Memo, name string, compute func(ctx context.Context, r *Reader, key K) (V, error), o QueryOptions[V],
) (*Query[K, V], error) {
	switch {
	case name == "":
		return nil, errors.New("memo: a query needs a name")
	case compute == nil:
		return nil, fmt.Errorf("memo: the function of query %q is nil", name)
	}
	if o.Equal == nil {
		o.Equal = func(a, b V) bool { return reflect.DeepEqual(a, b) }
	}
	q := &Query[K, V]{
		hits: xsync.NewMapOf[K, hit[V]](), slots: xsync.NewMapOf[K, *slot](),
		compute: compute, options: o,
	}
	q.memo, q.name = m, name
	q.eachSlot = func(visit func(*slot)) {
		for _, s := range q.slots.Range {
			visit(s)
		}
	}
	if err := q.SetCapacity(o.Capacity); err != nil {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.closed:
		return nil, ErrClosed
	case m.queries[name] != nil:
		return nil, fmt.Errorf("memo: query %q is already defined", name)
	}
	m.queries[name] = &q.query
	return q, nil
}

// Get returns the value for a key, as it was at some moment of the call. Concurrent
// callers share one computation, and one's cancellation fails no other. Once a caller
// has given up on a computation, later callers start another.
//
// Callers do not share a computation whose rows have changed since it read them. If the rows keep
// changing, the direct callers of a key run at most two computations at a time, and each serves all
// the callers that arrived before it began.
//
// If its snapshot is too old for a read, a query goes on in a new one, provided that all it has read
// is unchanged. Otherwise the call starts again, with the rows that it has cached. Get returns
// [rowcache.ErrSnapshotTooOld] after ten tries that got no further, or 10,000 in all.
//
// Under the context of a running query, Get answers for that query's point in time,
// and makes that query depend on this one.
//
// Otherwise, if a stored value is known to be right, Get takes no lock, allocates
// nothing, and ignores the end of ctx.
func (q *Query[K, V]) Get(ctx context.Context, key K) (V, error) {
	caller, _ := ctx.Value(flightKey{}).(*flight)
	if h, found := q.hits.Load(key); found && caller == nil && (h.expires == never || q.memo.now() < h.expires) && !q.memo.cache.Overdue() {
		q.touch(h.slot)
		return h.value, nil
	}
	return q.miss(ctx, caller, key)
}

func (q *Query[K, V]) miss(ctx context.Context, caller *flight, key K) (value V, err error) {
	if key != key { //nolint:gocritic // a NaN could be stored, and never found or removed
		return value, fmt.Errorf("memo: query %q: the key is not equal to itself", q.name)
	}
	if caller != nil && caller.memo != q.memo && !caller.finished() { // a context may outlive its query
		return value, fmt.Errorf("memo: query %q calls query %q, which belongs to another Memo", caller.slot.query.name, q.name)
	}
	q.memo.mu.Lock()
	defer q.memo.mu.Unlock()
	a := q.memo.call(ctx, caller, typedEntry[K, V]{q, key})
	if a.err != nil {
		return value, a.err
	}
	return a.value.(*typedBox[V]).value, nil
}

// SetCapacity changes [QueryOptions.Capacity], which holds when it returns.
func (q *Query[K, V]) SetCapacity(capacity int) error {
	if err := checkNotNegative(fmt.Sprintf("the capacity of query %q", q.name), capacity); err != nil {
		return err
	}
	q.memo.mu.Lock()
	defer q.memo.mu.Unlock()
	q.recency.capacity.Store(int64(capacity))
	q.memo.makeRoom(&q.query)
	return nil
}
