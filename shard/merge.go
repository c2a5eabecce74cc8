package shard

import (
	"runtime/pprof"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/mvcc"
)

// Steps of merging after each change, and in a message of its own.
const (
	writerMerges  = 2
	messageMerges = 32
)

// merge reports whether work is left.
func (o *Owner) merge(steps int) (more bool) {
	for steps = invariants.Limit(steps); steps > 0 && o.store.MergeDue(); steps-- {
		o.makeRoom(o.store.Merge())
	}
	return o.store.MergeDue()
}

// SnapshotClosed merges the versions that only this snapshot needed: a few
// at once, and the rest in a goroutine that lives as long as there are any.
func (s *Shard) SnapshotClosed(seq mvcc.Seq) {
	// Check for an owner first. An owner that makes a version has either listed it
	// by the time it leaves, or sees that the snapshot has closed.
	if s.state.Load()&owned == 0 && !s.store.Layered() {
		return
	}
	s.store.SnapshotClosed(seq)
	s.Do((*mergeMessage)(s))
}

type mergeMessage Shard

func (m *mergeMessage) Run(o *Owner) {
	if s := (*Shard)(m); o.merge(messageMerges) && !s.merging {
		s.merging = true
		go s.mergeAll()
	}
}

func (s *Shard) mergeAll() {
	pprof.SetGoroutineLabels(s.label("merge"))
	more := true
	step := Func(func(o *Owner) {
		more = o.merge(messageMerges)
		s.merging = more
	})
	for s.Change(step) && more { //nolint:revive // the condition is the work
	}
}
