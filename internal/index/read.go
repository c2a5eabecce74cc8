package index

import (
	"runtime"
	"slices"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/record"
	"github.com/shoal/shoal/internal/region"
)

// A Result is what a reader found.
type Result struct {
	View    *region.View // nil if the arena is closed
	Rec     arena.Ref    // zero if the index has no such record
	Present bool
}

// Read appends the value of the named record to dst. Any goroutine may call it.
//
// Until the check at its end, all that it reads may be garbage, so it follows no
// offset and trusts no length without a bounds check.
//
//go:norace
func (x *Index) Read(h Hash, n *record.Name, dst []byte) ([]byte, Result) {
	valueAt := record.HeaderBytes + len(n.Prefix) + len(n.Key)
retry:
	began, v := x.currentShape(), x.mem.View()
	at := homeRef(began.home(h))
	if !v.Holds(at, bucketBytes) {
		if v.Closed() {
			return dst, Result{}
		}
		goto retry
	}
	home := region.Peek[bucket](v, at)
	stamp := region.Load(&home.stamp)
	for b := home; ; {
		for s := b.tagged(h.tag()); s != 0; s = s.rest() {
			rec := arena.Ref(region.Load(&b.refs[s.first()]))
			if rec == 0 || !v.Holds(rec, uint64(valueAt)) {
				continue
			}
			v.Prefetch(rec)
			r := region.Peek[record.Header](v, rec)
			if int(r.KeyLen) != len(n.Key) || r.Table != n.Table || r.Form != n.Form {
				continue
			}
			name := v.Bytes(rec, record.HeaderBytes, valueAt-record.HeaderBytes)
			if !region.Equal(name[len(n.Prefix):], n.Key) || !region.Equal(name[:len(n.Prefix)], n.Prefix) {
				continue
			}
			size, present := r.ValueLen, r.Flags&record.Present != 0
			invariants.Reach(invariants.ReaderProbed)
			if !v.Holds(rec, uint64(valueAt)+uint64(size)) {
				goto retry
			}
			if int(size) > cap(dst)-len(dst) {
				if !x.stands(h, began, v, home, stamp) {
					goto retry
				}
				dst = slices.Grow(dst, int(size))
			}
			out := dst[:len(dst)+int(size)]
			copyValue(out[len(dst):], v.Bytes(rec, valueAt, int(size)))
			if !x.stands(h, began, v, home, stamp) {
				goto retry
			}
			return out, Result{View: v, Rec: rec, Present: present}
		}
		overflow := arena.Ref(region.Load(&b.overflow))
		// Checking at each link also ends a walk around a cycle of garbage.
		if !x.stands(h, began, v, home, stamp) {
			goto retry
		}
		if overflow == 0 {
			return dst, Result{View: v}
		}
		if !v.Holds(overflow, overflowBytes) {
			goto retry
		}
		b = region.Peek[bucket](v, overflow+1)
	}
}

// stands reports whether all that a reader has read so far is true.
func (x *Index) stands(h Hash, began shape, v *region.View, home *bucket, stamp uint32) bool {
	region.LoadFence()
	if region.Load(&home.stamp) != stamp || x.mem.View() != v {
		return false
	}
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

// PrefetchRecord asks for the likeliest record of a hash. Any goroutine may call it.
func (x *Index) PrefetchRecord(h Hash) {
	v, at := x.mem.View(), homeRef(x.currentShape().home(h))
	if !v.Holds(at, bucketBytes) {
		return
	}
	b := region.Peek[bucket](v, at)
	if s := b.tagged(h.tag()); s != 0 {
		if rec := arena.Ref(region.Load(&b.refs[s.first()])); v.Holds(rec, record.HeaderBytes) {
			v.Prefetch(rec)
		}
	}
	runtime.KeepAlive(v)
}
