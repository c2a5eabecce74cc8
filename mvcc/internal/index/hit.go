package index

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/internal/unchecked"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// Missing is what [Index.Hit] may return, in place of -1, for a record that is sure not to be there.
const Missing = -2

// Hit is one try of [Index.Read], for the commonest case: a row that is the first with its tag
// in its bucket or the first overflow, and whose value fits in dst's capacity. It copies the value after dst, marks
// the row as visited, and returns the value's length and the first word of the trailer: the time for a
// refresh, or else the deadline. In any other case it returns [Missing], or else -1, and Read must decide.
//
// It is written for few instructions, above all after the row's first load. With few enough, the
// processor starts on the next lookup while this one waits for memory.
//
//go:norace
func (x *Index) Hit(table record.Table, h Hash, partition, key, dst []byte) (n int, expires record.Deadline) {
	form := record.Form(len(partition))
	if len(key) == 0 {
		partition, key, form = nil, partition, record.Static
	} else if len(partition) > record.MaxInline {
		return -1, 0
	}
	began, v := x.currentShape(), x.mem.View()
	at := homeRef(began.home(h))
	if !v.Holds(at, bucketBytes) {
		return -1, 0
	}
	home := region.Peek[bucket](v, at)
	b, stamp := home, region.Load(&home.stamp)
	slot := b.firstTagged(h.tag())
	if slot >= slots {
		overflow := arena.Ref(region.Load(&home.overflow))
		if home.tags[slots]&overflowBit(h.tag()) == 0 && x.unchanged(v, home, stamp) && x.currentShape() == began {
			return Missing, 0
		}
		if overflow == 0 || !v.Holds(overflow, overflowBytes) {
			return -1, 0
		}
		b = region.Peek[bucket](v, overflow+1)
		if slot = b.firstTagged(h.tag()); slot >= slots {
			return -1, 0
		}
	}
	rec := arena.Ref(region.Load(&b.refs[slot]))
	if rec == 0 || !v.Holds(rec, 0) { // the overhang covers the header, and later the deadline
		return -1, 0
	}
	marked := v.Marked(rec)
	v.Touch(rec)
	r := region.Peek[record.Header](v, rec)
	keyAt := record.HeaderBytes + len(partition)
	flags := r.Flags
	size := uint64(r.ValueLen)
	valueAt := keyAt + len(key)
	if int(r.KeyLen) != len(key) || r.Table != table || r.Form != form || flags&record.Present == 0 ||
		size > uint64(cap(dst)-len(dst)) || !v.Holds(rec, uint64(valueAt)+size) {
		return -1, 0
	}
	n = int(size)
	row := v.Bytes(rec, 0, valueAt+n+record.FieldBytes)
	if unchecked.IsTwoWords(key) {
		if region.WordAt(row, keyAt) != unchecked.Word(key, 0) || region.WordAt(row, valueAt-8) != unchecked.Word(key, len(key)-8) {
			return -1, 0
		}
	} else if !region.Equal(unchecked.Slice(row, keyAt, valueAt), key) {
		return -1, 0
	}
	if unchecked.IsTwoWords(partition) {
		if region.WordAt(row, record.HeaderBytes) != unchecked.Word(partition, 0) || region.WordAt(row, keyAt-8) != unchecked.Word(partition, len(partition)-8) {
			return -1, 0
		}
	} else if len(partition) > 0 && !region.Equal(unchecked.Slice(row, record.HeaderBytes, keyAt), partition) {
		return -1, 0
	}
	invariants.Reach(invariants.ReaderProbed)
	if flags&record.Expiring != 0 {
		expires = record.Deadline(region.WordAt(row, valueAt+n))
	}
	if n > 0 {
		copyValue(unchecked.Slice(dst, len(dst), len(dst)+n), unchecked.Slice(row, valueAt, valueAt+n))
	}
	if !x.unchanged(v, home, stamp) || x.currentShape() != began {
		return -1, 0
	}
	if !marked {
		v.Mark(rec)
	}
	return n, expires
}
