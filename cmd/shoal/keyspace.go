package main

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

// seed fixes every random choice, so that both runs ask the same questions.
const seed = 0x5a0a1

// A keyspace is the keys that a workload draws on. It does not change during one.
type keyspace struct {
	partitions   []partition // the most popular first; never empty
	rows         int64
	whole        bool // it has every key of the table
	latestIsLast bool

	// write is nil if the table is only read. No two calls get the same serial.
	write func(rng *rand.Rand, p partition, serial int64) rowcache.Mutation
}

type partition struct {
	key  []byte
	rows [][]byte // keys, the latest first; never empty
}

// shuffle keeps the popular partitions from being neighbours in the file.
func (ks *keyspace) shuffle() {
	rand.New(rand.NewPCG(seed, 0)).Shuffle(len(ks.partitions), func(i, j int) {
		ks.partitions[i], ks.partitions[j] = ks.partitions[j], ks.partitions[i]
	})
}

func (ks *keyspace) latest(n int) rowcache.Range {
	return rowcache.Range{Reverse: ks.latestIsLast, Limit: n}
}

func (ks *keyspace) pickPartition(rng *rand.Rand) partition {
	return ks.partitions[zipf(rng, len(ks.partitions))]
}

func (p partition) pickRow(rng *rand.Rand) []byte {
	return p.rows[zipf(rng, len(p.rows))]
}

// zipf returns a rank below n, with a chance of about 1/(rank+1). Unlike
// rand.Zipf, it keeps no state for each n and allows the exponent 1.
func zipf(rng *rand.Rand, n int) int {
	return min(int(math.Exp(rng.Float64()*math.Log(float64(n+1)))), n) - 1
}

// unlikely returns a tuple like the given one that a table hardly holds. It is
// well formed, or the source would answer without asking the database.
func unlikely(tuple []byte) []byte {
	for rest := tuple; ; {
		v, desc, after, err := key.DecodeAny(rest)
		if err == nil && len(after) > 0 {
			rest = after
			continue
		}
		head := slices.Clip(tuple[:len(tuple)-len(rest)])
		switch v := v.(type) {
		case int64:
			return appendElement(head, farFrom(v), desc)
		case bool:
			return appendElement(head, !v, desc)
		case time.Time:
			return appendElement(head, v.AddDate(1000, 0, 0), desc)
		case [16]byte:
			v[0] = ^v[0]
			return appendElement(head, v, desc)
		case float64:
			return appendElement(head, math.Nextafter(v, math.Inf(1)), desc)
		case []byte:
			return appendElement(head, append(v, '~'), desc)
		case string:
			return appendElement(head, v+"~", desc)
		}
		return appendElement(head, "~", desc)
	}
}

// farFrom returns an integer that fits any column that n does.
func farFrom(n int64) int64 {
	switch n {
	case int64(int16(n)):
		return n ^ math.MinInt16
	case int64(int32(n)):
		return n ^ math.MinInt32
	}
	return n ^ 1<<62
}

func appendElement[T key.Element](tuple []byte, v T, desc bool) []byte {
	if desc {
		return key.AppendDesc(tuple, v)
	}
	return key.Append(tuple, v)
}
