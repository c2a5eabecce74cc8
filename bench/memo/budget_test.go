package memo_test

import (
	"context"
	"crypto/sha256"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
)

type page [4096]byte

// render hashes a page 8 times, or for one key in five 160 times.
func render(key uint64) *page {
	p := &page{byte(key)}
	rounds := 8
	if key%5 == 0 {
		rounds *= 20
	}
	for range rounds {
		sum := sha256.Sum256(p[:])
		copy(p[:], sum[:])
	}
	return p
}

// renderAll returns the time that went into render, and the most bytes that were held.
func renderAll(b *testing.B, budget int64, capacity int) (spent time.Duration, peak int64) {
	m := newFixture(b, memo.Options{Memory: budget}, false).memo
	q, err := memo.Define(m, "page", func(_ context.Context, _ *memo.Reader, key uint64) (*page, error) {
		defer func(start time.Time) { spent += time.Since(start) }(time.Now())
		return render(key), nil
	}, memo.QueryOptions[*page]{Capacity: capacity, Size: func(p *page) int { return len(p) }})
	require.NoError(b, err)
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.01, 10, 1999)
	for range 50_000 {
		_, err := q.Get(b.Context(), zipf.Uint64())
		require.NoError(b, err)
		peak = max(peak, m.Stats().Bytes)
	}
	return spent, peak
}

// BenchmarkBudget gives the budget the bytes that LRU takes for a fifth of the values.
func BenchmarkBudget(b *testing.B) {
	var lru, weighed time.Duration
	for b.Loop() {
		spent, bytes := renderAll(b, memo.Unlimited, 400)
		lru += spent
		spent, peak := renderAll(b, bytes, 0)
		weighed += spent
		require.LessOrEqual(b, peak, bytes)
	}
	b.ReportMetric(lru.Seconds()/float64(b.N), "LRU-s/op")
	b.ReportMetric(weighed.Seconds()/float64(b.N), "budget-s/op")
	b.ReportMetric(100*(1-weighed.Seconds()/lru.Seconds()), "%saved")
}
