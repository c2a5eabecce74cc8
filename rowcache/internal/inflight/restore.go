package inflight

import (
	"math/bits"
	"slices"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

const (
	filterWords = 8 << 10
	// filterKeys is how many keys a filter takes. By then it mistakes about 3% of the others for them.
	filterKeys = 8 * filterWords
)

// A keyFilter is a Bloom filter of the keys that have been written in a shard's tables with no
// source. A saved row of such a key is older than that write, even if the write was a delete, or its
// row has gone since. A filter that is full has every key, and costs neither time nor memory.
type keyFilter struct {
	words *[filterWords]uint64
	keys  int
}

func (f *keyFilter) full() bool { return f.keys == filterKeys }

// filterBits returns three bits in one word, so that a key touches one cache line.
func filterBits(hash uint64) (word, mask uint64) {
	return hash >> 32 % filterWords, 1<<(hash&63) | 1<<(hash>>6&63) | 1<<(hash>>12&63)
}

func (f *keyFilter) add(hash uint64) {
	if f.words == nil {
		f.words = new([filterWords]uint64)
	}
	if word, mask := filterBits(hash); f.words[word]&mask != mask {
		f.words[word] |= mask
		f.keys++
	}
	if f.full() {
		f.words = nil
	}
}

func (f *keyFilter) has(hash uint64) bool {
	word, mask := filterBits(hash)
	return f.full() || f.words != nil && f.words[word]&mask == mask
}

// rangeHash stands for all the rows of a partition.
func (t *Tracker) rangeHash(p mvcc.Partition) uint64 {
	return bits.Reverse64(t.Store.RowHash(p, nil, mvcc.Probe{}))
}

// noteWritten keeps [Tracker.Restore] from undoing the write of a row. probe may be zero.
func (t *Tracker) noteWritten(of *table.Info, p mvcc.Partition, key []byte, probe mvcc.Probe) {
	if !of.Mirrored && !t.written.full() {
		t.written.add(t.Store.RowHash(p, key, probe))
	}
}

// noteRangeWritten does so for any rows of a partition.
func (t *Tracker) noteRangeWritten(of *table.Info, p mvcc.Partition) {
	if !of.Mirrored && !t.written.full() {
		t.written.add(t.rangeHash(p))
	}
}

// Restore stores a saved row in a table with no source, if that evicts nothing and the key has
// never been written. It reports whether it did.
func (t *Tracker) Restore(m *mutation.Mutation, options mvcc.WriteOptions) (stored bool) {
	p := m.Place()
	options.Cold = true
	again := true
	step := shard.Func(func(o *shard.Owner) {
		again = false
		if t.mayRestore(m) && m.RowSize() <= o.MaxRow() && o.HasRoom(len(m.Partition)+m.RowSize()) {
			stored = o.Done(t.Store.Put(p, m.Key, m.Operand, mvcc.Probe{}, options))
			again = !stored
		}
	})
	for again {
		if !t.Change(step) {
			return false
		}
	}
	t.group.sweeper.Schedule(options.Expires.OrSooner(options.Idle))
	return stored
}

func (t *Tracker) mayRestore(m *mutation.Mutation) bool {
	p := m.Place()
	if m.Table.Emptied.Load() || t.written.has(t.Store.RowHash(p, m.Key, mvcc.Probe{})) || t.written.has(t.rangeHash(p)) {
		return false
	}
	// An update may have found the key absent, and be about to rely on that.
	ops := t.find(p, t.hash(p))
	if ops != nil && slices.ContainsFunc(ops.queue, func(w *write) bool { return w.spans.Overlaps(keyspan.Point(m.Key)) }) {
		return false
	}
	_, restored := t.Store.Current(p, m.Key)
	return !restored
}
