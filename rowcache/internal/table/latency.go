package table

import (
	"math"
	"math/bits"
	"time"

	"github.com/shoal/shoal/internal/percpu"
)

// Latencies counts a table's reads of its source. The bounds of the buckets double.
type Latencies struct{ counts percpu.Counters }

const latencyBuckets, firstLatency = 20, 25 * time.Microsecond

// NewLatencies returns an empty histogram.
func NewLatencies() *Latencies { return &Latencies{percpu.New(latencyBuckets)} }

// Add counts a read, unless l is nil.
func (l *Latencies) Add(took time.Duration) {
	if l != nil {
		l.counts.Inc(min(bits.Len64(uint64(max(took-1, 0)/firstLatency)), latencyBuckets-1))
	}
}

// Buckets returns the counts, or nil if l is.
func (l *Latencies) Buckets() []LatencyBucket {
	if l == nil {
		return nil
	}
	buckets := make([]LatencyBucket, latencyBuckets)
	for i := range buckets {
		buckets[i] = LatencyBucket{UpTo: firstLatency << i, Reads: l.counts.Sum(i)}
	}
	buckets[latencyBuckets-1].UpTo = math.MaxInt64
	return buckets
}

// A LatencyBucket counts the reads that took longer than those of the bucket before it.
type LatencyBucket struct {
	UpTo  time.Duration // math.MaxInt64 in the last
	Reads int64
}
