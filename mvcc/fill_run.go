package mvcc

import (
	"bytes"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// Bounds on the rows that one call of Fill stores. So few can split only two leaves,
// which one reservation covers.
const (
	runRows  = 32
	runBytes = 8 << 10
)

// fillRun is the fast path of a load: it stores the next rows and the gaps before them,
// if they all lie in the gap after the row that it stored last, in a partition's only
// version. It reports whether they do.
func (s *Store) fillRun(p Partition, f *Filling, maxRow int) (ok bool, need arena.Need) {
	at := s.find(p)
	if at.record == 0 || s.identifies(p.Table) || f.Deadlines.ByKey != nil {
		return false, 0
	}
	v := s.newest(at.record)
	key, _ := f.row(f.stored - 1)
	prev := s.findEntry(&at, key)
	if prev == 0 || s.isLayer(v) || !s.recs.At(prev).Has(record.Present) || s.timeline.Separates(s.version(v).stamp, f.how.stamp) {
		return false, 0
	}
	key, _ = f.row(f.stored)
	name := p.rowName(s.recs.Value(at.record), key)
	c := change{Store: s, write: f.how}
	c.Expires = f.Deadlines.All
	flags := record.Present | record.Continuous | c.deadlineFlags(p.Table, record.Present, false, false)
	next := s.forest.At(s.forest.Next(s.forest.Locate(prev)))

	var ends [runRows + 1]int // of each row, in the block that they are cut from
	n := 0
	for most := min(invariants.Limit(runRows), f.rows.Len()-f.stored); n < most && ends[n] < runBytes; n++ {
		key, value := f.row(f.stored + n)
		if len(key)+len(value) > maxRow || next != 0 && bytes.Compare(key, s.recs.Key(next)) >= 0 {
			break
		}
		name.Key = key
		ends[n+1] = ends[n] + arena.BlockSize(name.Size(len(value), flags))
	}
	if n == 0 {
		return false, 0
	}
	if need := s.arena.Reserve(); need != 0 {
		return true, need
	}
	c.begin(p.Table)
	block := s.arena.TryAlloc(arena.Row, ends[n])
	for block == 0 && n > 1 {
		n /= 2
		block = s.arena.TryAlloc(arena.Row, ends[n])
	}
	if block == 0 {
		c.end()
		return true, arena.Need(ends[1])
	}

	var rows [runRows]ref
	var hashes [runRows]index.Hash
	var hints region.Hints
	for i := range n {
		rows[i] = block
		if i+1 < n {
			block = s.arena.Split(block, ends[i+1]-ends[i])
		}
		var value []byte
		name.Key, value = f.row(f.stored + i)
		hashes[i] = s.index.Hash(&name)
		s.index.HintBucket(hashes[i], &hints)
		c.writeEntry(rows[i], &name, value, flags)
		s.recs.SetField(rows[i], record.Dated, uint64(f.how.Expires))
	}
	if dated(p.Table) {
		c.noteDeadline(f.how.Expires)
	}
	hints.Fetch()
	// Not writable, which would ask about snapshots again: one that is opening may change the answer.
	s.version(v).latest = max(s.version(v).latest, c.stamp)
	s.version(v).sparse = true
	s.forest.InsertAfter(prev, rows[:n])
	for i, row := range rows[:n] {
		c.push(row)
		s.index.Insert(hashes[i], row)
	}
	s.noteWritten(rows[n-1])
	if next != 0 && !s.recs.At(next).Has(record.Present) {
		c.mergeMarkers(v, rows[n-1])
	}
	c.end()
	f.walk.Advance(keyspan.After(name.Key))
	f.stored += n
	return true, 0
}
