package mvcc

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/lru"
	"github.com/shoal/shoal/reclaim"
)

// A fullStore makes room as a shard's owner does.
type fullStore struct {
	*fixture
	reclaimer reclaim.Reclaimer
}

func newFullStore(t testing.TB, kind Kind) *fullStore {
	f := &fullStore{fixture: newFixture(t, kind, lru.Adaptive)}
	f.reclaimer = reclaim.New(sealed.Token{}, f.arena, f.Store, f)
	return f
}

func (*fullStore) Borrow(arena.Need) bool { return false }
func (*fullStore) Evicted(int)            {}

func (f *fullStore) done(need arena.Need) bool {
	done := need == 0
	if done {
		f.reclaimer.KeepHeadroom()
		need = f.order.Grow()
	}
	if need != 0 {
		f.reclaimer.MakeRoom(need)
	}
	return done
}

// runFull times op once it has turned the store over.
func (f *fullStore) runFull(b *testing.B, op func(i uint64)) {
	var i uint64
	for ; f.Counts(f.p.Table).Evictions <= f.Counts(f.p.Table).Rows; i++ {
		op(i)
	}
	for ; b.Loop(); i++ {
		op(i)
	}
}

func BenchmarkPutIntoAFullStore(b *testing.B) {
	for name, cut := range map[string]int{"kv": 16, "rows": 8} {
		b.Run(name, func(b *testing.B) {
			f := newFullStore(b, Plain)
			key := make([]byte, 16)
			value := make([]byte, 100)
			f.runFull(b, func(i uint64) {
				// 64 partitions of 1,000 rows fill side by side.
				binary.BigEndian.PutUint64(key, i/64_000*64+i%64)
				binary.BigEndian.PutUint64(key[8:], i/64%1000)
				p := Partition{Table: f.p.Table, Key: key[:cut]}
				probe := Probe{Hash: f.hash(p, key[cut:])}
				f.Warm(probe)
				for !f.done(f.Put(p, key[cut:], value, probe, WriteOptions{})) { //nolint:revive // the condition is the work
				}
			})
		})
	}
}

func BenchmarkFillAFullStore(b *testing.B) {
	f := newFullStore(b, Mirrored)
	partition := make([]byte, 8)
	var pages [10]rowbuf.Rows
	var spans [10]keyspan.Span
	for i := range 1000 {
		pages[i/100].Append(number(i), make([]byte, 100))
		spans[i/100] = keyspan.Between(keyspan.Before(number(i/100*100)), keyspan.After(number(i)))
	}
	var filling Filling
	f.runFull(b, func(i uint64) {
		binary.BigEndian.PutUint64(partition, i/640*64+i%64)
		for filling.Reset(spans[i/64%10], &pages[i/64%10], false, WriteOptions{}); !filling.Done(); {
			f.done(f.Fill(Partition{Table: f.p.Table, Key: partition}, &filling, 0, 1<<20))
		}
	})
}

func BenchmarkPeek(b *testing.B) {
	const keys = 1 << 10
	for _, length := range []int{3, 8, 16, 40, 100} {
		for _, expires := range []Deadline{0, 1 << 62} {
			b.Run(fmt.Sprintf("key=%d/deadline=%t", length, expires != 0), func(b *testing.B) {
				f := newFixture(b, Plain, lru.Adaptive)
				all := make([]byte, keys*length)
				value := make([]byte, 100)
				_, _ = rand.NewChaCha8([32]byte{}).Read(all)
				partition := func(i int) Partition { return Partition{Key: all[i%keys*length:][:length]} }
				for i := range keys {
					f.must(f.Put(partition(i), nil, value, Probe{}, WriteOptions{Expires: expires}))
				}
				b.ResetTimer()
				for i := range b.N {
					if _, outcome, _ := f.Peek(partition(i), nil, Probe{}, new(Aging), value[:0]); outcome&Found == 0 {
						b.Fatal("a row is missing")
					}
				}
			})
		}
	}
}

func BenchmarkReadAHotPartition(b *testing.B) {
	f := newFixture(b, Plain, lru.Adaptive)
	starts := make([][]byte, 1000)
	for i := range starts {
		starts[i] = number(i)
		f.put(starts[i], make([]byte, 100))
	}
	var w keyspan.Walk
	var rows rowbuf.Rows
	for i := range b.N {
		w.Reset(keyspan.Span{Start: starts[i*37%900]}, false)
		f.scan(&w, Latest, 100, &rows)
	}
}
