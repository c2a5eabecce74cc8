package workload

import (
	"math"
	"math/bits"
	"time"
)

const precisionBits = 6

// A histogram counts durations in buckets that are at most 1/64 of their value wide.
type histogram [64 << precisionBits]int64

func (h *histogram) add(d time.Duration) {
	shift := max(0, bits.Len64(uint64(d))-precisionBits-1)
	h[shift<<precisionBits+int(d>>shift)]++
}

func (h *histogram) merge(other *histogram) {
	for i, n := range other {
		h[i] += n
	}
}

// quantile returns the start of the bucket that holds quantile q.
func (h *histogram) quantile(q float64) time.Duration {
	var total int64
	for _, n := range h {
		total += n
	}
	i := 0
	for left := int64(math.Ceil(q * float64(total))); left > h[i]; i++ {
		left -= h[i]
	}
	shift := max(0, i>>precisionBits-1)
	return time.Duration(i-shift<<precisionBits) << shift
}
