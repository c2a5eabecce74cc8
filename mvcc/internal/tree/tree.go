// Package tree keeps records in key order, in B+trees that live in an arena.
//
// Nodes hold references and no keys: an inner node names each child by that
// child's first record, except that names along the tree's left edge may be stale, since no
// search needs them.
//
// Records link to their leaf and nodes to their parent, so removal and moves need no search,
// and removal needs no memory. A record may also be in secondary trees, which it
// does not link to.
package tree

import (
	"bytes"
	"slices"
	"sort"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/mvcc/internal/record"
)

type ref = arena.Ref

const (
	fanout       = 60 // makes a leaf 256 bytes
	smallestLeaf = 4  // a root leaf starts this small, since most partitions are
	nodeHeader   = 16
	refBytes     = 4
)

// An Anchor opens the block that owns a tree, and whose offset names the tree.
type Anchor struct {
	_    [3]uint32 // the arena's header, and the links of the eviction order
	Root arena.Ref
}

// A leaf's block ends after capacity records.
type node struct {
	_         uint32
	parent    ref // the anchor, for a root
	count     uint16
	capacity  uint16
	level     uint8 // zero for a leaf
	root      bool
	secondary bool
	_         byte
	records   [fanout]ref
	children  [fanout]ref
}

// A Forest is all the trees of an arena.
type Forest struct {
	arena *arena.Arena
	recs  record.Records
}

// New returns the forest of an arena.
func New(a *arena.Arena) Forest { return Forest{arena: a, recs: record.Records{Mem: a.Memory()}} }

func (f Forest) node(at ref) *node     { return region.At[node](f.recs.Mem, at) }
func (f Forest) anchor(at ref) *Anchor { return region.At[Anchor](f.recs.Mem, at) }

func (n *node) indexOfChild(child ref) int { return slices.Index(n.children[:n.count], child) }

func (n *node) firstSearched() int { return int(min(n.level, 1)) }

// A Pos is the place of a record, until its tree next changes. The zero Pos is
// outside the tree.
type Pos struct {
	leaf  ref
	index int
}

// At returns the record at p, or zero.
func (f Forest) At(p Pos) arena.Ref {
	if p.leaf == 0 {
		return 0
	}
	return f.node(p.leaf).records[p.index]
}

// Locate returns the place of a record.
func (f Forest) Locate(rec arena.Ref) Pos {
	leaf := f.recs.At(rec).Link
	n := f.node(leaf)
	if n.records[0] == rec { // as for most victims
		return Pos{leaf, 0}
	}
	f.prefetchNode(leaf, fanout)
	return Pos{leaf, slices.Index(n.records[:n.count], rec)}
}

// TreeOf returns the tree that holds a record.
func (f Forest) TreeOf(rec arena.Ref) arena.Ref {
	n := f.node(f.recs.At(rec).Link)
	for !n.root {
		n = f.node(n.parent)
	}
	return n.parent
}

// First returns the place of a tree's first record.
func (f Forest) First(tree arena.Ref) Pos { return f.edge(f.anchor(tree).Root, false) }

// Last returns the place of a tree's last record.
func (f Forest) Last(tree arena.Ref) Pos { return f.edge(f.anchor(tree).Root, true) }

func (f Forest) edge(at ref, last bool) Pos {
	for at != 0 {
		n := f.node(at)
		i := 0
		if last {
			i = int(n.count) - 1
		}
		if n.level == 0 {
			return Pos{at, i}
		}
		at = n.children[i]
	}
	return Pos{}
}

// Next returns the place after p.
func (f Forest) Next(p Pos) Pos {
	if p.index+1 < int(f.node(p.leaf).count) {
		return Pos{p.leaf, p.index + 1}
	}
	return f.beside(p.leaf, +1)
}

// Prev returns the place before p.
func (f Forest) Prev(p Pos) Pos {
	if p.index > 0 {
		return Pos{p.leaf, p.index - 1}
	}
	return f.beside(p.leaf, -1)
}

// beside returns the nearest place in the leaf on one side of a leaf.
func (f Forest) beside(at ref, side int) Pos {
	for n := f.node(at); !n.root; {
		parent := f.node(n.parent)
		if i := parent.indexOfChild(at) + side; i >= 0 && i < int(parent.count) {
			return f.edge(parent.children[i], side < 0)
		}
		at, n = n.parent, parent
	}
	return Pos{}
}

