package index

import (
	"slices"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// A Query is a reader's question, and what it found.
type Query struct {
	record.Name
	Hash Hash

	Rec   arena.Ref // zero if the index has no such record
	Flags record.Flags
	// Each of these is set if the flags say Refreshing, Expiring or Idling.
	Refresh, Expires, Idle record.Deadline
}

// Read appends the value of the named record to dst. Any goroutine may call it.
// It also returns the view that it read, or nil if the arena is closed.
//
// Until the check at its end, all that it reads may be garbage, so it follows no
// offset and trusts no length without a bounds check.
//
//go:norace
func (x *Index) Read(q *Query, dst []byte) (out []byte, v *region.View) {
	keyAt := record.HeaderBytes + len(q.Prefix)
	valueAt := keyAt + len(q.Key)
retry:
	q.Refresh, q.Expires, q.Idle = 0, 0, 0 // an earlier try may have read them from garbage
	began := x.currentShape()
	v = x.mem.View()
	at := homeRef(began.home(q.Hash))
	if !v.Holds(at, bucketBytes) {
		if v.Closed() {
			return dst, nil
		}
		goto retry
	}
	home := region.Peek[bucket](v, at)
	stamp := region.Load(&home.stamp)
	for b := home; ; {
		for s := b.tagged(q.Hash.tag()); s != 0; s = s.rest() {
			rec := arena.Ref(region.Load(&b.refs[s.first()]))
			if rec == 0 || !v.Holds(rec, uint64(valueAt)) {
				continue
			}
			v.Touch(rec)
			r := region.Peek[record.Header](v, rec)
			if int(r.KeyLen) != len(q.Key) || r.Table != q.Table || r.Form != q.Form {
				continue
			}
			if !region.Equal(v.Bytes(rec, keyAt, len(q.Key)), q.Key) {
				continue
			}
			if len(q.Prefix) > 0 && !region.Equal(v.Bytes(rec, record.HeaderBytes, len(q.Prefix)), q.Prefix) {
				continue
			}
			size, flags := r.ValueLen, r.Flags
			invariants.Reach(invariants.ReaderProbed)
			if !v.Holds(rec, uint64(valueAt)+uint64(size)) {
				goto retry
			}
			if int(size) > cap(dst)-len(dst) {
				if !x.unchanged(v, home, stamp) || !x.stillHome(q.Hash, began) {
					goto retry
				}
				dst = slices.Grow(dst, int(size))
			}
			out = dst[:len(dst)+int(size)]
			copyValue(out[len(dst):], v.Bytes(rec, valueAt, int(size)))
			if flags&record.Expiring != 0 && !q.readDeadlines(v, rec, uint64(valueAt)+uint64(size), flags) {
				goto retry
			}
			if !x.unchanged(v, home, stamp) || x.currentShape() != began && !x.stillHome(q.Hash, began) {
				goto retry
			}
			q.Rec, q.Flags = rec, flags
			return out, v
		}
		overflow := arena.Ref(region.Load(&b.overflow))
		// Checking at each link also ends a walk around a cycle of garbage.
		if !x.unchanged(v, home, stamp) || !x.stillHome(q.Hash, began) {
			goto retry
		}
		if overflow == 0 {
			return dst, v
		}
		if !v.Holds(overflow, overflowBytes) {
			goto retry
		}
		b = region.Peek[bucket](v, overflow+1)
	}
}

// readDeadlines reports whether the trailer starts within the view. The overhang covers the rest.
func (q *Query) readDeadlines(v *region.View, rec arena.Ref, at uint64, flags record.Flags) bool {
	if !v.Holds(rec, at+record.FieldBytes) {
		return false
	}
	words := v.Bytes(rec, int(at), 3*record.FieldBytes)
	if flags&record.Refreshing != 0 {
		q.Refresh, words = record.Deadline(region.WordAt(words, 0)), words[record.FieldBytes:]
	}
	q.Expires = record.Deadline(region.WordAt(words, 0))
	if flags&record.Idling != 0 {
		q.Idle = record.Deadline(region.WordAt(words, record.FieldBytes))
	}
	return true
}

// unchanged and then stillHome say whether all that a reader has read is true.
func (x *Index) unchanged(v *region.View, home *bucket, stamp uint32) bool {
	region.LoadFence()
	return region.Load(&home.stamp) == stamp && x.mem.View() == v
}

func (x *Index) stillHome(h Hash, began shape) bool {
	now := x.currentShape()
	return now == began || now.epoch() == began.epoch() && now.home(h) == began.home(h)
}

func copyValue(dst, src []byte) {
	if invariants.Enabled {
		half := len(src) / 2
		region.Copy(dst, src[:half])
		invariants.Reach(invariants.ReaderCopying)
		dst, src = dst[half:], src[half:]
	}
	region.Copy(dst, src)
}

// PrefetchBucket asks for the bucket of a hash. Any goroutine may call it.
func (x *Index) PrefetchBucket(h Hash) {
	if v, at := x.mem.View(), homeRef(x.currentShape().home(h)); v.Holds(at, bucketBytes) {
		v.PrefetchLine(at)
	}
}

// Bucket returns the offset of a hash's bucket, for prefetching. Any goroutine may call it.
func (x *Index) Bucket(h Hash) arena.Ref { return homeRef(x.currentShape().home(h)) }

// HintBucket adds the bucket of a hash to hints. Any goroutine may call it.
func (x *Index) HintBucket(h Hash, hints *region.Hints) {
	hints.AddLine(x.mem.View(), homeRef(x.currentShape().home(h)))
}

// HintRecord adds the likeliest record of a hash to hints. Any goroutine may call it.
func (x *Index) HintRecord(h Hash, hints *region.Hints) {
	if v, rec := x.likeliest(h); rec != 0 {
		hints.AddBlock(v, rec)
	}
}

// PrefetchRecord asks for the likeliest record of a hash. Any goroutine may call it.
func (x *Index) PrefetchRecord(h Hash) {
	if v, rec := x.likeliest(h); rec != 0 && v.Holds(rec, record.HeaderBytes) {
		v.Prefetch(rec)
	}
}

// likeliest returns the first record with the tag of a hash, or else the bucket's
// overflow. The offset may be garbage.
func (x *Index) likeliest(h Hash) (*region.View, arena.Ref) {
	v, at := x.mem.View(), homeRef(x.currentShape().home(h))
	if !v.Holds(at, bucketBytes) {
		return v, 0
	}
	b := region.Peek[bucket](v, at)
	if s := b.tagged(h.tag()); s != 0 {
		return v, arena.Ref(region.Load(&b.refs[s.first()]))
	}
	return v, arena.Ref(region.Load(&b.overflow))
}
