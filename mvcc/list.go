package mvcc

import (
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/mvcc/internal/index"
)

// stepBuckets bounds the buckets that one call sweeps through.
const stepBuckets = 16

// List takes a sweep some way through a table's partitions. A whole sweep visits none
// twice, and each that is held throughout. visit must not keep the key or use the store.
func (s *Store) List(t Table, sweep *index.Sweep, visit func(Partition)) {
	if s.Counts(t).Partitions == 0 {
		sweep.Done = true
	}
	s.list(sweep, func(head ref) bool { return s.recs.At(head).Table == t }, visit)
}

// list visits the partitions for whose head wanted returns true.
func (s *Store) list(sweep *index.Sweep, wanted func(head ref) bool, visit func(Partition)) {
	for n := invariants.Limit(stepBuckets); n > 0 && !sweep.Done; n-- {
		s.index.Pass(sweep, func(rec ref) {
			if r := s.recs.At(rec); r.HeadsPartition() && wanted(rec) {
				visit(Partition{Table: r.Table, Key: s.recs.Name(rec).Key})
			}
		})
	}
}
