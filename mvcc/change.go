package mvcc

import "github.com/shoal/shoal/lru"

// A write describes the claims that an operation adds.
type write struct {
	WriteOptions
	stamp  Seq  // they have been true since then
	loaded bool // they come from the source
	// The rows of a loaded range share one segment. Otherwise the policy is asked about each key.
	sharedSegment bool
	segment       lru.Segment
}

func (s *Store) writeNow(o WriteOptions) write { return write{WriteOptions: o, stamp: s.NoteChange()} }

// A change is one operation on one table, from begin to end. Whatever allocates or
// frees is a method of it, so that the memory is charged to that table.
type change struct {
	*Store
	write
	counts     *tableState
	heldBefore int
	unread     bool // it writes a row that a miss would load
}

// beginChange starts an operation that has reserved its memory.
func (s *Store) beginChange(t Table, how write) change {
	return change{Store: s, write: how, counts: s.table(t), heldBefore: s.held()}
}

func (c *change) begin(t Table) { c.counts, c.heldBefore = c.table(t), c.held() }

func (c *change) end() {
	c.arena.Unreserve()
	c.counts.Bytes += int64(c.held() - c.heldBefore)
}
