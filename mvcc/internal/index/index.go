// Package index finds records by name, and lets readers do so with no lock.
//
// It is a linear hash table that grows and shrinks a bucket at a time, below
// the floor of an arena. The owner and the readers keep this protocol:
//
//   - A record's name, value and deadline never change while the index leads to it.
//   - Before the memory of a record or an overflow bucket is changed or reused,
//     the owner unlinks it and then advances the stamp of its home bucket.
//   - A reader notes the stamp, finds and copies its record, and checks that the
//     stamp, the bucket's claim to the hash, and the view still stand.
//
// No state means "wait", so a reader repeats only if the owner has moved on.
package index

import (
	"bytes"
	"math"
	"slices"
	"sync/atomic"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// An Index is a set of records with distinct names, except for locators.
type Index struct {
	Seed
	mem   *region.Memory
	shape atomic.Uint64
	_     [64]byte // readers share the line above; the owner writes the rest

	arena         *arena.Arena
	recs          record.Records
	count         int
	buckets, mask uint32 // of the shape
	retired       uint32
}

// Init sets up an empty index below the floor of a new arena.
func (x *Index) Init(a *arena.Arena, seed Seed) {
	x.Seed = seed
	x.arena = a
	x.mem = a.Memory()
	x.recs = record.Records{Mem: a.Memory()}
	x.setShape(1)
}

func (x *Index) currentShape() shape     { return shape(x.shape.Load()) }
func (x *Index) bucket(n uint32) *bucket { return region.At[bucket](x.mem, homeRef(n)) }
func (x *Index) home(h Hash) *bucket     { return x.bucket(homeIn(x.buckets, x.mask, h)) }

func (x *Index) overflowAt(block arena.Ref) *bucket { return region.At[bucket](x.mem, block+1) }

func (x *Index) next(b *bucket) *bucket {
	if b.overflow == 0 {
		return nil
	}
	return x.overflowAt(arena.Ref(b.overflow))
}

// nextFor is next for a search, and stops if the overflow cannot have the hash.
func (x *Index) nextFor(b *bucket, h Hash) *bucket {
	if b.tags[slots]&overflowBit(h.tag()) == 0 {
		return nil
	}
	return x.next(b)
}

// HashOf returns the hash of a record's name.
func (x *Index) HashOf(rec arena.Ref) Hash {
	r := x.recs.At(rec)
	partition, key := x.recs.NameParts(rec)
	if r.Form >= record.Static {
		partition, key = key, nil
	}
	_, probe := x.Route(r.Table, partition, key, 1)
	return probe.Hash
}

// Find returns the record with a name, or zero.
func (x *Index) Find(h Hash, n *record.Name) arena.Ref {
	for b := x.home(h); b != nil; b = x.nextFor(b, h) {
		for s := b.tagged(h.tag()); s != 0; s = s.rest() {
			rec := arena.Ref(b.refs[s.first()])
			x.mem.Prefetch(rec)
			if r := x.recs.At(rec); r.Form != n.Form || r.Table != n.Table {
				continue
			}
			if prefix, key := x.recs.NameParts(rec); bytes.Equal(key, n.Key) && (len(prefix) == 0 || bytes.Equal(prefix, n.Prefix)) {
				return rec
			}
		}
	}
	return 0
}

// FindPartition returns the record that heads a partition, or zero.
func (x *Index) FindPartition(h Hash, table record.Table, key []byte) arena.Ref {
	for b := x.home(h); b != nil; b = x.nextFor(b, h) {
		for s := b.tagged(h.tag()); s != 0; s = s.rest() {
			rec := arena.Ref(b.refs[s.first()])
			x.mem.Prefetch(rec)
			r := x.recs.At(rec)
			if r.HeadsPartition() && r.Table == table && bytes.Equal(x.mem.Bytes(rec, record.HeaderBytes, int(r.KeyLen)), key) {
				return rec
			}
		}
	}
	return 0
}

// Each visits the records that may have a hash. visit must not change the index.
func (x *Index) Each(h Hash, visit func(arena.Ref)) {
	for b := x.home(h); b != nil; b = x.nextFor(b, h) {
		for s := b.tagged(h.tag()); s != 0; s = s.rest() {
			visit(arena.Ref(b.refs[s.first()]))
		}
	}
}

func (x *Index) slotOf(home *bucket, h Hash, rec arena.Ref) (*bucket, int) {
	if slot := home.firstTagged(h.tag()); slot < slots && arena.Ref(home.refs[slot]) == rec {
		return home, int(slot)
	}
	for b := home; b != nil; b = x.next(b) {
		for s := b.tagged(h.tag()); s != 0; s = s.rest() {
			if arena.Ref(b.refs[s.first()]) == rec {
				return b, s.first()
			}
		}
	}
	return nil, 0
}

// Holds reports whether rec is in the bucket of h. rec may be any offset, and
// h need have only its low half.
func (x *Index) Holds(h Hash, rec arena.Ref) bool {
	for b := x.home(h); b != nil; b = x.next(b) {
		if slices.Contains(b.refs[:], uint32(rec)) {
			return true
		}
	}
	return false
}

// Insert adds a record with a new name. It may allocate one small block, which
// the caller must have reserved.
func (x *Index) Insert(h Hash, rec arena.Ref) {
	x.recs.At(rec).Set(record.Indexed, true)
	home := homeIn(x.buckets, x.mask, h)
	b := x.bucket(home)
	if slot := b.firstTagged(0); slot < slots {
		b.set(int(slot), h.tag(), rec)
	} else if !x.tryPlace(home, h.tag(), rec) {
		x.addOverflow(home, x.arena.Alloc(arena.Index, overflowBytes), h.tag(), rec)
	}
	x.count++
	if x.count > int(x.buckets)*maxLoad {
		x.grow()
	}
}

func (x *Index) tryPlace(home uint32, tag uint8, rec arena.Ref) bool {
	head := x.bucket(home)
	for b := head; b != nil; b = x.next(b) {
		if slot := b.firstTagged(0); slot < slots {
			if b != head {
				head.tags[slots] |= overflowBit(tag)
			}
			b.set(int(slot), tag, rec)
			return true
		}
	}
	return false
}

func (x *Index) addOverflow(home uint32, block arena.Ref, tag uint8, rec arena.Ref) {
	head, b := x.bucket(home), x.overflowAt(block)
	*b = bucket{stamp: home, overflow: head.overflow}
	b.tags[slots] = math.MaxUint8
	head.tags[slots] |= overflowBit(tag)
	b.set(0, tag, rec)
	atomic.StoreUint32(&head.overflow, uint32(block))
}

// Replace puts rec in the place of old, which has the same hash. Afterwards the
// memory of old may be reused.
func (x *Index) Replace(h Hash, old, rec arena.Ref) {
	x.recs.At(rec).Set(record.Indexed, true)
	home := x.home(h)
	b, slot := x.slotOf(home, h, old)
	b.set(slot, h.tag(), rec)
	x.retire(home)
	x.recs.At(old).Set(record.Indexed, false)
}

// Rewrite gives a record a new value of the same length, and a new deadline if it
// has one. Meanwhile readers are led to a finished copy at scratch, so they neither
// wait nor see a part of it.
func (x *Index) Rewrite(h Hash, rec, scratch arena.Ref, n *record.Name, value []byte, expires record.Deadline) {
	home := x.home(h)
	b, slot := x.slotOf(home, h, rec)
	x.recs.Write(scratch, n, value, x.recs.At(rec).Flags&(record.Present|record.Expiring))
	x.recs.SetField(scratch, record.Expiring, uint64(expires))
	b.set(slot, h.tag(), scratch)
	x.retire(home)
	copy(x.recs.Value(rec), value)
	x.recs.SetField(rec, record.Expiring, uint64(expires))
	b.set(slot, h.tag(), rec)
	x.retire(home)
}

// Remove takes a record out. Afterwards its memory may be reused.
func (x *Index) Remove(h Hash, rec arena.Ref) {
	home := x.home(h)
	b, slot := x.slotOf(home, h, rec)
	b.set(slot, 0, 0)
	x.retire(home)
	if b != home {
		x.trimOverflow(home)
	}
	x.recs.At(rec).Set(record.Indexed, false)
	x.count--
	if x.count < int(x.buckets-1)*minLoad {
		x.shrinkIfSparse()
	}
}

// retire invalidates the reads that are under way in a bucket.
func (x *Index) retire(home *bucket) {
	// A new epoch comes before any stamp can wrap around.
	x.retired++
	if x.retired%(1<<31) == 0 {
		x.publish(x.currentShape() + nextEpoch)
	}
	region.Publish(&home.stamp, home.stamp+1)
	region.StoreFence()
	invariants.Reach(invariants.Stamped)
}

func (x *Index) setShape(s shape) {
	x.buckets, x.mask = s.buckets(), s.mask()
	x.shape.Store(uint64(s))
}

func (x *Index) publish(s shape) {
	x.setShape(s)
	region.StoreFence()
	invariants.Reach(invariants.Resized)
}

// trimOverflow frees the overflow buckets that removals have left empty, and recomputes the union of their tags.
func (x *Index) trimOverflow(home *bucket) {
	var union uint8
	for b := home; b.overflow != 0; {
		block, next := arena.Ref(b.overflow), x.next(b)
		filled := next.filled()
		for s := filled; s != 0; s = s.rest() {
			union |= overflowBit(next.tags[s.first()])
		}
		if filled != 0 {
			b = next
			continue
		}
		atomic.StoreUint32(&b.overflow, next.overflow)
		x.retire(home)
		x.arena.Free(block)
	}
	home.tags[slots] = union
}

// OverflowMoved repairs the reference to an overflow bucket.
func (x *Index) OverflowMoved(from, to arena.Ref) {
	home := x.bucket(x.overflowAt(to).stamp)
	b := home
	for arena.Ref(b.overflow) != from {
		b = x.next(b)
	}
	atomic.StoreUint32(&b.overflow, uint32(to))
	x.retire(home)
}

// Bytes returns the memory of the buckets beyond the one that an empty index has.
func (x *Index) Bytes() int {
	return int(x.currentShape().buckets()-1)*bucketBytes + x.arena.Used(arena.Index)
}
