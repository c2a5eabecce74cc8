// Package memtable holds mutations in the order of their keys, to be laid over rows that
// lack them: those of a write buffer, and those that land during a load.
//
// A memtable only ever grows. One goroutine at a time adds to it, and any number read it
// with no lock, each up to a position that it was told of.
package memtable

import (
	"bytes"
	"cmp"
	"math/bits"
	"math/rand/v2"
	"sync/atomic"

	"github.com/shoal/shoal/rowcache/internal/mutation"
)

type entry = mutation.Mutation

const (
	maxHeight = 10
	// nodeBytes is about what a mutation takes beyond its keys and value.
	nodeBytes = 224
)

// Size returns about how much memory a mutation takes in a memtable. The heap rounds
// its bytes up by an eighth at most.
func Size(m *mutation.Mutation) int64 {
	payload := int64(len(m.Partition) + m.RowSize() + len(m.Base))
	return nodeBytes + payload + payload/8
}

type node struct {
	entry
	next [maxHeight]atomic.Pointer[node]
}

// A Memtable is a skip list. Within a partition, the range deletes come first,
// and then the keys in order, each with its newest mutation first.
type Memtable struct{ head node }

// compareGroups orders the groups: the range deletes of one partition, or its keys.
func compareGroups(a, b *entry) int {
	switch order := mutation.ComparePlaces(a, b); {
	case order != 0 || a.Ranged() == b.Ranged():
		return order
	case a.Ranged():
		return -1
	}
	return 1
}

func compare(a, b *entry) int {
	if order := compareGroups(a, b); order != 0 {
		return order
	}
	return cmp.Or(bytes.Compare(a.Key, b.Key), cmp.Compare(b.Position, a.Position))
}

// seek returns the nodes on each level that come last of those before a place, and the
// first node after it.
func (t *Memtable) seek(before func(*entry) bool) (path [maxHeight]*node, next *node) {
	at := &t.head
	for level := maxHeight - 1; level >= 0; level-- {
		for next = at.next[level].Load(); next != nil && before(&next.entry); next = at.next[level].Load() {
			at = next
		}
		path[level] = at
	}
	return path, next
}

// Add stores a copy of a mutation, and returns that.
func (t *Memtable) Add(m mutation.Mutation) *mutation.Mutation {
	n := &node{entry: m}
	n.CopyTo(make([]byte, 0, len(m.Partition)+m.RowSize()), m.Partition, m.Key, m.Operand)
	path, _ := t.seek(func(e *entry) bool { return compare(e, &n.entry) < 0 })
	for level := range min(1+bits.TrailingZeros32(rand.Uint32())/2, maxHeight) {
		n.next[level].Store(path[level].next[level].Load())
		path[level].next[level].Store(n)
	}
	return &n.entry
}
