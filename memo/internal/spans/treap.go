package spans

import (
	"bytes"
	"cmp"

	"github.com/shoal/shoal/internal/keyspan"
)

// A partition's items form a treap in the order of their starts. The methods here
// take the root of a subtree, which may be nil, and return its new root.

func below(key, end []byte) bool { return len(end) == 0 || bytes.Compare(key, end) < 0 }

func (it *Item[T]) precedes(other *Item[T]) bool {
	return cmp.Or(bytes.Compare(it.span.Start, other.span.Start), cmp.Compare(it.serial, other.serial)) < 0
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

func (it *Item[T]) insert(fresh *Item[T]) *Item[T] {
	switch {
	case it == nil || fresh.priority > it.priority:
		fresh.left, fresh.right = it.split(fresh)
		return fresh.refresh()
	case fresh.precedes(it):
		it.left = it.left.insert(fresh)
	default:
		it.right = it.right.insert(fresh)
	}
	return it.refresh()
}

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
	case it.priority > after.priority:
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
