package mvcc

import (
	"sync/atomic"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/directory"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/lru"
	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
	"github.com/shoal/shoal/mvcc/internal/tree"
)

type ref = arena.Ref

// stepEntries bounds the entries of one version that one call works through.
const stepEntries = 64

// A Store is the partitions of one shard. Except where a method says otherwise,
// only the shard's owner may call it.
type Store struct {
	arena    *arena.Arena
	recs     record.Records
	forest   tree.Forest
	timeline *Timeline
	order    *lru.Order
	changed  atomic.Uint64 // the time of the last change that a snapshot could tell
	index    index.Index

	tables []tableState
	// Eviction skips the row that was written last, up to lastWrittenSkips more times.
	lastWritten      ref // only a hint: the block may have been freed
	lastWrittenSkips int
	// likelyHash is that of the row in the block likelyVictim, which is reset when another row may come there.
	likelyVictim ref
	likelyHash   index.Hash
	lastAlias    uint64

	due      Deadline // the earliest deadline, not counting claims that a running sweep has yet to reach
	merges   merges
	cutKey   []byte // backs a cut for the length of one call
	identity []byte // see identityOf

	directory *directory.Directory // nil if it is the only store
	number    int                  // in the directory

	renewals renewals

	_ [64]byte // closing a snapshot reads the next line
	// layered and closed are how other goroutines hand over merge work.
	layered atomic.Bool
	closed  atomic.Uint64 // the oldest snapshot closed since the last sweep began
}

// New returns an empty store in a new arena.
func New(_ sealed.Token, a *arena.Arena, order *lru.Order, t *Timeline, seed index.Seed) *Store {
	s := &Store{arena: a, order: order, timeline: t, recs: record.Records{Mem: a.Memory()}, forest: tree.New(a)}
	s.index.Init(a, seed)
	s.closed.Store(uint64(Latest))
	return s
}

// Total returns the rows and the insertions of all tables together.
func (s *Store) Total() (total Counts) {
	for _, c := range s.tables {
		total.Rows += c.Rows
		total.Insertions += c.Insertions
	}
	return total
}

// SharedBytes returns the memory of the index and the policy, which all tables share.
func (s *Store) SharedBytes() int { return s.index.Bytes() + s.arena.Used(arena.Policy) }

// FloorWanted returns the arena floor, in bytes, that lets the index grow.
func (s *Store) FloorWanted() int { return s.index.FloorWanted() }

// NoteChange records that some row changes now, and returns the time. The store's
// own writes call it.
func (s *Store) NoteChange() Seq {
	now := s.timeline.Now()
	if Seq(s.changed.Load()) != now {
		s.changed.Store(uint64(now))
	}
	return now
}

// LastChange returns the time of the last change. After a write, the snapshots from
// that time on see it, and no others.
func (s *Store) LastChange() Seq { return Seq(s.changed.Load()) }

// ChangedSince reports whether a snapshot may see other rows than [Store.Peek] has
// just given. Any goroutine may call it.
func (s *Store) ChangedSince(seq Seq) bool { return Seq(s.changed.Load()) > seq }

// Warm prefetches the bucket of a key that is about to be written. Any goroutine may call it.
func (s *Store) Warm(probe Probe) { s.index.PrefetchBucket(probe.Hash) }

func (s *Store) held() int {
	a := s.arena
	return a.Used(arena.Row) + a.Used(arena.Partition) + a.Used(arena.Version) + a.Used(arena.Tree)
}
