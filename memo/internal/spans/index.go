// Package spans finds which of many ranges of keys overlap a given one, in time
// logarithmic in those of the same partition.
package spans

import (
	"math/rand/v2"
	"slices"

	"github.com/shoal/shoal/internal/keyspan"
)

// An Index holds items by partition and span. The zero Index is empty. It is not
// safe for concurrent use.
type Index[T any] struct {
	trees  map[string]*tree[T]
	serial uint64
}

type tree[T any] struct {
	partition string
	root      *Item[T]
}

// An Item is a value's place in an Index.
type Item[T any] struct {
	value       T
	span        keyspan.Span
	serial      uint64 // orders the items with one start
	tree        *tree[T]
	left, right *Item[T]
	last        *Item[T] // of this subtree, the item that ends last
	priority    uint32
}

// Partition returns the partition that the item was inserted in.
func (it *Item[T]) Partition() string { return it.tree.partition }

// Insert adds a value under copies of partition and span, which must not be empty.
func (x *Index[T]) Insert(partition []byte, span keyspan.Span, value T) *Item[T] {
	t := x.trees[string(partition)]
	if t == nil {
		if x.trees == nil {
			x.trees = map[string]*tree[T]{}
		}
		t = &tree[T]{partition: string(partition)}
		x.trees[t.partition] = t
	}
	x.serial++
	bounds, n := slices.Concat(span.Start, span.End), len(span.Start)
	it := &Item[T]{
		value: value, span: keyspan.Span{Start: bounds[:n], End: bounds[n:]},
		serial: x.serial, tree: t, priority: rand.Uint32(),
	}
	t.root = t.root.insert(it)
	return it
}

// Remove takes out an item that is in the index.
func (x *Index[T]) Remove(it *Item[T]) {
	t := it.tree
	t.root = t.root.remove(it)
	if t.root != nil {
		return
	}
	delete(x.trees, t.partition)
	if len(x.trees) == 0 {
		x.trees = nil // a map never shrinks
	}
}

// AppendOverlapping appends the value of each item that shares a key with span.
func (x *Index[T]) AppendOverlapping(dst []T, partition []byte, span keyspan.Span) []T {
	if t := x.trees[string(partition)]; t != nil && !span.Empty() {
		return t.root.appendOverlapping(dst, span)
	}
	return dst
}

// AppendAll appends the value of each item.
func (x *Index[T]) AppendAll(dst []T) []T {
	for _, t := range x.trees {
		dst = t.root.appendOverlapping(dst, keyspan.Span{})
	}
	return dst
}
