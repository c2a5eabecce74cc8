package snapshot

import (
	"encoding/binary"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func newTable(b *testing.B) (*rowcache.Cache, *rowcache.Table) {
	cache, err := rowcache.New(rowcache.Options{})
	require.NoError(b, err)
	b.Cleanup(func() { assert.NoError(b, cache.Close()) })
	table, err := cache.OpenTable("rows", rowcache.TableOptions{})
	require.NoError(b, err)
	return cache, table
}

// BenchmarkOpenAndClose gives wall time over the snapshots of all goroutines.
// The goal is that two are 1.5 times as fast as one.
func BenchmarkOpenAndClose(b *testing.B) {
	for _, goroutines := range []int{1, 2} {
		b.Run(fmt.Sprint("goroutines=", goroutines), func(b *testing.B) {
			cache, _ := newTable(b)
			ctx := b.Context()
			b.ReportAllocs()
			b.ResetTimer()
			var wg sync.WaitGroup
			for range goroutines {
				wg.Go(func() {
					for range b.N / goroutines {
						snapshot, err := cache.Snapshot(ctx)
						if err == nil {
							err = snapshot.Close()
						}
						if err != nil {
							b.Error(err)
							return
						}
					}
				})
			}
			wg.Wait()
		})
	}
}

// BenchmarkScanBesideSnapshots scans the 100 rows of a partition that was written after
// each of the open snapshots. The goal is that their number makes no difference.
func BenchmarkScanBesideSnapshots(b *testing.B) {
	const scanRows = 100
	partition := []byte("partition")
	for _, open := range []int{1, 1000} {
		for _, through := range []string{"table", "oldest", "newest"} {
			b.Run(fmt.Sprintf("open=%d/through=%s", open, through), func(b *testing.B) {
				cache, table := newTable(b)
				ctx := b.Context()
				put := func(n int) {
					value := binary.BigEndian.AppendUint64(make([]byte, 92), uint64(n))
					require.NoError(b, table.Put(ctx, partition, []byte{byte(n % scanRows)}, value))
				}
				for n := range scanRows {
					put(n)
				}
				snapshots := make([]*rowcache.Snapshot, open)
				for i := range snapshots {
					snapshot, err := cache.Snapshot(ctx)
					require.NoError(b, err)
					b.Cleanup(func() { assert.NoError(b, snapshot.Close()) })
					snapshots[i] = snapshot
					put(scanRows + i)
				}

				// A scan sees the 100 writes before its point in time.
				scan := table.Scan(ctx, partition, rowcache.Range{})
				first := open
				switch through {
				case "oldest":
					scan = snapshots[0].Scan(ctx, table, partition, rowcache.Range{})
					first = 0
				case "newest":
					scan, first = snapshots[open-1].Scan(ctx, table, partition, rowcache.Range{}), open-1
				}
				want := uint64(scanRows*first + scanRows*(scanRows-1)/2)
				for b.Loop() {
					var sum uint64
					for row, err := range scan {
						if err != nil {
							b.Fatal(err)
						}
						sum += binary.BigEndian.Uint64(row.Value[92:])
					}
					if sum != want {
						b.Fatalf("the rows add up to %d, not %d", sum, want)
					}
				}
			})
		}
	}
}
