package mvcc

import (
	"bytes"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/lru"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// RowDeadlines are those of a load's rows.
type RowDeadlines struct {
	All   Deadline
	ByKey map[string]Deadline // in place of All, unless it is nil
}

// Of returns the deadline of a row.
func (d *RowDeadlines) Of(key []byte) Deadline {
	if d.ByKey != nil {
		return d.ByKey[string(key)]
	}
	return d.All
}

// A Filling is the progress of storing a load.
type Filling struct {
	// Deadlines starts as the deadline that the gaps have.
	Deadlines RowDeadlines

	walk    keyspan.Walk
	rows    *rowbuf.Rows
	reverse bool
	how     write
	started bool
	stored  int  // rows that the walk has passed
	placed  bool // the next row is in, but not yet the gap before it
}

// Reset starts a filling with all the rows of a span, which are in descending
// order if reverse is set.
func (f *Filling) Reset(span keyspan.Span, rows *rowbuf.Rows, reverse bool, o WriteOptions) {
	f.walk.Reset(span, false)
	f.how, f.Deadlines = write{WriteOptions: o, loaded: true}, RowDeadlines{All: o.Expires}
	f.rows, f.reverse, f.started, f.stored, f.placed = rows, reverse, false, 0, false
}

// Done reports whether all is stored.
func (f *Filling) Done() bool { return f.walk.Done }

// Rest returns the keys that are yet to be stored, in the filling's own memory. A caller
// may stop between two calls of [Store.Fill], and store any part of the rest anew.
func (f *Filling) Rest() keyspan.Span { return f.walk.Rest }

// Stored counts the rows that are stored.
func (f *Filling) Stored() int { return f.stored }

// NextSize returns the bytes of the row that is to be stored next, if any.
func (f *Filling) NextSize() int {
	if f.stored == f.rows.Len() || f.placed {
		return 0
	}
	key, value := f.row(f.stored)
	return len(key) + len(value)
}

// Fill stores a bounded part of a load whose rows have been true since the time stamp:
// some rows and the gaps before them. Each call is true by itself, so whatever is
// evicted between two calls is simply unknown again. So is a row larger than maxRow.
func (s *Store) Fill(p Partition, f *Filling, stamp Seq, maxRow int) arena.Need {
	if !f.started {
		f.started, f.how.stamp = true, stamp
		if !f.walk.Rest.IsPoint() {
			f.how.segment = s.admitRows(p, f.rows)
			f.how.sharedSegment = true
		}
	}
	if 0 < f.stored && f.stored < f.rows.Len() && !f.placed {
		if ok, need := s.fillRun(p, f, maxRow); ok {
			return need
		}
	}
	lo, hi := f.walk.Rest.Cuts()
	if f.stored == f.rows.Len() {
		return s.clear(p, &f.walk, hi, f.how)
	}
	key, value := f.row(f.stored)
	if !f.placed {
		if f.stored+1 < f.rows.Len() {
			next, _ := f.row(f.stored + 1)
			s.index.PrefetchBucket(s.hash(p, next))
		}
		if len(key)+len(value) <= maxRow {
			c := change{Store: s, write: f.how}
			c.Expires = f.Deadlines.Of(key)
			if need := c.setPoint(p, key, value, record.Present, Probe{}); need != 0 {
				return need
			}
		} else if done, need := s.Forget(p, keyspan.Point(key)); !done { // a refresh may find that a row has grown
			return need
		}
		f.placed = true
	}
	if !keyspan.NoneBetween(lo, keyspan.Before(key)) && !s.joinPrevious(p, lo, key, f.how) {
		return s.clear(p, &f.walk, keyspan.Before(key), f.how)
	}
	f.walk.Advance(keyspan.After(key))
	f.stored, f.placed = f.stored+1, false
	return 0
}

// FillPoint stores the load of one key, with its row or with none, while no snapshot is open.
// probe is zero, or comes from [Store.Warm] for this key.
func (s *Store) FillPoint(p Partition, key []byte, rows *rowbuf.Rows, probe Probe, o WriteOptions) arena.Need {
	c := change{Store: s, write: write{WriteOptions: o, loaded: true}}
	if rows.Len() == 0 {
		return c.setPoint(p, key, nil, record.Absent, probe)
	}
	_, value := rows.At(0)
	return c.setPoint(p, key, value, record.Present, probe)
}

// row returns the ith row in ascending order.
func (f *Filling) row(i int) (key, value []byte) {
	if f.reverse {
		i = f.rows.Len() - 1 - i
	}
	return f.rows.At(i)
}

// joinPrevious is a fast path of [Store.clear] for the usual gap of a load: between two rows that are
// neighbours in the only version. It reports whether this is such a gap.
func (s *Store) joinPrevious(p Partition, lo keyspan.Cut, key []byte, how write) bool {
	at := s.find(p)
	if at.record == 0 || !lo.After {
		return false
	}
	v, entry := s.newest(at.record), s.findEntry(&at, key)
	ver := s.version(v)
	if entry == 0 || ver.older != 0 || ver.latest < how.stamp || !s.recs.At(entry).Has(record.Present) {
		return false
	}
	prev := s.forest.At(s.forest.Prev(s.forest.Locate(entry)))
	if prev == 0 || !s.recs.At(prev).Has(record.Present) || !bytes.Equal(s.recs.Key(prev), lo.Key) {
		return false
	}
	c := s.beginChange(p.Table, how)
	c.claimGap(v, entry, how.Expires)
	c.end()
	return true
}

// admitRows gives one segment to all the rows of a load. If each had its own, a range
// that is read as a whole would be evicted in part, and miss every time.
func (s *Store) admitRows(p Partition, rows *rowbuf.Rows) lru.Segment {
	if !s.order.KeepsGhosts() {
		return lru.Probation
	}
	var hashes [admitSample]uint64
	n := min(rows.Len(), admitSample)
	protected := 0
	for i := range n {
		key, _ := rows.At(i * rows.Len() / n)
		hashes[i] = s.historyHash(p, key)
		s.recs.Mem.PrefetchLine(s.order.GhostSlot(hashes[i]))
	}
	for _, hash := range hashes[:n] {
		if s.order.Admit(hash, true) == lru.Protected {
			protected++
		}
	}
	if 2*protected > n {
		return lru.Protected
	}
	return lru.Probation
}

// admitSample is how many of a load's rows the policy is asked about.
const admitSample = 16
