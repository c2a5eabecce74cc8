package tree

import (
	"bytes"

	"github.com/shoal/shoal/arena"
)

// A node below sparse joins a sibling if both fit in roomy, which leaves enough
// space that they do not split again at once.
const (
	sparse = fanout / 2
	roomy  = fanout * 5 / 6
)

func (f Forest) newNode(level uint8, capacity int, secondary bool) (ref, *node) {
	size := nodeHeader + capacity*refBytes
	if level > 0 {
		size += fanout * refBytes
	}
	at := f.arena.Alloc(arena.Tree, size)
	n := f.node(at)
	n.count = 0
	n.capacity = uint16(capacity)
	n.level = level
	n.root = false
	n.secondary = secondary
	return at, n
}

func (f Forest) setRoot(tree, at ref) {
	f.anchor(tree).Root = at
	if at != 0 {
		f.node(at).parent, f.node(at).root = tree, true
	}
}

// Insert puts a record before p, or last if p is outside the tree. It allocates
// small blocks, which the caller must have reserved.
func (f Forest) Insert(tree arena.Ref, p Pos, rec arena.Ref) { f.insertAt(tree, p, rec, false) }

// Add is [Forest.Insert] at the place of the record's key, which the tree lacks.
func (f Forest) Add(tree arena.Ref, key []byte, rec arena.Ref) {
	// Rows mostly arrive in order, and then need neither a search nor a shift.
	if last := f.Last(tree); last.leaf != 0 {
		n := f.node(last.leaf)
		if n.count < n.capacity && bytes.Compare(f.recs.Key(n.records[last.index]), key) < 0 {
			n.records[n.count] = rec
			n.count++
			f.recs.At(rec).Link = last.leaf
			return
		}
	}
	p, _ := f.Seek(tree, key)
	f.Insert(tree, p, rec)
}

// InsertSecondary is [Forest.Insert] for a secondary tree.
func (f Forest) InsertSecondary(tree arena.Ref, p Pos, rec arena.Ref) { f.insertAt(tree, p, rec, true) }

func (f Forest) insertAt(tree ref, p Pos, rec ref, secondary bool) {
	if p.leaf == 0 {
		if p = f.Last(tree); p.leaf != 0 {
			p.index++
		} else {
			p.leaf, _ = f.newNode(0, smallestLeaf, secondary)
			f.setRoot(tree, p.leaf)
		}
	} else if p.index == 0 {
		// The end of the leaf before is the same place, and leaves the parents alone.
		if prev := f.Prev(p); prev.leaf != 0 {
			p = Pos{prev.leaf, prev.index + 1}
		}
	}
	f.insert(p.leaf, p.index, rec, 0)
}

// InsertAfter puts records, which are in order, right after prev. It allocates as Insert does.
func (f Forest) InsertAfter(prev arena.Ref, recs []arena.Ref) {
	for len(recs) > 0 {
		p := f.Locate(prev)
		n, i := f.node(p.leaf), p.index+1
		k := min(int(n.capacity-n.count), len(recs))
		if k == 0 {
			f.insert(p.leaf, i, recs[0], 0)
			k = 1
		} else {
			copy(n.records[i+k:], n.records[i:n.count])
			copy(n.records[i:], recs[:k])
			n.count += uint16(k)
			f.adopt(p.leaf, i, i+k)
		}
		prev, recs = recs[k-1], recs[k:]
	}
}

func (f Forest) insert(at ref, i int, rec, child ref) {
	n := f.node(at)
	switch {
	case n.count < n.capacity:
		f.place(at, i, rec, child)
	case n.capacity < fanout:
		wider, _ := f.newNode(0, min(2*int(n.capacity)+smallestLeaf, fanout), n.secondary)
		f.setRoot(n.parent, wider)
		f.transfer(at, 0, wider)
		f.arena.Free(at)
		f.place(wider, i, rec, child)
	default:
		f.split(at, i, rec, child)
	}
}

func (f Forest) split(at ref, i int, rec, child ref) {
	n := f.node(at)
	keep := fanout / 2
	if i == fanout && f.beside(at, +1).leaf == 0 {
		keep = fanout // rows that arrive in order leave full nodes behind
	}
	if n.root {
		top, _ := f.newNode(n.level+1, fanout, n.secondary)
		f.setRoot(n.parent, top)
		n.root = false
		f.place(top, 0, n.records[0], at)
	}
	right, r := f.newNode(n.level, fanout, n.secondary)
	f.transfer(at, keep, right)
	if i <= keep && keep < fanout {
		f.place(at, i, rec, child)
	} else {
		f.put(right, i-keep, rec, child)
	}
	f.insert(n.parent, f.node(n.parent).indexOfChild(at)+1, r.records[0], right)
}

