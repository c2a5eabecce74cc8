package memo

import (
	"context"
	"fmt"
	"reflect"
	"sync/atomic"

	"github.com/shoal/shoal/memo/internal/size"
)

// An entry is the typed side of a slot. The boxes that it is given are its own.
type entry interface {
	fmt.Stringer

	// These run the user's code.
	compute(context.Context, *Reader) (box, error)
	equal(a, b box) bool
	measure(box) (value, entry int64)

	show(b box, expires moment) // to hits
	hide()
	remove()
}

// A box holds a value of any query, and never changes.
type box interface{ isBox() }

type typedBox[V any] struct {
	expires moment
	value   V
}

func (*typedBox[V]) isBox() {}

type typedEntry[K comparable, V any] struct {
	hit atomic.Pointer[typedBox[V]]
	slot
	owner *Query[K, V]
	key   K
}

func newEntry[K comparable, V any](q *Query[K, V], key K) *typedEntry[K, V] {
	e := &typedEntry[K, V]{owner: q, key: key}
	e.entry, e.query = e, &q.query
	return e
}

func (e *typedEntry[K, V]) String() string { return fmt.Sprintf("%s(%v)", e.query.name, e.key) }

func (e *typedEntry[K, V]) compute(ctx context.Context, r *Reader) (box, error) {
	value, err := e.owner.compute(ctx, r, e.key)
	if err != nil {
		return nil, err
	}
	return &typedBox[V]{never, value}, nil
}

func (e *typedEntry[K, V]) equal(a, b box) bool {
	return e.owner.options.Equal(a.(*typedBox[V]).value, b.(*typedBox[V]).value)
}

func (e *typedEntry[K, V]) measure(b box) (value, entry int64) {
	switch v := &b.(*typedBox[V]).value; {
	case e.owner.options.Size != nil:
		value = int64(max(0, e.owner.options.Size(*v)))
	case e.query.memo.options.Memory > 0:
		value = size.Deep(v)
	}
	// The query's map has a second copy of the key's fixed part.
	return value, int64(reflect.TypeFor[typedEntry[K, V]]().Size()) + size.Shallow(&e.key)
}

func (e *typedEntry[K, V]) show(b box, expires moment) {
	shown := b.(*typedBox[V])
	if shown.expires != expires {
		shown = &typedBox[V]{expires, shown.value}
	}
	e.hit.Store(shown)
}

func (e *typedEntry[K, V]) hide()   { e.hit.Store(nil) }
func (e *typedEntry[K, V]) remove() { e.owner.entries.Delete(e.key) }
