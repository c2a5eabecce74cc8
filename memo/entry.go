package memo

import (
	"context"
	"reflect"

	"github.com/shoal/shoal/memo/internal/size"
)

// An entry is the typed side of a slot. It is only given boxes of its own type.
type entry interface {
	// These run the user's code.
	compute(context.Context, *Reader) (box, error)
	equal(a, b box) bool
	measure(box) (value, entry int64)

	publish(b box, expires moment) // makes it a hit
	unpublish()
	remove()
}

// A box holds a value of any query, and never changes.
type box interface{ isBox() }

type typedBox[V any] struct{ value V }

func (*typedBox[V]) isBox() {}

// A hit holds the value inline, which spares a caller two CPU cache misses.
type hit[V any] struct {
	expires moment
	slot    *slot
	value   V
}

type typedEntry[K comparable, V any] struct {
	slot
	owner *Query[K, V]
	key   K
}

func newEntry[K comparable, V any](q *Query[K, V], key K) *typedEntry[K, V] {
	e := &typedEntry[K, V]{owner: q, key: key}
	e.entry, e.query = e, &q.query
	return e
}

func (e *typedEntry[K, V]) compute(ctx context.Context, r *Reader) (box, error) {
	value, err := e.owner.compute(ctx, r, e.key)
	if err != nil {
		return nil, err
	}
	return &typedBox[V]{value}, nil
}

func (e *typedEntry[K, V]) equal(a, b box) bool {
	return e.owner.options.Equal(a.(*typedBox[V]).value, b.(*typedBox[V]).value)
}

func (e *typedEntry[K, V]) measure(b box) (value, entry int64) {
	v := &b.(*typedBox[V]).value
	switch {
	case e.owner.options.Size != nil:
		value = int64(max(0, e.owner.options.Size(*v)))
	case e.query.memo.budgeted():
		value = size.Deep(v, e.query.memo.options.Memory)
	}
	// Each of the query's maps has a copy of the key's fixed part.
	fixed := reflect.TypeFor[typedEntry[K, V]]().Size() + reflect.TypeFor[K]().Size() + reflect.TypeFor[hit[V]]().Size()
	return value, int64(fixed) + size.Shallow(&e.key)
}

func (e *typedEntry[K, V]) publish(b box, expires moment) {
	e.owner.hits.Store(e.key, hit[V]{expires, &e.slot, b.(*typedBox[V]).value})
}

func (e *typedEntry[K, V]) unpublish() { e.owner.hits.Delete(e.key) }
func (e *typedEntry[K, V]) remove()    { e.owner.entries.Delete(e.key) }
