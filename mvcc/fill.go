package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/record"
	"github.com/shoal/shoal/internal/rowbuf"
)

// A Filling is a load on its way into a store.
type Filling struct {
	walk    keyspan.Walk
	rows    *rowbuf.Rows
	reverse bool
	stored  int  // rows that the walk has passed
	placed  bool // the next row is in, but not yet the gap before it
}

// Reset starts a filling with all the rows of a span, which are in descending
// order if reverse is set.
func (f *Filling) Reset(span keyspan.Span, rows *rowbuf.Rows, reverse bool) {
	f.walk.Reset(span, false)
	f.rows, f.reverse, f.stored, f.placed = rows, reverse, 0, false
}

// Done reports whether all is stored.
func (f *Filling) Done() bool { return f.walk.Done }

// Fill stores one row or one gap of a load whose rows have been true since the
// time stamp. Each call is true by itself, so whatever is evicted between two
// calls is simply unknown again. A row larger than maxRow stays unknown.
func (s *Store) Fill(p Partition, f *Filling, stamp Seq, maxRow int) arena.Need {
	lo, hi := f.walk.Rest.Cuts()
	if f.stored == f.rows.Len() {
		return s.clear(p, &f.walk, hi, stamp)
	}
	i := f.stored
	if f.reverse {
		i = f.rows.Len() - 1 - i
	}
	key, value := f.rows.At(i)
	var need arena.Need
	switch {
	case !f.placed:
		if len(key)+len(value) <= maxRow {
			need = s.setPoint(p, key, value, record.Present, stamp)
		}
		f.placed = need == 0
	case !keyspan.NoneBetween(lo, keyspan.Before(key)):
		need = s.clear(p, &f.walk, keyspan.Before(key), stamp)
	default:
		f.walk.Advance(keyspan.After(key))
		f.stored, f.placed = f.stored+1, false
	}
	return need
}