// Run returns the records of p's leaf from p on, or else up to and including p.
func (f Forest) Run(p Pos, backward bool) []arena.Ref {
	n := f.node(p.leaf)
	if backward {
		return n.records[:p.index+1]
	}
	return n.records[p.index:n.count]
}

// LeafLen returns how many records p's leaf has.
func (f Forest) LeafLen(p Pos) int { return int(f.node(p.leaf).count) }

// PrefetchParent asks for the parent of p's leaf.
func (f Forest) PrefetchParent(p Pos) { f.prefetchNode(f.node(p.leaf).parent, 2*fanout) }

// PrefetchBeside asks for the leaf on one side of p's, if they have one parent.
func (f Forest) PrefetchBeside(p Pos, side int) {
	if n := f.node(p.leaf); !n.root {
		parent := f.node(n.parent)
		if i := parent.indexOfChild(p.leaf) + side; i >= 0 && i < int(parent.count) {
			f.prefetchNode(parent.children[i], fanout)
		}
	}
}

func (f Forest) prefetchNode(at ref, refs int) {
	f.recs.Mem.PrefetchEach([]ref{at}, 1, nodeHeader+refs*refBytes)
}

// Skip returns the place n further on, or back, in the same leaf.
func (p Pos) Skip(n int) Pos { return Pos{p.leaf, p.index + n} }

// Seek returns the place of the first record at or after key, and whether that
// record has this very key.
func (f Forest) Seek(tree arena.Ref, key []byte) (p Pos, exact bool) {
	at := f.anchor(tree).Root
	if at == 0 {
		return Pos{}, false
	}
	for {
		n := f.node(at)
		i, exact := f.search(n, key)
		switch {
		case n.level > 0 && exact:
			return f.edge(n.children[i], false), exact
		case n.level > 0:
			at = n.children[i-1]
		case i == int(n.count):
			return f.beside(at, +1), false
		default:
			return Pos{at, i}, exact
		}
	}
}

// SeekFunc returns the place of the first record for which reached is true. It must be
// true of all later ones too.
func (f Forest) SeekFunc(tree arena.Ref, reached func(arena.Ref) bool) Pos {
	for at := f.anchor(tree).Root; at != 0; {
		n := f.node(at)
		from := n.firstSearched()
		switch i := from + sort.Search(int(n.count)-from, func(i int) bool { return reached(n.records[from+i]) }); {
		case n.level > 0:
			at = n.children[i-1]
		case i == int(n.count):
			return f.beside(at, +1)
		default:
			return Pos{at, i}
		}
	}
	return Pos{}
}

// search finds the first record of a node at or after key. Each probe is a cache
// miss, so it asks for a round of them at once: first every eighth record, then
// those between two of them.
func (f Forest) search(n *node, key []byte) (index int, exact bool) {
	const stride, keyBytes = 8, 48
	lo, hi := n.firstSearched(), int(n.count)
	if lo == hi {
		return lo, false
	}
	// Rows mostly arrive in order.
	if order := bytes.Compare(f.recs.Key(n.records[hi-1]), key); order <= 0 {
		return hi - 1 - order, order == 0
	}
	hi--
	for _, step := range [...]int{stride, 1} {
		first := lo + step - 1
		if first >= hi {
			continue
		}
		f.recs.Mem.PrefetchEach(n.records[first:hi], step, keyBytes)
		for from, to := 0, (hi-lo)/step; from < to; {
			mid := (from + to) / 2
			probe := first + mid*step
			switch order := bytes.Compare(f.recs.Key(n.records[probe]), key); {
			case order == 0:
				return probe, true
			case order < 0:
				from, lo = mid+1, probe+1
			default:
				to, hi = mid, probe
			}
		}
	}
	return lo, false
}

// Only returns a tree's record if it has exactly one, or else zero.
func (f Forest) Only(tree arena.Ref) arena.Ref {
	if root := f.anchor(tree).Root; root != 0 && f.node(root).count == 1 && f.node(root).level == 0 {
		return f.node(root).records[0]
	}
	return 0
}
