package memo

import (
	"context"
	"reflect"

	"github.com/shoal/shoal/memo/internal/size"
)

// An entry is a query and a key, as the typed side of a slot. It is comparable, and so names the slot even
// while there is none. It is only given boxes of its own type.
type entry interface {
	// These run the user's code.
	compute(context.Context, *Reader) (box, error)
	equal(a, b box) bool
	measure(box) (value, entry int64)

	slot() *slot                     // makes one if there is none
	publish(s *slot, expires moment) // makes it a hit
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
	owner *Query[K, V]
	key   K
}

func (e typedEntry[K, V]) slot() *slot {
	s, _ := e.owner.slots.LoadOrCompute(e.key, func() *slot { return &slot{entry: e, query: &e.owner.query} })
	return s
}

func (e typedEntry[K, V]) compute(ctx context.Context, r *Reader) (box, error) {
	value, err := e.owner.compute(ctx, r, e.key)
	if err != nil {
		return nil, err
	}
	return &typedBox[V]{value}, nil
}

func (e typedEntry[K, V]) equal(a, b box) bool {
	return e.owner.options.Equal(a.(*typedBox[V]).value, b.(*typedBox[V]).value)
}

func (e typedEntry[K, V]) measure(b box) (value, entry int64) {
	v := &b.(*typedBox[V]).value
	switch {
	case e.owner.options.Size != nil:
		value = int64(max(0, e.owner.options.Size(*v)))
	case e.owner.memo.budgeted():
		value = size.Deep(v, e.owner.memo.options.Memory)
	}
	// Each of the query's maps has a copy of the key's fixed part.
	fixed := reflect.TypeFor[slot]().Size() + reflect.TypeFor[typedEntry[K, V]]().Size() + reflect.TypeFor[K]().Size() + reflect.TypeFor[hit[V]]().Size()
	return value, int64(fixed) + size.Shallow(&e.key)
}

func (e typedEntry[K, V]) publish(s *slot, expires moment) {
	e.owner.hits.Store(e.key, hit[V]{expires, s, s.value.(*typedBox[V]).value})
}

func (e typedEntry[K, V]) unpublish() { e.owner.hits.Delete(e.key) }
func (e typedEntry[K, V]) remove()    { e.owner.slots.Delete(e.key) }
