package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// A plain table can remember for a time that a loader found no static row. It does so in a bare
// absent key with a deadline, which a [Store.Read] cannot tell from no entry. Any write to the
// partition drops that first, so it never becomes part of a version.

// NoteNotFound records that a loader found no static row, if the partition has no versions and nothing unexpired.
func (s *Store) NoteNotFound(p Partition, o WriteOptions) arena.Need {
	at := s.find(p)
	if at.record != 0 || at.bare != 0 && !s.recs.Expires(at.bare).Passed(s.timeline.Clock()) {
		return 0
	}
	if at.bare != 0 {
		s.dropBare(at.bare, expired)
	}
	c := change{Store: s, write: write{WriteOptions: o, loaded: true}}
	return c.add(0, &point{Partition: p, name: p.name(record.Static), hash: at.hash}, nil, record.Absent|record.Expiring)
}

// NotFound reports whether a plain table has an unexpired record from [Store.NoteNotFound].
func (s *Store) NotFound(p Partition) bool {
	bare := s.find(p).bare
	return bare != 0 && s.recs.At(bare).Has(record.Absent) && s.relyOnEntry(&ReadOptions{}, bare)
}

// dropNotFound drops the record from [Store.NoteNotFound], and reports whether there was one.
func (s *Store) dropNotFound(at *location) bool {
	if at.bare == 0 || mirrored(at.Table) || !s.recs.At(at.bare).Has(record.Absent) {
		return false
	}
	s.dropBare(at.bare, removed)
	at.bare = 0
	return true
}
