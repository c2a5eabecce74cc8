// Package journal remembers, in bounded memory, which hashes have changed and when.
//
// A reader notes [Journal.Now] before it reads, and keeps the hashes of what it read. A writer calls
// [Journal.Record] with the hashes of what it changed. The reader's result is out of date if
// [Journal.Changed] is true of any of its hashes. So the writer's work does not depend on the readers.
package journal

import (
	"math/bits"
	"sync"
	"sync/atomic"
)

// A Hash stands for something that can change. Two things with one hash change together.
type Hash uint64

// A Seq is a time of a journal. Each call of [Journal.Record] takes the next one, from 1.
type Seq uint64

// ways makes a bucket fill two cache lines.
const ways = 7

// A Journal is a set-associative table of the latest change of each hash. A full bucket drops its
// oldest entry, and keeps that entry's time as a bound for all the hashes that it does not hold.
// It is safe for concurrent use.
type Journal struct {
	buckets []bucket
	// newest has the latest time in each bucket. It is a sixteenth of their size, so it stays in the
	// processor's cache, and most calls of Changed read nothing else.
	newest []atomic.Uint64
	now    atomic.Uint64
	mu     sync.Mutex // held by Record
}

// A bucket is read with no lock. Record writes dropped, then an entry's hash, then its seq. Last
// reads them in the opposite order, so it finds an entry that is being replaced in one or the other.
type bucket struct {
	entries [ways]entry
	dropped atomic.Uint64 // the newest Seq that the bucket has dropped
	_       uint64
}

type entry struct {
	hash atomic.Uint64
	seq  atomic.Uint64 // zero if the entry is unused
}

// New returns a journal with room for size hashes, at about 19 bytes each. Buckets fill unevenly:
// after size/4 distinct hashes have changed, about 1 other hash in 2,000 seems to have changed too,
// and after size/8, 1 in 250,000.
func New(size int) *Journal {
	n := max(1, (size+ways-1)/ways)
	return &Journal{buckets: make([]bucket, n), newest: make([]atomic.Uint64, n)}
}

// Now returns the time of the latest Record whose hashes are all in the journal. So a caller that
// notes Now, and then finds its hashes unchanged, may ask from the noted time in future.
func (j *Journal) Now() Seq { return Seq(j.now.Load()) }

// Record notes that the hashes have changed, all at one new time, which it returns.
func (j *Journal) Record(hashes ...Hash) Seq {
	j.mu.Lock()
	defer j.mu.Unlock()
	seq := j.Now() + 1
	j.record(seq, hashes)
	return seq
}

// RecordAt is [Journal.Record] for a caller that has a clock of its own, and so no use for Now.
// The times may come in any order.
func (j *Journal) RecordAt(seq Seq, hashes ...Hash) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.record(seq, hashes)
}

func (j *Journal) record(seq Seq, hashes []Hash) {
	for _, h := range hashes {
		i := j.bucketOf(h)
		j.buckets[i].record(h, seq)
		j.newest[i].Store(max(uint64(seq), j.newest[i].Load()))
	}
	j.now.Store(uint64(max(seq, j.Now())))
}

// Changed reports whether h was recorded at a time after since. It takes no lock, and sees every
// Record that has returned. It is never false wrongly. It is true wrongly only if h's bucket has
// dropped an entry from after since.
func (j *Journal) Changed(h Hash, since Seq) bool {
	return Seq(j.newest[j.bucketOf(h)].Load()) > since && j.Last(h) > since
}

// Last returns the latest time at which h was recorded, or at which it may have been, if its bucket
// has dropped entries. It is zero for never.
func (j *Journal) Last(h Hash) Seq {
	b := &j.buckets[j.bucketOf(h)]
	var last uint64
	for i := range b.entries {
		e := &b.entries[i]
		seq := e.seq.Load()
		if Hash(e.hash.Load()) == h {
			last = max(last, seq)
		}
	}
	return Seq(max(last, b.dropped.Load()))
}

// bucketOf mixes the hash, so that hashes which differ only in their low bits spread too.
func (j *Journal) bucketOf(h Hash) uint64 {
	const goldenRatio = 0x9e3779b97f4a7c15
	i, _ := bits.Mul64(uint64(h)*goldenRatio, uint64(len(j.buckets)))
	return i
}

func (b *bucket) record(h Hash, seq Seq) {
	oldest := &b.entries[0]
	for i := range b.entries {
		e := &b.entries[i]
		if Hash(e.hash.Load()) == h {
			e.seq.Store(max(uint64(seq), e.seq.Load()))
			return
		}
		if e.seq.Load() < oldest.seq.Load() {
			oldest = e
		}
	}
	b.dropped.Store(max(b.dropped.Load(), oldest.seq.Load()))
	oldest.hash.Store(uint64(h))
	oldest.seq.Store(uint64(seq))
}
