package inflight

import (
	"bytes"
	"iter"
	"sync"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// A partition is the operations that are under way in one.
type partition struct {
	mvcc.Partition
	hash    snapshot.Hash
	next    *partition // in its bucket
	queue   []*write   // those that hold or await a lock, in order of arrival
	pending []*write   // those that the source may have, and the cache does not have in full
	loads   []*Load
	busy    *table.BusyShards // that count it, if any
}

// Idle partitions are kept by processor, so that their memory stays in its cache.
var idlePartitions = sync.Pool{New: func() any { return new(partition) }}

// A partitionSet is a hash table of the partitions that have operations. Unlike a map, it
// takes one cache line while there are few, and each miss fetches that from another core.
type partitionSet struct {
	len  int
	few  [4]*partition
	many []*partition // the buckets, if few are not enough
}

func (s *partitionSet) buckets() []*partition {
	if s.many != nil {
		return s.many
	}
	return s.few[:]
}

func (s *partitionSet) bucket(hash snapshot.Hash) **partition {
	buckets := s.buckets()
	return &buckets[uint(hash)&uint(len(buckets)-1)]
}

// all must not be used while the set changes.
func (s *partitionSet) all() iter.Seq[*partition] {
	return func(yield func(*partition) bool) {
		for _, ops := range s.buckets() {
			for ; ops != nil; ops = ops.next {
				if !yield(ops) {
					return
				}
			}
		}
	}
}

func (s *partitionSet) link(ops *partition) {
	first := s.bucket(ops.hash)
	ops.next, *first = *first, ops
}

func (s *partitionSet) add(ops *partition) {
	s.len++
	if s.len > 2*len(s.buckets()) {
		s.resize(make([]*partition, 4*len(s.buckets())))
	}
	s.link(ops)
}

func (s *partitionSet) remove(ops *partition) {
	at := s.bucket(ops.hash)
	for *at != ops {
		at = &(*at).next
	}
	*at, ops.next = ops.next, nil
	s.len--
	if s.len == 0 && s.many != nil {
		s.many = nil
	}
}

func (s *partitionSet) resize(many []*partition) {
	old := s.buckets()
	s.many = many
	for _, ops := range old {
		for ops != nil {
			next := ops.next
			s.link(ops)
			ops = next
		}
	}
	clear(s.few[:])
}

// find returns nil if nothing is under way in a partition.
func (t *Tracker) find(p mvcc.Partition, hash snapshot.Hash) *partition {
	ops := *t.partitions.bucket(hash)
	for ops != nil && (ops.hash != hash || ops.Table != p.Table || !bytes.Equal(ops.Key, p.Key)) {
		ops = ops.next
	}
	return ops
}

// open returns a partition's operations. The caller must add one.
func (t *Tracker) open(p mvcc.Partition, hash snapshot.Hash) *partition {
	ops := t.find(p, hash)
	if ops == nil {
		ops = idlePartitions.Get().(*partition)
		ops.Table = p.Table
		ops.Key = append(ops.Key[:0], p.Key...)
		ops.hash = hash
		t.partitions.add(ops)
	}
	return ops
}

func (t *Tracker) closeIfIdle(ops *partition) {
	const longestKept = 256
	if len(ops.queue)+len(ops.pending)+len(ops.loads) > 0 {
		return
	}
	if ops.busy != nil {
		ops.busy.Leave(t.Number)
		ops.busy = nil
	}
	t.partitions.remove(ops)
	if cap(ops.Key) <= longestKept {
		idlePartitions.Put(ops)
	}
}
