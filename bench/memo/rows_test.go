package memo_test

import (
	"fmt"
	"testing"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
)

// puts overwrites rows in the upper half of a table.
func (f *fixture) puts(b *testing.B, t *rowcache.Table) {
	buffer := new([8]byte)
	value := make([]byte, 100)
	ctx := b.Context()
	b.ReportAllocs()
	for n := uint64(0); b.Loop(); n += 7919 {
		partition, key := f.place(buffer, keys/2+n%(keys/2))
		if err := t.Put(ctx, partition, key, value); err != nil {
			b.Fatal(err)
		}
	}
}

func (f *fixture) gets(b *testing.B, t *rowcache.Table) {
	buffer := new([8]byte)
	value := make([]byte, 0, 100)
	ctx := b.Context()
	b.ReportAllocs()
	for n := uint64(0); b.Loop(); n += 7919 {
		partition, key := f.place(buffer, n%keys)
		if _, found, err := t.Get(ctx, partition, key, value); !found {
			b.Fatal("no row: ", err)
		}
	}
}

// BenchmarkUnreadTable is of a table that no query reads, with and without values
// that were derived from another.
func BenchmarkUnreadTable(b *testing.B) {
	for _, op := range []struct {
		name string
		run  func(*fixture, *testing.B, *rowcache.Table)
	}{{"Put", (*fixture).puts}, {"Get", (*fixture).gets}} {
		for _, records := range []uint64{0, keys} {
			b.Run(fmt.Sprintf("%s/records=%d", op.name, records), func(b *testing.B) {
				f := newFixture(b, memo.Options{}, false)
				f.derive(b, records, 0)
				op.run(f, b, f.unread)
			})
		}
	}
}

// BenchmarkObservedPut is of writes that touch no record of their table. With no
// records, the table is not observed.
func BenchmarkObservedPut(b *testing.B) {
	for _, onePartition := range []bool{false, true} {
		for _, records := range []uint64{0, 16, keys / 2} {
			b.Run(fmt.Sprintf("onePartition=%v/records=%d", onePartition, records), func(b *testing.B) {
				f := newFixture(b, memo.Options{}, onePartition)
				f.derive(b, records, 0)
				f.puts(b, f.read)
			})
		}
	}
}
