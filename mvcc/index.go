package mvcc

import "github.com/shoal/shoal/mvcc/internal/index"

// A Seed keys the hash that picks a row's shard and its bucket.
type Seed = index.Seed

// A Probe is a lookup that [Seed.Route] has hashed, so that nothing hashes it again and its
// memory can be asked for in advance. The zero Probe has not been hashed.
type Probe = index.Probe

// NewSeed draws a seed from random.
func NewSeed(random func() uint64) Seed { return index.NewSeed(random) }

// RandomSeed returns an unpredictable seed.
func RandomSeed() Seed { return index.RandomSeed() }

// A Sweep is progress through the index. The zero Sweep is at its start.
type Sweep = index.Sweep
