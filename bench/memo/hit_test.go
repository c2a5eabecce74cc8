package memo_test

import (
	"context"
	"math/rand/v2"
	"testing"

	"github.com/maypok86/otter/v2"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
)

// hits runs get on each processor, over keys drawn by Zipf's law. Each value is its key.
func hits(b *testing.B, get func(uint64) (uint64, bool)) {
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.01, 1, keys-1)
	stream := new([1 << 18]uint64)
	for i := range stream {
		stream[i] = zipf.Uint64()
	}
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for i := uint(rand.IntN(len(stream))); pb.Next(); i++ {
			key := stream[i%uint(len(stream))]
			if value, found := get(key); !found || value != key {
				b.Errorf("key %d gave %d, %v", key, value, found)
				return
			}
		}
	})
}

func BenchmarkHit(b *testing.B) {
	for _, c := range []struct {
		name     string
		capacity int
		budget   int64
	}{{"no limit", 0, memo.Unlimited}, {"capacity", keys, memo.Unlimited}, {"budget", 0, 1 << 30}} {
		b.Run("memo/"+c.name, func(b *testing.B) {
			q := newFixture(b, memo.Options{Memory: c.budget}, false).derive(b, keys, c.capacity)
			ctx := context.Background()
			hits(b, func(key uint64) (uint64, bool) {
				value, err := q.Get(ctx, key)
				return value, err == nil
			})
		})
		if c.budget != memo.Unlimited {
			continue
		}
		b.Run("otter/"+c.name, func(b *testing.B) {
			cache, err := otter.New(&otter.Options[uint64, uint64]{MaximumSize: c.capacity})
			require.NoError(b, err)
			defer cache.StopAllGoroutines()
			for key := range uint64(keys) {
				cache.Set(key, key)
			}
			cache.CleanUp()
			hits(b, cache.GetIfPresent)
		})
	}
}
