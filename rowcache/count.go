package rowcache

import (
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// An event is something that a table counts for each shard. Each miss follows its hit.
type event int

const (
	hit event = iota
	miss
	scanHit
	scanMiss
	sourceRead
	scannedRow // from the cache
	sourceError
	sourceNanos
	loadNotKept
	refreshed
	eventKinds
)

func (h *home) counter(e event) int { return h.number*int(eventKinds) + int(e) }

func (t *Table) count(h *home, e event) { t.events.Inc(h.counter(e)) }

// latencies counts a table's reads of its source. The bounds of the buckets double.
type latencies [20]atomic.Int64

const firstLatency = 25 * time.Microsecond

func (t *Table) countRead(h *home, took time.Duration, failed bool) {
	t.events.Add(h.counter(sourceNanos), uint64(took))
	t.latency[min(bits.Len64(uint64(max(took-1, 0)/firstLatency)), len(t.latency)-1)].Add(1)
	if failed {
		t.count(h, sourceError)
	}
}

func (l *latencies) buckets() []LatencyBucket {
	if l == nil {
		return nil
	}
	buckets := make([]LatencyBucket, len(l))
	for i := range l {
		buckets[i] = LatencyBucket{UpTo: firstLatency << i, Reads: l[i].Load()}
	}
	buckets[len(l)-1].UpTo = math.MaxInt64
	return buckets
}

// reads returns the rows that a shard has served, and its misses, in all tables.
func (c *Cache) reads(shard int) (hits, misses int64) {
	h := &c.homes[shard]
	c.tablesMu.Lock()
	defer c.tablesMu.Unlock()
	for _, t := range c.tables {
		hits += t.events.Sum(h.counter(hit)) + t.events.Sum(h.counter(scannedRow))
		misses += t.events.Sum(h.counter(miss))
	}
	return hits, misses
}
