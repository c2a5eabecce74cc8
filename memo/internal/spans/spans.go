// Package spans finds which of many ranges of keys overlap a given one, in time
// logarithmic in those of the same partition.
package spans

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/keyspan"
)

// An Index holds items by span, and by a hash of their partition. The zero Index is empty. It is not
// safe for concurrent use.
type Index[T any] struct{ roots map[journal.Hash]*Item[T] }

// An Item is a value's place in an Index.
type Item[T any] struct {
	Partition journal.Hash

	value       T
	span        *keyspan.Span
	id          uint64 // random; orders the items with one start
	left, right *Item[T]
	last        *Item[T] // of this subtree, the item that ends last
}

// whole spares the items of whole partitions a span each.
var whole keyspan.Span

// Insert adds a value under a copy of span, which must not be empty.
func (x *Index[T]) Insert(partition journal.Hash, span keyspan.Span, value T) *Item[T] {
	it := &Item[T]{Partition: partition, value: value, span: &whole, id: rand.Uint64()}
	if bounds, n := slices.Concat(span.Start, span.End), len(span.Start); len(bounds) > 0 {
		it.span = &keyspan.Span{Start: bounds[:n], End: bounds[n:]}
	}
	if x.roots == nil {
		x.roots = map[journal.Hash]*Item[T]{}
	}
	before, after := x.roots[partition].split(it)
	x.roots[partition] = before.join(it.refresh()).join(after)
	return it
}

// Remove takes out an item that is in the index.
func (x *Index[T]) Remove(it *Item[T]) {
	switch root := x.roots[it.Partition].remove(it); {
	case root != nil:
		x.roots[it.Partition] = root
	case len(x.roots) == 1:
		x.roots = nil // a map never shrinks
	default:
		delete(x.roots, it.Partition)
	}
}

// AppendOverlapping appends the value of each item that shares a key with span, which must not be empty.
func (x *Index[T]) AppendOverlapping(dst []T, partition journal.Hash, span keyspan.Span) []T {
	return x.roots[partition].appendOverlapping(dst, span)
}

// AppendAll appends the value of each item.
func (x *Index[T]) AppendAll(dst []T) []T {
	for _, root := range x.roots {
		dst = root.appendOverlapping(dst, whole)
	}
	return dst
}

// A partition's items form a treap in the order of their starts. The methods here
// take the root of a subtree, which may be nil, and return its new root.

func below(key, end []byte) bool { return len(end) == 0 || bytes.Compare(key, end) < 0 }

func (it *Item[T]) precedes(other *Item[T]) bool {
	return cmp.Or(bytes.Compare(it.span.Start, other.span.Start), cmp.Compare(it.id, other.id)) < 0
}

// refresh recomputes last after a change of children.
func (it *Item[T]) refresh() *Item[T] {
	it.last = it
	for _, child := range [...]*Item[T]{it.left, it.right} {
		if end := it.last.span.End; child != nil && len(end) > 0 && below(end, child.last.span.End) {
			it.last = child.last
		}
	}
	return it
}

// priority mixes the id, since a treap whose priorities follow its order is a list.
func (it *Item[T]) priority() uint64 { return it.id * 0x9E3779B97F4A7C15 }

func (it *Item[T]) remove(gone *Item[T]) *Item[T] {
	switch {
	case it == gone:
		rest := it.left.join(it.right)
		it.left, it.right, it.last = nil, nil, nil
		return rest
	case gone.precedes(it):
		it.left = it.left.remove(gone)
	default:
		it.right = it.right.remove(gone)
	}
	return it.refresh()
}

func (it *Item[T]) split(at *Item[T]) (before, after *Item[T]) {
	if it == nil {
		return nil, nil
	}
	if it.precedes(at) {
		it.right, after = it.right.split(at)
		return it.refresh(), after
	}
	before, it.left = it.left.split(at)
	return before, it.refresh()
}

func (it *Item[T]) join(after *Item[T]) *Item[T] {
	switch {
	case it == nil || after == nil:
		return cmp.Or(it, after)
	case it.priority() > after.priority():
		it.right = it.right.join(after)
		return it.refresh()
	}
	after.left = it.join(after.left)
	return after.refresh()
}

func (it *Item[T]) appendOverlapping(dst []T, span keyspan.Span) []T {
	for ; it != nil && below(span.Start, it.last.span.End); it = it.right {
		dst = it.left.appendOverlapping(dst, span)
		if !below(it.span.Start, span.End) {
			break
		}
		if below(span.Start, it.span.End) {
			dst = append(dst, it.value)
		}
	}
	return dst
}