// put inserts into a node that has room, and tells no parent.
func (f Forest) put(at ref, i int, rec, child ref) {
	n := f.node(at)
	copy(n.records[i+1:n.count+1], n.records[i:n.count])
	n.records[i] = rec
	if n.level > 0 {
		copy(n.children[i+1:n.count+1], n.children[i:n.count])
		n.children[i] = child
	}
	n.count++
	f.adopt(at, i, i+1)
}

func (f Forest) place(at ref, i int, rec, child ref) {
	f.put(at, i, rec, child)
	if i == 0 {
		f.publishFirst(at)
	}
}

// adopt points the members in [from, to) of a node back at it.
func (f Forest) adopt(at ref, from, to int) {
	n := f.node(at)
	for i := from; i < to; i++ {
		if n.level > 0 {
			f.node(n.children[i]).parent = at
		} else if !n.secondary {
			f.recs.At(n.records[i]).Link = at
		}
	}
}

// transfer moves the members of one node, from start on, to the end of another.
func (f Forest) transfer(from ref, start int, to ref) {
	src, dst := f.node(from), f.node(to)
	had := int(dst.count)
	dst.count += uint16(copy(dst.records[had:dst.capacity], src.records[start:src.count]))
	if src.level > 0 {
		copy(dst.children[had:], src.children[start:src.count])
	}
	src.count = uint16(start)
	f.adopt(to, had, int(dst.count))
}

// publishFirst tells the ancestors that name a node of its new first record.
func (f Forest) publishFirst(at ref) {
	for n := f.node(at); !n.root; {
		parent := f.node(n.parent)
		i := parent.indexOfChild(at)
		if i == 0 && parent.root { // so that evicting the oldest rows leaves the root in every processor's cache
			return
		}
		parent.records[i] = n.records[0]
		if i > 0 {
			return
		}
		at, n = n.parent, parent
	}
}

// Replace puts a record with the same key in the place of another.
func (f Forest) Replace(old, rec arena.Ref) { f.ReplaceAt(f.Locate(old), rec) }

// ReplaceAt is [Forest.Replace] by place, which also works in a secondary tree.
func (f Forest) ReplaceAt(p Pos, rec arena.Ref) {
	f.node(p.leaf).records[p.index] = rec
	f.adopt(p.leaf, p.index, p.index+1)
	if p.index == 0 {
		f.publishFirst(p.leaf)
	}
}

// Remove takes a record out of its tree.
func (f Forest) Remove(rec arena.Ref) {
	f.RemoveRun(f.Locate(rec), 1)
	f.recs.At(rec).Link = 0
}

// RemoveRun takes so many records out of one leaf, from p on. It leaves their links alone.
func (f Forest) RemoveRun(p Pos, count int) { f.remove(p.leaf, p.index, count) }

func (f Forest) remove(at ref, i, count int) {
	n := f.node(at)
	rest := n.records[i:n.count]
	copy(rest, rest[count:])
	if n.level > 0 {
		copy(n.children[i:], n.children[i+count:n.count])
	}
	n.count -= uint16(count)
	switch {
	case n.root:
		f.lowerRoot(at)
	case n.count == 0:
		f.dropNode(at)
	default:
		if i == 0 {
			f.publishFirst(at)
		}
		if n.count < sparse {
			f.joinSibling(at)
		}
	}
}

func (f Forest) lowerRoot(at ref) {
	for n := f.node(at); n.count == 0 || n.count == 1 && n.level > 0; n = f.node(at) {
		var next ref
		if n.count == 1 {
			next = n.children[0]
		}
		f.setRoot(n.parent, next)
		f.arena.Free(at)
		if at = next; at == 0 {
			return
		}
	}
}

func (f Forest) dropNode(at ref) {
	parent := f.node(at).parent
	i := f.node(parent).indexOfChild(at)
	f.arena.Free(at)
	f.remove(parent, i, 1)
}

func (f Forest) joinSibling(at ref) {
	parent := f.node(f.node(at).parent)
	i := parent.indexOfChild(at)
	for j := max(i-1, 0); j <= i && j+1 < int(parent.count); j++ {
		left, right := parent.children[j], parent.children[j+1]
		if f.node(left).count+f.node(right).count <= roomy {
			f.transfer(right, 0, left)
			f.dropNode(right)
			return
		}
	}
}

// NodeMoved repairs the references to a node.
func (f Forest) NodeMoved(from, to arena.Ref) {
	n := f.node(to)
	if n.root {
		f.anchor(n.parent).Root = to
	} else {
		parent := f.node(n.parent)
		parent.children[parent.indexOfChild(from)] = to
	}
	f.adopt(to, 0, int(n.count))
}

// AnchorMoved repairs the reference to a tree's anchor.
func (f Forest) AnchorMoved(to arena.Ref) { f.setRoot(to, f.anchor(to).Root) }
